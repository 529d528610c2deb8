"""Estimating again from a run's stored counts."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from qspe.backends.identity import check_chip
from qspe.device.acquisition import Acquired
from qspe.errors import UsageError
from qspe.experiments import GATES, TABLES
from qspe.runtime.workers import workers_for
from qspe.schemas.records import Row
from qspe.schemas.results import Problem
from qspe.steps.job import Job
from qspe.steps.phase_model import PHASE_MODEL
from qspe.steps.placing import Survey, placed
from qspe.steps.run import Run
from qspe.store import files
from qspe.store.counts import from_table
from qspe.store.layout import Owner
from qspe.store.publication import read_state
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe.store.tables import LONE_COUNTS
from qspe_core.pairs import Pair
from qspe_core.preparation import BELL_PHASES


def refit(job: Job, source: str, publish: bool) -> RunResult:
    """Estimate each pair of the run in the folder `source`, and validate the results."""
    folder, config, owner = Path(source), job.config, Owner.of(job.config)
    old, counts = files.read_manifest(folder), files.read_table(folder, "counts")
    if not len(counts):
        raise UsageError(f"run {folder.name} has no counts")
    if publish:
        check_chip(old.get("backend") or job.store.backend(), job.store.backend())
    estimator = config.protocol.estimator
    if estimator != "likelihood" and BELL_PHASES.keys().isdisjoint(counts["prep"].to_pylist()):
        raise UsageError(f'{estimator} needs the counts of a run with design = "uniform"')
    provenance = {"command": "refit", "source": old["run_id"], "seed": old["seed"]}
    provenance |= {"pairs": old.get("pairs"), "config": config.recorded()}
    provenance |= {"backend": old.get("backend")}
    pairs = pc.count_distinct(counts["pair"]).as_py()
    with job.store.locked(owner), workers_for(pairs, config.compute) as workers:
        run = Run(job, RunWriter(job.store, owner, provenance), workers)
        for table in TABLES.values():
            found = from_table(counts, table.experiments).items()
            measured = {name: Acquired(own, _cut_short(folder, name)) for name, own in found}
            selection, attempts = run.adopt(table, measured, is_whole_chip=not old.get("pairs"))
            if table is GATES:
                attempts = placed(
                    run.job.tasks,
                    run.job.config,
                    _surveys(run, folder, old, counts),
                    attempts,
                    run.past(table),
                )
            run.record(selection, attempts)
        return run.finish(publish)


def _surveys(run: Run, folder: Path, old: Row, counts: pa.Table) -> list[Survey]:
    """A run records its phase model only if all of that was measured."""
    records = old.get(PHASE_MODEL, [])
    both = pa.concat_tables([counts, files.read_table(folder, LONE_COUNTS)])
    if own := from_table(both, [PHASE_MODEL])[PHASE_MODEL]:
        run.writer.save(PHASE_MODEL, own)
    run.writer.note(phase_model=records)
    return [Survey.of(record, own) for record in records]


def _cut_short(folder: Path, experiment: str) -> dict[Pair, Problem]:
    """The pairs that the device or the clock cut short. Their few counts stay untrusted."""
    return {
        Pair.settled(each["pair"]): Problem(**{code: " ".join(each["reasons"])})
        for current in read_state(folder).values()
        for each in current.measurements
        if each["experiment"] == experiment
        for code in {"device_error", "out_of_time"}.intersection(each["reason_codes"])
    }
