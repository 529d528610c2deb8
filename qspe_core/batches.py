"""Packing the requests of a layer's pairs into calls of the device."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import cirq

from qspe_core.counts import Request, Setting
from qspe_core.in_cirq import to_sweep
from qspe_core.pairs import Pair
from qspe_core.trains import Train

#: Bounds the memory that one result takes, and is well within Quantum Engine's limit for a job.
MAX_SHOTS_PER_CALL = 1_000_000
#: What each of some disjoint pairs runs in one circuit.
Point = Mapping[Pair, Setting | Train]


@dataclass(frozen=True)
class Batch:
    """Circuits of one shape. The device runs each of the `points` so many times.

    One that `pack` has made is also a `circuit` and a `sweep` in Cirq. In one that is `in_step`,
    each moment must begin on all qubits at once.
    """

    points: Sequence[Point]
    repetitions: int
    gate: str
    in_step: bool = False
    #: Pairs that run only so that their neighbours feel them. Their counts are of no use.
    company: frozenset[Pair] = frozenset()

    @cached_property
    def settings(self) -> dict[Pair, list[Setting | Train]]:
        """Each pair's, in order."""
        found = defaultdict(list)
        for point in self.points:
            for pair, setting in point.items():
                found[pair].append(setting)
        return dict(found)

    @property
    def circuit(self) -> cirq.Circuit:
        return self._in_cirq[0]

    @property
    def sweep(self) -> cirq.Sweep:
        return self._in_cirq[1]

    @property
    def shots(self) -> int:
        """Shots spent, summed over the pairs."""
        return self.repetitions * sum(map(len, self.points))

    def only(self, pairs: Sequence[Pair]) -> "Batch":
        if self.settings.keys() <= set(pairs):
            return self
        kept = ({pair: point[pair] for pair in pairs if pair in point} for point in self.points)
        points = list(filter(None, kept)) * (
            not self.company.issuperset(self.settings.keys() & pairs)
        )
        return replace(self, points=points)

    def with_company(self, layer: Sequence[Pair]) -> "Batch":
        """A gate's phases depend on the gates beside it, so a layer's always run together."""
        if not (absent := frozenset(layer).difference(self.settings)):
            return self
        first = next(iter(self.settings))
        points = [{pair: point.get(pair, point[first]) for pair in layer} for point in self.points]
        return replace(self, points=points, company=absent)

    def in_parts(self, most_repetitions: int = MAX_SHOTS_PER_CALL) -> list["Batch"]:
        """As few runs of all its points as keep each within the limits of a call."""
        most = min(most_repetitions, max(MAX_SHOTS_PER_CALL // len(self.points), 1))
        parts = ceil(self.repetitions / most)
        each, more = divmod(self.repetitions, parts)
        return (
            [self]
            if parts == 1
            else [replace(self, repetitions=each + (k < more)) for k in range(parts)]
        )

    def rendered(self) -> "Batch":
        """With its circuit made now, so that the device does not wait for that."""
        _ = self._in_cirq
        return self

    @cached_property
    def _in_cirq(self) -> tuple[cirq.Circuit, cirq.Sweep]:
        circuits = [(pair.qubits, [s.circuit for s in own]) for pair, own in self.settings.items()]
        return to_sweep(circuits, self.gate)


#: What goes to the device at once.
Call = Sequence[Batch]


def pack(
    requests: Mapping[Pair, Sequence[Request]], gate: str, max_shots: int = MAX_SHOTS_PER_CALL
) -> Iterator[Batch]:
    """Sweeps that run every request of these disjoint pairs, each at most `max_shots` long.

    Requests share a sweep when they differ only in their angles.
    """
    groups: dict[tuple, dict[Pair, list[Setting | Train]]] = defaultdict(lambda: defaultdict(list))
    for pair, orders in requests.items():
        for setting, shots in orders:
            for done in range(0, shots, max_shots):
                groups[min(max_shots, shots - done), setting.circuit.shape][pair].append(setting)
    for (repetitions, _), waiting in groups.items():
        while waiting:
            size = min(max_shots // repetitions, *map(len, waiting.values()))
            points = [{pair: row[k] for pair, row in waiting.items()} for k in range(size)]
            yield Batch(points, repetitions, gate)
            waiting = {pair: row[size:] for pair, row in waiting.items() if row[size:]}
