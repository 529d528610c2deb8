"""Estimating again from a run's stored counts."""

from pathlib import Path

from prefect import flow

from qspe.backends.acquisition import Measured
from qspe.errors import UsageError
from qspe.experiments import EXPERIMENTS
from qspe.flows.steps import Steps
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.schemas.results import Problem
from qspe.store import files
from qspe.store.counts import from_rows
from qspe.store.layout import Owner, Store
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe_core.pairs import Pair
from qspe_core.preparation import BELL_PHASES


@flow(validate_parameters=False, **FLOW)
def refit(
    source: str, config: Config, store: str, publish: bool, progress: InMemory[Progress]
) -> RunResult:
    """Estimate each pair of the run in the folder `source`, and validate the results."""
    folder, target, owner = Path(source), Store(store), Owner.of(config)
    old, rows = files.read_manifest(folder), files.read_table(folder, "counts").to_pylist()
    if not rows:
        raise UsageError(f"run {folder.name} has no counts")
    estimator = config.protocol.estimator
    if estimator != "likelihood" and not any(row["prep"] in BELL_PHASES for row in rows):
        raise UsageError(f'{estimator} needs the counts of a run with design = "uniform"')
    provenance = {"command": "refit", "source": old["run_id"], "seed": old["seed"]}
    provenance |= {"pairs": old.get("pairs"), "config": config.recorded()}
    with target.locked(owner):
        pairs = len({row["pair"] for row in rows})
        steps = Steps(RunWriter(target, owner, provenance), config, progress.value, pairs)
        for name, experiment in EXPERIMENTS.items():
            measured = Measured(from_rows(name, rows), _cut_short(folder, name))
            steps.adopt(experiment, measured, is_whole_chip=not old.get("pairs"))
        return steps.finish(publish)


def _cut_short(folder: Path, table: str) -> dict[Pair, Problem]:
    """The pairs that the device or the clock cut short. Their few counts stay untrusted."""
    return {
        Pair.settled(row["pair"]): Problem(**{code: " ".join(row["reasons"])})
        for row in files.read_table(folder, table).to_pylist()
        for code in {"device_error", "out_of_time"}.intersection(row["reason_codes"])
    }
