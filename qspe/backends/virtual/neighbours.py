"""What qubits feel of the gates and qubits beside them.

Within a group that shares a density matrix this is exact. Between groups it is a mean field, so
that a layer costs only the sum of its pairs: a qubit's phase follows each neighbour's mean
excitation, and that neighbour's variance dephases it. Both hold exactly for a neighbour in 0 or 1.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from qspe.backends.virtual import channels
from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, Chip
from qspe.backends.virtual.density import Channel, Phase, Step
from qspe.backends.virtual.layout import Layout, pair_of
from qspe.backends.virtual.operations import Moment
from qspe_core.gates import Array, swaps
from qspe_core.pairs import Pair

#: A smaller phase, or loss of contrast, is left out.
_NEGLIGIBLE = 1e-9


class _Terms:
    """Of one moment, by qubit and by link. |1⟩ gains `phases`, and |11⟩ loses `conditional`."""

    def __init__(self, qubits: int, links: int, points: int) -> None:
        self.phases, self.conditional = np.zeros((qubits, 1)), np.zeros((links, 1))
        self.angle, self.axis, self.turn = np.zeros((3, qubits, points))
        self.gates: list[tuple[int, int, float, float]] = []
        self.exact: list[Step] = []
        self.mixes = False


class Neighbours:
    """Follows a circuit as it runs. A link is a coupler between two groups, in one direction."""

    def __init__(self, chip: Chip, layout: Layout, points: int) -> None:
        self._chip, self._levels, self._points = chip, layout.levels, points
        self._place = {name: place for place, name in enumerate(layout.levels)}
        self._group = {name: group[0] for group in layout.groups for name in group}
        apart = [p for p in chip.couplers if {p.a, p.b} <= self._place.keys()]
        apart = [p for p in apart if self._group[p.a] != self._group[p.b]]
        links = [ends for p in apart for ends in ((p.a, p.b), (p.b, p.a))]
        self._link = {ends: place for place, ends in enumerate(links)}
        ends = np.reshape([[self._place[q] for q in each] for each in links], (-1, 2))
        self._feels, self._felt = ends.T.astype(int)
        self._sum = (self._feels == np.arange(len(self._place))[:, None]).astype(float)
        self._zz = np.array([chip.couplers[pair_of(*ends)].zz_hz for ends in links])[:, None]
        self._t1_ns = np.array([[chip.qubits[name].t1_ns] for name in self._place])
        #: Each qubit's ⟨σ⁺⟩ and ⟨Z⟩, and what it has yet to be given [qubit, point].
        self._plane = np.zeros((len(self._place), points), complex)
        self._z = np.ones(self._plane.shape)
        self._phase, self._loss = np.zeros((2, *self._z.shape))
        #: The conditional phase that no echo has undone [link, point].
        self._entangled = np.zeros((len(links), points))
        self._known: dict[int, _Terms] = {}

    def steps(self, moment: Moment, nanos: Array) -> tuple[list[Step], list[Step]]:
        """Those before a moment, and after it. A phase waits for a moment that it alters."""
        if id(moment) not in self._known:
            self._known[id(moment)] = self._terms(moment)
        terms = self._known[id(moment)]
        half = (terms.conditional + RADIANS_PER_HZ_NS * self._zz * nanos) / 2
        self._gather(terms.phases / 2, half)
        before = list[Step](self._given()) if terms.mixes else []
        self._evolve(terms, nanos)
        self._gather(terms.phases / 2, half)
        return before, terms.exact

    def _gather(self, phases: Array, conditional: Array) -> None:
        excited, old = (1 - self._z[self._felt]) / 2, self._entangled
        self._entangled = old + conditional
        self._phase += phases - self._sum @ (conditional * excited)
        self._loss += self._sum @ (excited * (1 - excited) * (self._entangled**2 - old**2) / 2)

    def _given(self) -> Iterator[Phase]:
        logs = 1j * self._phase[..., None] * _APART - self._loss[..., None] * _APART**2
        factors, sizes = np.exp(logs), abs(logs).max(axis=(1, 2))
        self._phase, self._loss = np.zeros((2, *self._z.shape))
        for name, place in self._place.items():
            if sizes[place] > _NEGLIGIBLE:
                yield Phase(factors[place][:, _entries(self._levels[name]), None], (name,))

    def _evolve(self, terms: _Terms, nanos: Array) -> None:
        plane, z = self._plane, self._z
        for a, b, swapped, phi in terms.gates:
            excited = (1 - z[[b, a]]) / 2
            plane[[a, b]] *= np.sqrt(1 - swapped) * (1 + excited * np.expm1(-1j * phi))
            z[[a, b]] += swapped * (z[[b, a]] - z[[a, b]])
        cos, sin, axis = np.cos(terms.angle), np.sin(terms.angle), np.exp(1j * terms.axis)
        along = plane / axis
        self._plane = (along.real + 1j * (cos * along.imag - sin * z)) * axis
        self._plane *= np.exp(1j * terms.turn)
        self._z = 1 - (1 - cos * z - sin * along.imag) * np.exp(-nanos / self._t1_ns)
        # A π pulse on one end echoes the link. After a π/2 pulse there is nothing left to undo.
        self._entangled = self._entangled * cos[self._feels] * cos[self._felt]

    def _terms(self, moment: Moment) -> _Terms:
        terms = _Terms(len(self._place), len(self._link), self._points)
        for op in moment:
            if op.kind == "gate":
                self._add_gate(terms, pair_of(*op.qubits))
            elif op.kind != "wait":
                place = self._place[op.qubits[0]]
                terms.angle[place], terms.axis[place] = op.angle, op.axis
                terms.turn[place] = op.turn
        terms.mixes |= bool(terms.angle.any())
        return terms

    def _add_gate(self, terms: _Terms, pair: Pair) -> None:
        chip, place, coupler = self._chip, self._place, self._chip.couplers[pair]
        theta, phi = coupler.angles.theta, coupler.angles.phi
        terms.gates.append((place[pair.a], place[pair.b], np.sin(theta) ** 2, phi))
        terms.mixes |= swaps(chip.gate_of(pair))
        for other, radians in coupler.neighbour_phases.items():
            if other in place:
                terms.phases[place[other]] += radians
        # The gate's angles and its neighbours' phases are means over the other side's states.
        for own, other in chip.beside(pair):
            further = coupler.neighbour_zz.get((own, other), 0.0)
            always = RADIANS_PER_HZ_NS * chip.couplers[pair_of(own, other)].zz_hz * chip.gate_ns
            terms.phases[place[own]] += (always + further) / 2
            if other in place and further:
                terms.phases[place[other]] += further / 2
                if self._group[own] == self._group[other]:
                    terms.exact.append(self._conditional((own, other), further))
                else:
                    terms.conditional[[self._link[own, other], self._link[other, own]]] += further

    def _conditional(self, names: Sequence[str], radians: float) -> Channel:
        levels = [self._levels[name] for name in names]
        unitary = np.diag(np.exp(-1j * radians * np.outer(*map(np.arange, levels)).ravel()))
        return Channel(channels.from_unitary(unitary, *levels), tuple(names))


#: By how many excitations an entry's row and column can differ.
_APART = np.arange(-2, 3)


@cache
def _entries(levels: int) -> Array:
    """Each entry's place in `_APART`."""
    return np.subtract.outer(np.arange(levels), np.arange(levels)).ravel() - _APART[0]
