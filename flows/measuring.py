"""One experiment's pairs on the device, layer by layer."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from qspe.backends.acquisition import Measured
from qspe.backends.device import Device
from qspe.backends.link import Link
from qspe.experiments import Experiment
from qspe.flows.steps import Steps
from qspe.runtime.arguments import quoted
from qspe.selection import longest_waiting_first
from qspe.store.counts import from_rows
from qspe.store.publication import current_rows
from qspe.tasks.execute import execute
from qspe_core.counts import EXTENSION_KINDS, Count, Counts
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair


class _Stage(NamedTuple):
    """An experiment itself, or one of its extensions."""

    name: str
    design: Design
    planner: Planner

    def took(self, count: Count) -> bool:
        kind = count.setting.kind
        return kind == self.name if self.name in EXTENSION_KINDS else kind not in EXTENSION_KINDS


class Measurement:
    """Its planners live as long as it does, so what one layer finds is a hint for the next."""

    def __init__(self, steps: Steps, experiment: Experiment, device: Device, link: Link) -> None:
        self._steps, self._experiment, self._device, self._link = steps, experiment, device, link
        self._current = current_rows(steps.run.store, steps.run.base)[experiment.table]
        found = [row for row in self._current if row.get("frame_step") is not None]
        last_steps = {Pair.settled(row["pair"]): row["frame_step"] for row in found}
        self._stages = {
            gate: [
                _Stage(name, design, design.planner(last_steps))
                for name, design in experiment.stages(steps.config.for_gate(gate)).items()
            ]
            for gate in {steps.config.device.gate, *steps.config.device.all_gates}
        }

    def losses(self, pairs: Sequence[Pair]) -> Iterator[str]:
        """A new row replaces the old one whole, with what it had from other sections."""
        names, run = set(map(str, pairs)), {s.name for own in self._stages.values() for s in own}
        for each in self._experiment.extensions:
            lost = [row for row in self._current if row["pair"] in names and each.known(row)]
            if lost and each.name not in run:
                yield f"pairs that lose their {each.noun}, for want of [{each.name}]: {len(lost)}"

    def layers(self, pairs: Sequence[Pair], attempt: int, verb: str = "") -> Iterator[Measured]:
        """A layer's extensions come right after it, so that its gates have no time to drift."""
        verb = verb or ("Retrying" if attempt else "Measuring")
        layers = self._device.layers(pairs, self._experiment)
        if self._steps.config.schedule.max_duration:
            layers = longest_waiting_first(layers, self._current)
        inherited = from_rows(self._experiment.name, self._steps.run.inherited, attempt)
        for place, layer in enumerate(layers, 1):
            stages = self._stages[self._experiment.gate_of(self._steps.config, layer[0])]
            own, *extensions = (
                partial(self._run, stage, attempt, verb, inherited, len(pairs)) for stage in stages
            )
            measured = own(layer, layer, where := f"layer {place} of {len(layers)}")
            for stage, run in zip(stages[1:], extensions, strict=True):
                measured = measured.extended(stage.name, run(layer, measured.sound, where))
            yield measured

    def _run(
        self,
        stage: _Stage,
        attempt: int,
        verb: str,
        inherited: Counts,
        all_pairs: int,
        layer: Sequence[Pair],
        pairs: Sequence[Pair],
        where: str,
    ) -> Measured:
        """Of a `layer`, only these `pairs`."""
        title, shots = f"{verb} {stage.name}", stage.design.shots

        def spent(some: int) -> None:
            self._steps.progress(title, some, all_pairs * shots)

        if skipped := len(layer) - len(pairs):
            spent(skipped * shots)
        if not pairs:
            return Measured({})
        known = {pair: list(filter(stage.took, inherited.get(pair, ()))) for pair in pairs}
        save = partial(self._steps.run.save, self._experiment.name, attempt=attempt)
        work = quoted(pairs), quoted(self._link), quoted(stage.design), stage.planner, quoted(known)
        return execute(f"{title}, {where}", *work, save, spent).value
