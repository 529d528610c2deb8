"""Measuring ζ and γ again, and leaving all else as it is."""

from collections.abc import Callable, Sequence

from qspe.device.device import Device
from qspe.device.link import Link
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.experiments.gates.result import has_corrections
from qspe.runtime.workers import Workers, workers_for
from qspe.schemas.records import Row
from qspe.steps.holding import begun, device_of
from qspe.steps.job import Job
from qspe.steps.measuring import Measuring
from qspe.steps.selection import Selection, coupled, working
from qspe.store.journal import state_once_restored
from qspe.store.publication import rows_of
from qspe.store.result import RunResult
from qspe_core.pairs import Pair


def refresh(job: Job) -> RunResult:
    """Measure the phases of the pairs that have values, validate them, and publish them."""
    with device_of(job) as device:
        chosen = _with_values(job, device)
        with workers_for(len(chosen), job.config.compute) as workers:
            with device.opened(caution=job.caution) as link:
                # Opening it ends a killed retune, which may leave a pair without its values.
                chosen = working(_with_values(job, device), device, job.caution)
                others = len(refreshable(job)) - len(chosen)
                finish = measure_phases(job, device, link, workers, chosen, others)
            return finish()


def refreshable(job: Job) -> dict[str, list[Row]]:
    """The rows that a refresh can start from."""
    return {
        row["pair"]: [row]
        for row in rows_of(state_once_restored(job.store))["gates"]
        if has_corrections(row) and row["gate"] == job.config.device.gate_of(row["pair"])
    }


def measure_phases(
    job: Job,
    device: Device,
    link: Link,
    workers: Workers,
    pairs: Sequence[Pair],
    others: int | None,
) -> Callable[[], RunResult]:
    """Gives the function that publishes them, so that the device can be released first."""
    run = begun(job, device, workers)
    measuring = Measuring(run, GATES, device, link, GATES.upkeep)
    attempts = run.examine(GATES, measuring.layers(pairs, 0), refreshable(job))

    def finish() -> RunResult:
        run.record(Selection(GATES, pairs, others=others), attempts())
        return run.finish()

    return finish


def _with_values(job: Job, device: Device) -> list[Pair]:
    past, named = refreshable(job), job.named
    chosen = [pair for pair in coupled(job.config, device.couplers, named) if str(pair) in past]
    if not chosen or (lacking := set(named or ()) - past.keys()):
        who = min(lacking) if chosen else named[0] if named else "every pair"
        raise UsageError(f"{who} lacks the values that a refresh starts from; sweep it first")
    return chosen
