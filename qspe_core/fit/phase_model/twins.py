"""The counts of a region as twins of circuits: what each ran, and what each qubit showed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import isclose, pi
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import GATE, Circuit, Repeat
from qspe_core.counts import Count, Counts
from qspe_core.gates import Array
from qspe_core.pairs import Pair
from qspe_core.region import Region

#: A twin with no more moments than this shows how a qubit's 0 and 1 are read.
_SHORT = 5
#: A fringe whose square is under this many variances has no phase to speak of.
_VISIBLE = 6


class Span(NamedTuple):
    """What lies between a circuit's first pulses and its last. `settled` gates ran before that."""

    gates: int
    pulses: int
    wait_ns: float
    #: What each cycle of gates waits.
    gap_ns: float
    settled: int


class Spans(NamedTuple):
    """The same, of many twins."""

    gates: Array
    pulses: Array
    wait_ns: Array
    gap_ns: Array
    settled: Array


class _Lane(NamedTuple):
    span: Span
    is_on: bool
    flips: bool
    #: Of the state that reads 0, as a point on the unit circle.
    azimuth: complex


@dataclass(frozen=True)
class Fringes:
    """Of one qubit: the twins in which it shows a phase, that phase, and its shot noise."""

    twins: Array
    phases: Array
    variances: Array
    contrasts: Array


class Twins:
    """Its arrays are by twin. `excess` is a qubit's mean excitation during one, less a half."""

    def __init__(self, counts: Counts, region: Region) -> None:
        found = list(_twins(counts))
        size, names = len(found), region.neighbours
        spans = [_lane(str(next(iter(twin.values()))[0].setting.circuit)).span for twin in found]
        self.spans = Spans(*np.reshape(spans, (size, len(Span._fields))).T)
        self.on = {pair: np.zeros(size, bool) for pair in region.gates}
        self.flipped = {pair: np.zeros(size, bool) for pair in region.gates}
        #: A qubit's 0 or 1 as it was prepared, or NaN; and its share of 1s, with their shots.
        self.bits, self.ones = ({q: np.full(size, np.nan) for q in names} for _ in range(2))
        self.shots = {q: np.zeros(size) for q in names}
        self._partner = {q: np.full(size, "", object) for q in names}
        self._signal, self._axes = ({q: np.zeros(size, complex) for q in names} for _ in range(2))
        self.excess = {q: np.full(size, -0.5) for q in names}
        for place, twin in enumerate(found):
            for unit, both in twin.items():
                self._add(place, unit, both)
        self._misread = {q: self._reference(q) for q in names}
        self.fringes = {q: self._fringes(q) for q in names}

    def mean_excess(self, qubit: str, seen_from: str) -> Array:
        """A qubit that decays was in 1 for half of the time. A partner that does is left out."""
        bits, ones = self.bits[qubit], self.ones[qubit]
        up, down = self._misread[qubit]
        lost = np.nan_to_num(ones - np.where(bits == 1, 1 - down, up)) / 2
        is_steady = self.excess[qubit] != 0
        return self.excess[qubit] + lost * is_steady * (self._partner[seen_from] != qubit)

    def _add(self, place: int, unit: Pair, both: Sequence[Count]) -> None:
        lanes, prep = [_lane(str(count.setting.circuit)) for count in both], both[0].setting.prep
        if lanes[0].is_on:
            self.on[unit][place], self.flipped[unit][place] = True, lanes[0].flips
        for side, name in enumerate(unit.names):
            # [twin][this qubit's bit][the other's]
            seen = [
                (o[:2], o[2:]) if side == 0 else (o[::2], o[1::2])
                for o in (c.outcomes for c in both)
            ]
            if prep[side] != "+":
                self.bits[name][place] = bit = int(prep[side])
                self.excess[name][place] = (bit - 0.5) * (not lanes[0].flips)
                self.shots[name][place] = shots = sum(count.shots for count in both)
                self.ones[name][place] = sum(sum(ones) for _, ones in seen) / max(shots, 1)
                continue
            # Shots in which the partner has decayed, or was never prepared, have another phase.
            other = int((prep + "0")[1 - side])
            self._partner[name][place] = (*unit.names, "")[1 - side]
            self.shots[name][place] = min(zeros[other] + ones[other] for zeros, ones in seen)
            for (zeros, ones), lane in zip(seen, lanes, strict=True):
                signal = (zeros[other] - ones[other]) / max(zeros[other] + ones[other], 1)
                self._signal[name][place] += signal * lane.azimuth
                self._axes[name][place] += lane.azimuth

    def _reference(self, qubit: str) -> tuple[float, float]:
        """The chances that its 0 and its 1 are misread."""
        short = (self.spans.pulses <= _SHORT) & (self.spans.wait_ns == 0)
        up, down = (
            (self.shots[qubit][own] @ abs(self.ones[qubit][own] - bit))
            / (self.shots[qubit][own].sum() + 1)
            for bit in (0, 1)
            for own in [short & (self.bits[qubit] == bit)]
        )
        return up, down

    def _fringes(self, qubit: str) -> Fringes:
        twins = np.flatnonzero((self._axes[qubit] != 0) & (self.shots[qubit] > 0))
        (up, down), shots = self._misread[qubit], self.shots[qubit][twins]
        signal = self._signal[qubit][twins] - (down - up) * self._axes[qubit][twins]
        squares = abs(signal) ** 2 - (2 - abs(signal) ** 2) / shots
        kinds = np.unique(np.array(self.spans[:3]).T[twins], axis=0, return_inverse=True)[1]
        usual = (np.bincount(kinds, squares) / np.bincount(kinds))[kinds] if len(twins) else squares
        power = np.minimum(usual, (abs(signal) + 2 / np.sqrt(shots)) ** 2).clip(0, 1)
        seen = power * shots > _VISIBLE
        noise = 1 / (power * shots)[seen]
        variances = (1 - power[seen] / 4) * noise * (1 + 2 * noise)
        return Fringes(
            twins[seen], np.angle(signal)[seen], variances, squares[seen].clip(1e-6) ** 0.5
        )


def _twins(counts: Counts) -> Iterator[dict[Pair, Sequence[Count]]]:
    """The k-th count of each pair and lone qubit of a layer is of the same circuit."""
    calls: dict[str | None, dict[Pair, list[Count]]] = defaultdict(lambda: defaultdict(list))
    for unit, own in counts.items():
        for count in own:
            if count.setting.kind == "phases":
                calls[count.layer][unit].append(count)
    for call in calls.values():
        for place in range(0, min(map(len, call.values())) - 1, 2):
            yield {unit: own[place : place + 2] for unit, own in call.items()}


@lru_cache(8192)
def _lane(text: str) -> _Lane:
    *steps, final, _ = Circuit.parse(text).steps
    start = next(place for place, step in enumerate(steps) if not isinstance(step, Repeat))
    before, during = (Circuit(tuple(part)).moments for part in (steps[:start], steps[start + 1 :]))
    names = [moment[0].name for moment in during]
    waits = [moment[0].arguments[0] if moment[0].name == "wait" else 0.0 for moment in during]
    gates = [place for place, name in enumerate(names) if name in ("gate", "rest")]
    settled = sum(moment[0].name in ("gate", "rest") for moment in before)
    span = Span(
        len(gates), names.count("pulse"), sum(waits), waits[gates[0] + 1] if gates else 0.0, settled
    )
    flips = any(op.arguments[0] for moment in during for op in moment if op.name == "pulse")
    assert not isinstance(final, Repeat)
    axes = [op.arguments[1] for op in final if isclose(op.arguments[0], pi / 2)]
    return _Lane(span, GATE in during, flips, np.exp(1j * (axes[0] + pi / 2)) if axes else 0)
