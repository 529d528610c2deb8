"""The sweep, which a rerun is too: measure, estimate, validate, publish."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain

from qspe.device.device import Device
from qspe.device.link import Link
from qspe.experiments import GATES
from qspe.runtime.workers import workers_for
from qspe.schemas.records import Row
from qspe.schemas.results import Attempts
from qspe.steps.costing import Costing
from qspe.steps.holding import begun, device_of, fitted
from qspe.steps.job import Job
from qspe.steps.measuring import Measuring
from qspe.steps.phase_model import survey_after_gates
from qspe.steps.placing import placed
from qspe.steps.run import Run
from qspe.steps.selection import Selection, in_order, select, strays
from qspe.store.publication import ended_rows, live_pairs
from qspe.store.result import RunResult
from qspe.store.runs import saved_counts


def sweep(job: Job, resumes: str | None = None) -> RunResult:
    """Measure the pairs, estimate each, validate the results and publish them."""
    config, store, pairs = job.config, job.store, job.pairs
    with device_of(job) as device:
        stored = live_pairs(store)
        selections = select(
            config, device.couplers, pairs, stored, job.command == "sweep", ended_rows(store)
        )
        for text in strays(config, device.couplers, stored):
            job.caution(text)
        earlier = store.unfinished / resumes if resumes else None
        with workers_for(sum(len(each.pairs) for each in selections), config.compute) as workers:
            with device.opened(len(saved_counts(earlier)) if earlier else 0, job.caution) as link:
                selections = in_order(selections, device, job.caution)
                parts = partial(Costing(device, link, store).sweep, selections)
                job = fitted(job, device, link, parts, earlier)
                run, link = begun(job, device, link, workers, earlier)
                started = [_measure(run, s, device, link) if s.pairs else list for s in selections]
                if link.thread.has_hung:
                    run.is_cut_short = True
                    job.caution(
                        "a call of the device hangs, so nothing more was measured. When the "
                        "device works again, `qspe sweep --resume` measures the rest"
                    )
                for ending in link.endings:
                    run.is_cut_short = bool(ending.device_error)
                    again = " `qspe sweep --resume` measures the rest" * run.is_cut_short
                    job.caution(f"nothing more was measured. {str(ending).rstrip('.')}.{again}")
            found = [attempts() for attempts in started]
            for selection, attempts in zip(selections, found, strict=True):
                run.record(selection, attempts)
            if not any(each.result for own in chain(*found) for each in own.values()):
                run.rejections += map(str, link.endings)  # The pairs are not at fault.
            return run.finish(is_whole_sweep=job.command == "sweep" and not pairs)


def _measure(
    run: Run, selection: Selection, device: Device, link: Link
) -> Callable[[], list[Attempts]]:
    """One table's pairs, and then the phase model of those that work.

    Gives the function that waits for their estimates, so that the device can be released first.
    """
    table, config = selection.table, run.job.config
    measuring, past = Measuring(run, table, device, link), run.past(table)
    for experiment in table.swept:
        for text in experiment.cautions(config, selection.pairs):
            run.job.caution(text)
    started = run.examine(table, measuring.layers(selection.pairs, 0), past)
    if config.protocol.retry_failed:
        started = _with_retries(measuring, selection, started(), past)
    if table is not GATES:
        return started
    surveys = survey_after_gates(measuring)
    return lambda: placed(run.job.tasks, run.job.config, surveys, started(), past)


def _with_retries(
    measuring: Measuring, selection: Selection, attempts: list[Attempts], past: dict[str, list[Row]]
) -> Callable[[], list[Attempts]]:
    run, table = measuring.run, selection.table
    firsts = [{table.name: own[table.name]} for own in attempts]
    judged = run.judge(replace(selection, others=None), firsts, "find-failed")
    failed = [
        first.pair
        for first in (own[table.name] for own in judged)
        if not (first.is_trusted or first.problem.out_of_time)
    ]
    retried = run.examine(table, measuring.layers(failed, 1), past, number=1)()
    again = {
        own[table.name].pair: own for own in retried if not own[table.name].problem.out_of_time
    }
    return lambda: [again.get(own[table.name].pair, own) for own in attempts]
