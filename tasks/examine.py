"""One pair: its readout, its estimate, and all else that its counts show."""

from dataclasses import replace
from functools import partial
from math import isnan

from prefect import get_run_logger, task

from qspe.experiments import Experiment
from qspe.runtime.arguments import InMemory, Opaque
from qspe.runtime.options import TASK
from qspe.runtime.workers import Workers
from qspe.schemas.config import Config
from qspe.schemas.records import Record, columns
from qspe.schemas.results import Attempt
from qspe_core.counts import PairCounts, total_shots


class NoResult(Exception):
    """Raised so that Prefect shows the pair's task as failed, with the reason."""

    def __str__(self) -> str:
        return str(self.args[0].value.problem)

    def __repr__(self) -> str:
        return f"NoResult({str(self)!r})"


@task(task_run_name="{name}", **TASK)
def examine(
    name: str, work: Opaque[tuple[Experiment, Attempt, Config]], workers: InMemory[Workers]
) -> Opaque[Attempt]:
    experiment, given, config = work.value
    # A task that runs on Dask has no workers of its own.
    ((attempt, cause),) = (workers.value or Workers())([partial(experiment.examine, given, config)])
    attempt = replace(attempt, counts=given.counts)  # Not the copy from another process.
    PairCounts.of(given.counts).rough_fits.clear()  # They hold 100 kB, and are done with.
    log = get_run_logger()
    log.info("%s shots of %d circuits.", f"{total_shots(attempt.counts):,}", len(attempt.counts))
    for title, record in (("Readout", attempt.readout), ("Result", attempt.result)):
        if record:
            log.info("%s: %s", title, _values(record))
    if attempt.problem:
        raise NoResult(Opaque(attempt)) from cause
    return Opaque(attempt)


def _values(record: Record) -> str:
    """Its stored numbers that are not NaN, each with its error."""
    row = record.row()
    names = [each.name for each in columns(type(record)) if each.stored and each.kind is float]
    return ", ".join(
        f"{name} = {row[name]:.5g}"
        + (f" ± {row[std]:.2g}" if (std := f"{name}_std") in row else "")
        for name in names
        if not name.endswith("_std") and not isnan(row[name])
    )
