"""Circuits that put published values to the test. No fit has used their like.

    prepare ─ (gate ─ Z ─ pulses)ᵈ ─ read

Each Z is what compensation adds there, or 0 in a plain circuit. They differ in their pulses:

    returns       a random product state, which the last pulses undo (CAFE, arXiv:2303.17565)
    fringes       both qubits on the equator at random, and one read there
    randomized    random quarter turns in each cycle (XEB, arXiv:1608.00263)

A scan of |10⟩ over every ω shows the swap's peak, wherever it is and whatever its phase.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, product
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.batches import Batch
from qspe_core.circuits import GATE, IDLE, READ, Circuit, Moment, Operation, Pulses, Repeat
from qspe_core.compensation import Corrections
from qspe_core.counts import Setting
from qspe_core.cycles import cycles_for
from qspe_core.designs.blocks import population_settings
from qspe_core.gates import swaps, wrap
from qspe_core.ledger import GateTerms, Ledger
from qspe_core.pairs import Pair
from qspe_core.preparation import BASIS_PREPS, product_pulses
from qspe_core.theory import omega_grid
from qspe_core.trains import Train

PLAIN, COMPENSATED = "plain", "compensated"
#: A deep scan shows a faint swap, and one of half its depth a swap that would fill that peak.
SCAN_DEPTH, _SCAN_CIRCUITS = 48, (190, 94)
#: By depth: how many circuits, or sets of them, are plain and how many compensated.
_RETURNS = {0: (0, 1), 2: (1, 1), 6: (1, 1), 14: (0, 1), 30: (0, 1)}
_FRINGES = {1: (1, 1), 6: (1, 2), 14: (0, 7)}
_RANDOMIZED = {1: (4, 4), 6: (6, 6), 14: (10, 10), 30: (12, 12)}
#: A gate that swaps is judged by randomized circuits alone.
_RANDOMIZED_ALONE = {1: (12, 12), 6: (24, 40), 14: (24, 72), 30: (12, 56)}
#: More digits would only lengthen the stored circuits.
_DIGITS = 5


class Rotations(NamedTuple):
    """The Zs around one gate. A gate that does not swap has none `before`."""

    before: tuple[float, ...]
    after: tuple[float, ...]


def layer_rotations(
    gates: Mapping[Pair, tuple[Corrections, GateTerms]], ledger: Ledger, pulse_ns: float, gate: str
) -> dict[Pair, list[Rotations]]:
    """What compensation gives each gate of a train of this layer."""
    found, now = {pair: list[Rotations]() for pair in gates}, pulse_ns
    for name in (name for pair in gates for name in pair.names):
        ledger.pulse(name, 0.0, pulse_ns)
    for _ in range(max(_RANDOMIZED)):
        owed = {p: [ledger.mix(q, now) or 0 for q in p.names if swaps(gate)] for p in gates}
        for _, terms in gates.values():
            ledger.gate(terms, now)
        now += max(terms.nanos for _, terms in gates.values())
        for pair, (own, _) in gates.items():
            later = [ledger.pulse(name, now, pulse_ns) or 0 for name in pair.names]
            sums = np.add(owed[pair], own.before or 0), np.add(later, own.after)
            found[pair].append(Rotations(*(tuple(x.round(_DIGITS).tolist()) for x in sums)))
        now += pulse_ns
    return found


@dataclass(frozen=True)
class ProofDesign:
    """Each of the `layers` gets at most `shots`, and no train is deeper than `depth`."""

    gate: str
    layers: Sequence[Mapping[Pair, Sequence[Rotations]]]
    shots: int
    depth: int = SCAN_DEPTH
    random: np.random.Generator = field(default_factory=np.random.default_rng)

    def batches(self) -> list[Batch]:
        """All have one number of shots, so that a back end can send them as one job."""
        found = []
        for layer in self.layers:
            own = {pair: self._settings(rotations) for pair, rotations in layer.items()}
            points = [dict(zip(own, each, strict=True)) for each in zip(*own.values(), strict=True)]
            first, shots = next(iter(layer)), max(self.shots // len(points), 1)
            for _, alike in groupby(points, lambda point: point[first].circuit.shape):  # noqa: B023
                found.append(Batch(list(alike), shots, self.gate, in_step=True))
        return found

    def _settings(self, rotations: Sequence[Rotations]) -> list[Setting | Train]:
        """At each depth in the pair's own order, so that its neighbours' states are random."""
        ends = ([product_pulses(prep), Pulses()] for prep in BASIS_PREPS)
        trains = [
            Setting("readout", k, _circuit(x, [])) for k, x in zip(BASIS_PREPS, ends, strict=True)
        ] * 2
        kinds = {"randomized": (self._randomized, _RANDOMIZED_ALONE)}
        if not swaps(self.gate):
            kinds = {
                "returns": (self._returns, _RETURNS),
                "fringes": (self._fringes, _FRINGES),
                "randomized": (self._randomized, _RANDOMIZED),
            }
        zs = {
            COMPENSATED: rotations,
            PLAIN: [Rotations(*((0.0,) * len(x) for x in rotations[0]))] * len(rotations),
        }
        for kind, (make, numbers) in kinds.items():
            for depth, each in numbers.items():
                depth = min(depth, self.depth - self.depth % 2)
                trains += [
                    Setting(kind, way, _circuit(pulses, zs[way][:depth]))
                    for way, number in zip((PLAIN, COMPENSATED), each, strict=True)
                    for _ in range(number)
                    for pulses in make(depth)
                ]
        shuffled = (trains[place] for place in self.random.permutation(len(trains)))
        return [*sorted(shuffled, key=lambda setting: setting.depth), *self._scan()]

    def _scan(self) -> list[Train]:
        """From one state, since neighbours that changed theirs would move the peak."""
        if swaps(self.gate):
            return []
        deepest, cycle = min(self.depth, SCAN_DEPTH), cycles_for(self.gate, physical_z=False).main
        start = population_settings(self.gate, cycle, deepest, [0.0, 0.0])[1]
        return [
            start._replace(depth=depth, omega=omega)
            for depth, circuits in zip((deepest, max(deepest // 2, 2)), _SCAN_CIRCUITS, strict=True)
            for omega in omega_grid(depth) * (circuits // (2 * depth - 1))
        ]

    def _returns(self, depth: int) -> Iterator[list[Pulses]]:
        """Two opposite states for each choice of the qubits' axes: half of a 2-design of each."""
        turns = [self._axis(), self._axis()]
        for axes in product(range(3), repeat=2):
            signs = self.random.integers(2, size=2).tolist()
            for flip in (0, 1):
                a, b = (
                    (pi / 2, _rounded(turn + axis * pi / 2 + pi * (sign ^ flip)))
                    if axis < 2
                    else (pi * (sign ^ flip), 0.0)
                    for axis, sign, turn in zip(axes, signs, turns, strict=True)
                )
                undone = (x for angle, axis in (a, b) for x in (angle, _rounded(axis + pi)))
                yield _idling(Pulses(*a, *b), depth, Pulses(*undone))

    def _fringes(self, depth: int) -> Iterator[list[Pulses]]:
        for qubit, quarter in product(range(2), range(4)):
            axes = self._axis(), self._axis()
            final = Pulses.on(qubit, pi / 2, _rounded(axes[qubit] + quarter * pi / 2))
            yield _idling(Pulses(pi / 2, axes[0], pi / 2, axes[1]), depth, final)

    def _randomized(self, depth: int) -> Iterator[list[Pulses]]:
        eighths = self.random.integers(-3, 5, size=(depth + 1, 2)).tolist()
        yield [
            Pulses(pi / 2, _rounded(a * pi / 4), pi / 2, _rounded(b * pi / 4)) for a, b in eighths
        ]

    def _axis(self) -> float:
        return _rounded(self.random.uniform(-pi, pi))


def _rounded(angle: float) -> float:
    return round(wrap(angle), _DIGITS)


def _idling(first: Pulses, depth: int, last: Pulses) -> list[Pulses]:
    return [first, *[Pulses()] * (depth - 1), last]


def _circuit(pulses: Sequence[Pulses], rotations: Sequence[Rotations]) -> Circuit:
    def turns(angles: Sequence[float]) -> list[Moment]:
        return [tuple(Operation("z", (q,), (x,)) for q, x in enumerate(angles))] * bool(angles)

    first, *later = (IDLE if each == Pulses() else each.moment for each in pulses)
    if not rotations:
        return Circuit((first, *later, READ))
    cycles = (
        moment
        for own, then in zip(rotations, later, strict=True)
        for moment in (*turns(own.before), GATE, *turns(own.after), then)
    )
    return Circuit((first, Repeat(1, tuple(cycles)), READ))
