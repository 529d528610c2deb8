"""The sweep, which a rerun is too: measure, estimate, validate, publish."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from prefect import flow

from qspe.backends.acquisition import Measured
from qspe.backends.device import Device
from qspe.backends.lab import lab_code
from qspe.backends.link import Link
from qspe.experiments import Experiment
from qspe.flows.steps import Steps
from qspe.runtime.arguments import InMemory, Progress, quoted
from qspe.runtime.log import caution
from qspe.runtime.options import FLOW
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt
from qspe.selection import Selection, Wanted, by_experiment, longest_waiting_first, select, strays
from qspe.store.counts import from_rows
from qspe.store.layout import Owner, Store
from qspe.store.publication import current_rows, live_pairs
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter
from qspe.tasks.execute import execute
from qspe_core.counts import EXTENSION_KINDS, Count
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair
from qspe_core.readout import is_alive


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
        device = Device(config, seed, sampler and sampler.value)
        config = config.with_durations(device.durations)
        selections = select(config, device.couplers, pairs, stored, may_reject=command == "sweep")
        for text in strays(config, device.couplers, stored):
            caution(text)
        provenance = {"command": command, "seed": seed, "config": config.recorded()}
        provenance |= {"config_path": config_path, "pairs": by_experiment(pairs)}
        provenance["backend"] = device.provenance
        run = RunWriter(target, owner, provenance, target.unfinished / resumes if resumes else None)
        with device.opened(len(run.inherited), caution) as link:
            steps = Steps(run, config, progress.value)
            attempts = [
                _measure(steps, each, device, link) if each.pairs else [] for each in selections
            ]
        for selection, own in zip(selections, attempts, strict=True):
            steps.judge(selection, own)
        return steps.finish(is_whole_sweep=command == "sweep" and not pairs)


def _measure(steps: Steps, selection: Selection, device: Device, link: Link) -> list[Attempt]:
    """One experiment's pairs; and with `retry_failed`, those that failed once more."""
    experiment, config, run = selection.experiment, steps.config, steps.run
    for text in experiment.cautions(config, selection.pairs):
        caution(text)
    current, design = current_rows(run.store)[experiment.name], experiment.design(config)
    found = [row for row in current if row.get("frame_step") is not None]
    planner = design.planner({Pair.parse(row["pair"]): row["frame_step"] for row in found})

    def layers_of(pairs: Sequence[Pair], number: int) -> Iterator[Measured]:
        layers = device.layers(pairs, experiment)
        if config.schedule.max_duration:
            layers = longest_waiting_first(layers, current)
        inherited = from_rows(experiment.name, run.inherited, number)
        save = partial(run.save, experiment.name, attempt=number)

        def one(
            name: str, design: Design, plan: Planner, place: int, layer: list[Pair]
        ) -> Measured:
            stage = f"{'Retrying' if number else 'Measuring'} {name}"
            known = {
                pair: [c for c in own if _stage_of(c, experiment) == name]
                for pair, own in inherited.items()
            }

            def spent(shots: int) -> None:
                steps.progress(stage, shots, len(pairs) * design.shots)

            spent(design.shots * (len(layers[place]) - len(layer)))
            title = f"{stage}, layer {place + 1} of {len(layers)}"
            work = quoted(layer), quoted(link), quoted(design), plan, quoted(known)
            return execute(title, *work, save, spent).value if layer else Measured({})

        for place, layer in enumerate(layers):
            measured = one(experiment.name, design, planner, place, layer)
            sound = [
                p for p in layer if p not in measured.problems and is_alive(measured.counts[p])
            ]
            for extension, own in experiment.designs(config).items():
                more = one(extension.name, own, own.planner({}), place, sound)
                measured = measured.extended(extension.name, more)
            yield measured

    attempts = steps.examine(experiment, layers_of(selection.pairs, 0))
    if not config.protocol.retry_failed:
        return attempts
    first = steps.validate(
        f"find-failed-{experiment.name}", replace(selection, others=None), attempts
    )
    failed = [
        attempt.pair
        for attempt, verdict in zip(attempts, first.verdicts, strict=True)
        if verdict.status == "failed" and not attempt.problem.out_of_time
    ]
    retried = steps.examine(experiment, layers_of(failed, 1), number=1)
    again = {attempt.pair: attempt for attempt in retried if not attempt.problem.out_of_time}
    return [again.get(attempt.pair, attempt) for attempt in attempts]


def _stage_of(count: Count, experiment: Experiment) -> str:
    """The name of the experiment, or of its extension, that took a count."""
    return count.setting.kind if count.setting.kind in EXTENSION_KINDS else experiment.name
