"""Publishing counts that were measured elsewhere."""

from prefect import flow

from qspe.backends.acquisition import Measured
from qspe.experiments.gates import Gates
from qspe.flows.steps import Steps
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.store.layout import Owner, Store
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe_core.counts import Counts


@flow(validate_parameters=False, **FLOW)
def import_counts(
    source: str,
    sha256: str | None,
    config: Config,
    store: str,
    counts: InMemory[Counts],
    progress: InMemory[Progress],
) -> RunResult:
    """Estimate each pair of the file `source`, validate the results and publish them."""
    target, owner = Store(store), Owner.of(config)
    provenance = {"command": "import", "source": source, "source_sha256": sha256, "seed": None}
    with target.locked(owner):
        run = RunWriter(target, owner, provenance | {"config": config.recorded()})
        steps = Steps(run, config, progress.value, len(counts.value))
        steps.adopt(Gates(), Measured(counts.value), is_whole_chip=True)
        return steps.finish()
