"""Measuring ζ and γ again, and leaving all else as it is."""

from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.experiments.gates.result import has_corrections
from qspe.runtime.workers import workers_for
from qspe.steps.holding import begun, device_of
from qspe.steps.job import Job
from qspe.steps.measuring import Measuring
from qspe.steps.selection import Selection, coupled
from qspe.store.journal import state_once_restored
from qspe.store.publication import rows_of
from qspe.store.result import RunResult


def refresh(job: Job) -> RunResult:
    """Measure the phases of the pairs that have values, validate them, and publish them."""
    config, store, pairs = job.config, job.store, job.named
    with device_of(job) as device:
        past = {
            row["pair"]: [row]
            for row in rows_of(state_once_restored(store))["gates"]
            if has_corrections(row) and row["gate"] == config.device.gate_of(row["pair"])
        }
        chosen = [pair for pair in coupled(config, device.couplers, pairs) if str(pair) in past]
        if not chosen or (lacking := set(pairs or ()) - past.keys()):
            who = min(lacking) if chosen else pairs[0] if pairs else "every pair"
            raise UsageError(f"{who} lacks the values that a refresh starts from; sweep it first")
        with workers_for(len(chosen), config.compute) as workers:
            with device.opened(caution=job.caution) as link:
                run = begun(job, device, workers)
                measuring = Measuring(run, GATES, device, link, GATES.upkeep)
                attempts = run.examine(GATES, measuring.layers(chosen, 0), past)
            run.record(Selection(GATES, chosen, others=len(past) - len(chosen)), attempts())
            return run.finish()
