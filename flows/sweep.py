"""The sweep, which a rerun is too: measure, estimate, validate, publish."""

from collections.abc import Callable
from dataclasses import replace

from prefect import flow

from qspe.backends.device import Device
from qspe.backends.lab import lab_code
from qspe.backends.link import Link
from qspe.flows.measuring import Measurement
from qspe.flows.steps import Steps
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.log import caution
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt
from qspe.selection import Selection, Wanted, by_experiment, select, strays
from qspe.store.layout import Owner, Store
from qspe.store.publication import live_pairs
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter, saved_counts


@flow(validate_parameters=False, **FLOW)
def sweep(
    config: Config,
    config_path: str | None,
    store: str,
    pairs: Wanted,
    seed: int,
    command: str,
    resumes: str | None,
    wait: float,
    sampler: InMemory[object] | None,
    progress: InMemory[Progress],
) -> RunResult:
    """Measure the pairs, estimate each, validate the results and publish them."""
    target, owner = Store(store), Owner.of(config)
    with target.locked(owner, wait), lab_code(config_path):
        stored = live_pairs(target)  # Damage must show before any shot is spent.
        device = Device(config, seed, sampler and sampler.value, target)
        selections = select(config, device.couplers, pairs, stored, may_reject=command == "sweep")
        for text in strays(config, device.couplers, stored):
            caution(text)
        earlier = target.unfinished / resumes if resumes else None
        with device.opened(len(saved_counts(earlier)) if earlier else 0, caution) as link:
            config = device.timed()  # A lab's function may be called only once the device is held.
            provenance = device.record(command, config_path, by_experiment(pairs))
            run = RunWriter(target, owner, provenance, earlier)
            steps = Steps(run, config, progress.value, sum(len(each.pairs) for each in selections))
            begun = [
                _measure(steps, each, device, link) if each.pairs else list for each in selections
            ]
        for selection, attempts in zip(selections, begun, strict=True):
            steps.judge(selection, attempts())
        return steps.finish(is_whole_sweep=command == "sweep" and not pairs)


def _measure(
    steps: Steps, selection: Selection, device: Device, link: Link
) -> Callable[[], list[Attempt]]:
    """One experiment's pairs; and with `retry_failed`, those that failed once more.

    Gives the function that waits for their estimates, so that the device can be released first.
    """
    experiment, config = selection.experiment, steps.config
    measurement = Measurement(steps, experiment, device, link)
    for text in (
        *experiment.cautions(config, selection.pairs),
        *measurement.losses(selection.pairs),
    ):
        caution(text)
    begun = steps.begin_to_examine(experiment, measurement.layers(selection.pairs, 0))
    if not config.protocol.retry_failed:
        return begun
    attempts = begun()
    first = steps.validate(
        f"find-failed-{experiment.name}", replace(selection, others=None), attempts
    )
    failed = [
        attempt.pair
        for attempt, verdict in zip(attempts, first.verdicts, strict=True)
        if verdict.status == "failed" and not attempt.problem.out_of_time
    ]
    retried = steps.examine(experiment, measurement.layers(failed, 1), number=1)
    again = {attempt.pair: attempt for attempt in retried if not attempt.problem.out_of_time}
    return lambda: [again.get(attempt.pair, attempt) for attempt in attempts]
