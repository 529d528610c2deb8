"""One experiment's pairs on the device, a few layers at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from math import ceil
from typing import NamedTuple

from qspe.backends.acquisition import Measured
from qspe.backends.device import Device
from qspe.backends.link import Link
from qspe.experiments import Experiment
from qspe.experiments.trains import hints_from
from qspe.flows.steps import Steps
from qspe.runtime.arguments import quoted
from qspe.selection import longest_waiting_first
from qspe.store.counts import from_rows
from qspe.store.publication import current_rows
from qspe.tasks.execute import execute
from qspe_core.counts import EXTENSION_KINDS, Count, Counts
from qspe_core.designs.planner import Planner
from qspe_core.pairs import Pair

Layers = Sequence[Sequence[Pair]]
#: A square grid's layers. With more, each pair's counts would span more time for no gain.
_AT_ONCE = 4


class _Stage(NamedTuple):
    """An experiment itself, or one of its extensions."""

    name: str
    planner: Planner

    def took(self, count: Count) -> bool:
        kind = count.setting.kind
        return kind == self.name if self.name in EXTENSION_KINDS else kind not in EXTENSION_KINDS


class Measurement:
    """Its planners live as long as it does, so what one layer finds is a hint for the next."""

    def __init__(self, steps: Steps, experiment: Experiment, device: Device, link: Link) -> None:
        self._steps, self._experiment, self._device, self._link = steps, experiment, device, link
        self._current = current_rows(steps.run.store, steps.run.base)[experiment.table]
        self._stages = {
            gate: [
                _Stage(name, Planner(design, hints_from(self._current), steps.workers))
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
        """Extensions come right after their layers, so that the gates have no time to drift."""
        verb, config = verb or ("Retrying" if attempt else "Measuring"), self._steps.config
        layers = self._device.layers(pairs, self._experiment)
        if config.schedule.max_duration:
            layers = longest_waiting_first(layers, self._current)
        inherited = from_rows(self._experiment.name, self._steps.run.inherited, attempt)
        done = 0
        for gate, group in self._groups(layers):
            places = f"s {done + 1} to {done + len(group)}" if group[1:] else f" {done + 1}"
            done, where = done + len(group), f"layer{places} of {len(layers)}"
            own, *extensions = self._stages[gate]
            run = partial(self._run, attempt, verb, inherited, len(pairs), where, group)
            measured = run(own, group)
            for stage in extensions:
                more = run(stage, [each.sound for each in measured])
                measured = [a.extended(stage.name, b) for a, b in zip(measured, more, strict=True)]
            yield from measured

    def _groups(self, layers: Layers) -> Iterator[tuple[str, Layers]]:
        """The layers that take turns on the device, and their gate. Groups are of even size."""
        config = self._steps.config
        # At a deadline, one whole layer is worth more than several that have just begun.
        most = config.device.layers_at_once or (1 if config.schedule.max_duration else _AT_ONCE)
        for gate, same in groupby(layers, lambda layer: self._experiment.gate_of(config, layer[0])):
            left = list(same)
            for groups in range(ceil(len(left) / most), 0, -1):
                size = ceil(len(left) / groups)
                yield gate, left[:size]
                left = left[size:]

    def _run(
        self,
        attempt: int,
        verb: str,
        inherited: Counts,
        all_pairs: int,
        where: str,
        group: Layers,
        stage: _Stage,
        layers: Layers,
    ) -> list[Measured]:
        """Of the `group`, only the pairs in `layers`."""
        title, shots = f"{verb} {stage.name}", stage.planner.design.shots
        pairs = [pair for layer in layers for pair in layer]

        def spent(some: int) -> None:
            self._steps.progress(title, some, all_pairs * shots)

        if skipped := sum(map(len, group)) - len(pairs):
            spent(skipped * shots)
        if not pairs:
            return [Measured({}) for _ in layers]
        known = {pair: list(filter(stage.took, inherited.get(pair, ()))) for pair in pairs}
        save = partial(self._steps.run.save, self._experiment.name, attempt=attempt)
        work = quoted(layers), quoted(self._link), stage.planner, quoted(known)
        return execute(f"{title}, {where}", *work, save, spent).value
