"""Ramsey circuits on a whole region at once, which show what each qubit's phase is a sum of.

    (idle ─ gates)ʷ ─ prepare ─ (gates ─ idle)ᵈ ─ read X or Y,    w + d fixed

Qubits that are not neighbours are on the equator together. All others are in 0 or 1, drawn anew for
each twin of circuits, so a qubit's phase can be regressed on which gates ran and on its neighbours'
states. A train's circuits differ only in where they prepare, so they are one sweep.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations, groupby, pairwise
from math import pi
from typing import NamedTuple

import networkx as nx
import numpy as np

from qspe_core.batches import Batch, Point
from qspe_core.circuits import GATE, READ, Circuit, Moment, Operation, Repeat
from qspe_core.counts import Count, Request, Setting
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import depth_ladder, share_out
from qspe_core.gates import second_pulse_axis, swaps, wrap
from qspe_core.pairs import Lone, Pair
from qspe_core.region import Region

#: Deeper trains lose more contrast than they gain in phase.
DEEPEST = 24
#: Each further twin of a train's full depth takes so many more shots a layer, up to `_MOST_TWINS`.
_SHOTS_PER_TWIN, _MOST_TWINS = 16_000, 5
#: Times suit a 16 ns clock. The waits are in the order in which they run.
_GAPS_NS, _WAITS_NS = (64.0, 384.0), (3200.0, 1216.0, 320.0, 64.0)
_IDLE_MOMENTS = 20
#: Trains of so many π/2 pulses show how far one turns.
_ROUGH_TURNS, _FINE_TURNS = (0, 1, 2, 3, 5, 9, 20), (19, 21)
#: The twins at each depth of a refresh; and the gates before a train that let its tails settle.
_REFRESH_TWINS, _SETTLING = {1: 4, 5: 2, DEEPEST: 10}, 5
#: Found by simulation: a term's error, times the depth and the root of the shots.
_COST = 4.8
_CHIRPS, _FLIP_AXES = 8, 32

#: An angle and an axis for each qubit of a pair, or for a lone one.
_Turns = tuple[tuple[float, float], ...]
_STATES = {"0": (0.0, 0.0), "1": (pi, pi / 2), "+": (pi / 2, pi / 2)}


class _Link(NamedTuple):
    """What comes between two moments of pulses."""

    has_gates: bool = False
    wait_ns: float = 0.0


class _Train(NamedTuple):
    """The gates that are `on`, and for each twin how many of the last `links` it spans."""

    on: frozenset[Pair]
    links: tuple[_Link, ...]
    spans: Sequence[int]


@dataclass(frozen=True)
class PhaseModelDesign:
    """Its batches spend at most `shots` on each of the `layers`. They have no rounds.

    `wait_near` gives a wait that the device can run. In the `swapping` pairs, half of the deep
    twins flip the partner after each gate, about axes that put the swap's peak anywhere. That
    averages away the swap's pull on the phase.
    """

    region: Region
    layers: Sequence[Sequence[Pair]]
    shots: int
    depth: int = DEEPEST + _SETTLING
    wait_near: Callable[[float], float] = float
    swapping: Collection[Pair] = ()
    #: With as few circuits as will do.
    sparing: bool = False
    _random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def whole(self, watches_swaps: bool = False) -> list[Batch]:
        """Every term. Each gate runs in half of the trains, independently of those near it."""
        return self._batches([list(self._whole(layer, watches_swaps)) for layer in self.layers])

    def drifting(self) -> list[Batch]:
        """Each qubit's own phases and its detuning, in one call for each layer."""
        return self._batches([[self._drifting(layer, self._waits)] for layer in self.layers])

    def idle(self) -> list[Batch]:
        """Each qubit's pulses, detuning and decay, in one call."""
        return self._batches([[self._idle(self.layers[0])]])

    @property
    def typical_std(self) -> float:
        """Of a gate's phase on a neighbour, with realistic noise."""
        return _COST / (min(self.depth, DEEPEST) * self.shots**0.5)

    def _batches(self, calls: Sequence[Sequence[list[Point]]]) -> list[Batch]:
        """All have one number of shots, so that a back end can send them as one job."""
        shots = self.shots // max(sum(map(len, own)) for own in calls)
        return [
            Batch(points, shots, self.region.gates[layer[0]], in_step=True)
            for layer, own in zip(self.layers, calls, strict=False)
            for points in filter(None, own)
        ]

    def _whole(self, layer: Sequence[Pair], watches_swaps: bool) -> Iterator[list[Point]]:
        depth, every = min(self.depth, DEEPEST), frozenset(layer)
        first, *rungs, _ = depth_ladder(depth)
        plain = (_Link(True),) * min(self.depth, DEEPEST + _SETTLING)
        yield self._idle(layer)  # First, since a sampler that lacks waits should fail at once.
        for on, times in Counter(self._halves(layer)).items():
            spans = [first] * 2 * (on == every) + (rungs + [depth] * self._twins) * times
            points = self._ramseys(layer, train := _Train(on, plain, sorted(spans)))
            yield points + (self._chirps(layer, train) if watches_swaps and on == every else [])
        for gap_ns in _GAPS_NS * (not self._swaps(layer)):
            links = (_Link(True, self.wait_near(gap_ns)),) * depth
            yield self._ramseys(layer, _Train(every, links, rungs + [depth] * self._fewer_twins))

    def _idle(self, layer: Sequence[Pair]) -> list[Point]:
        links = self._waits + (_Link(),) * _IDLE_MOMENTS
        spans = [0, 5, *range(_IDLE_MOMENTS, len(links)), *[len(links)] * self._fewer_twins]
        turns = _ROUGH_TURNS + _FINE_TURNS * self._fewer_twins
        return self._ramseys(layer, _Train(frozenset(), links, spans)) + [
            {unit: _turning(len(unit.names), links, n) for unit in self._units(layer)}
            for n in turns
        ]

    def _drifting(self, layer: Sequence[Pair], waits: tuple[_Link, ...]) -> list[Point]:
        if self._swaps(layer):
            return self._idle(layer)
        gates = DEEPEST + _SETTLING
        spans = [depth for depth, twins in _REFRESH_TWINS.items() for _ in range(twins)]
        spans += [gates + k for k in (1, 2, 3, 4, 4, 4) if waits]
        # Each depth is spread over the whole call, so that a drift during it tilts no line.
        spans = spans[0::4] + spans[1::4] + spans[2::4] + spans[3::4]
        train = _Train(frozenset(layer), waits + (_Link(True),) * gates, spans)
        return self._ramseys(layer, train) + self._chirps(layer, train)

    def _halves(self, layer: Sequence[Pair]) -> Iterator[frozenset[Pair]]:
        """Gates that one qubit feels get different columns of a Hadamard matrix."""
        conflicts = nx.empty_graph(layer)
        for felt in self.region.felt_by.values():
            conflicts.add_edges_from(combinations([pair for pair in felt if pair in conflicts], 2))
        columns = {
            p: 1 + c for p, c in nx.greedy_color(conflicts, "saturation_largest_first").items()
        }
        for row in range(max(8, 2 ** max(columns.values()).bit_length())):
            on = [pair for pair in layer if not (row & columns[pair]).bit_count() % 2]
            yield frozenset(on or layer)

    def _ramseys(self, layer: Sequence[Pair], train: _Train) -> list[Point]:
        # A gate that is meant to swap would move the phase from one qubit to the other.
        held = {name for pair in train.on for name in pair.names if self._swaps(layer)}
        names, points = list(self.region.neighbours), list[Point]()
        bits = {span: self._bits(train.spans.count(span)) for span in sorted(set(train.spans))}
        for place, span in enumerate(train.spans):
            turn = train.spans[:place].count(span)
            for sensing in filter(None, (each - held for each in self._classes)):
                states = {
                    q: str(b * (q not in held))
                    for q, b in zip(names, bits[span][turn], strict=True)
                }
                states |= dict.fromkeys(sensing, "+")
                flips = span == DEEPEST and train.spans.count(span) > 1 and turn % 4 in (1, 2)
                points += self._twin(layer, train, span, states, flips)
        return points

    def _twin(
        self, layer: Sequence[Pair], train: _Train, span: int, states: dict[str, str], flips: bool
    ) -> list[Point]:
        twin: list[dict[Pair, Setting]] = [{}, {}]
        sign, units = int(self._random.integers(2)), self._units(layer)
        for unit, draws in zip(
            units, self._random.integers(_FLIP_AXES, size=(len(units), 2)), strict=True
        ):
            prep, is_on = "".join(states[name] for name in unit.names), unit in train.on
            for quarter, point in enumerate(twin):
                flipped = flips and is_on and unit in self.swapping
                axis = second_pulse_axis(pi * int(draws[0]) / _FLIP_AXES) if flipped else None
                point[unit] = _ramsey(prep, is_on, train.links, span, 2 * sign + quarter, axis)
        return list(twin)

    def _bits(self, twins: int) -> list[list[int]]:
        """[twin][qubit]. Each qubit is in 1 about as often as in 0."""
        random, qubits = self._random, len(self.region.neighbours)
        even = (np.arange(twins)[:, None] + random.integers(2, size=qubits)) % 2
        return random.permuted(even, axis=0).tolist()

    def _chirps(self, layer: Sequence[Pair], train: _Train) -> list[Point]:
        return [
            {unit: _chirp(len(unit.names), train.links, turn) for unit in self._units(layer)}
            for turn in range(_CHIRPS * (not self._swaps(layer)))
        ]

    def _units(self, layer: Sequence[Pair]) -> list[Pair]:
        paired = {name for pair in layer for name in pair.names}
        lone = (name for name in self.region.neighbours if name not in paired)
        return [*layer, *(Lone(name, named=layer[0].named) for name in lone)]

    def _swaps(self, layer: Sequence[Pair]) -> bool:
        return swaps(self.region.gates[layer[0]])

    @cached_property
    def _classes(self) -> list[set[str]]:
        """Sets of qubits of which no two are neighbours."""
        colours = nx.greedy_color(nx.Graph(self.region.neighbours), "saturation_largest_first")
        return [{q for q in colours if colours[q] == c} for c in sorted(set(colours.values()))]

    @property
    def _waits(self) -> tuple[_Link, ...]:
        return tuple(_Link(False, self.wait_near(nanos)) for nanos in _WAITS_NS)

    @property
    def _twins(self) -> int:
        return 1 if self.sparing else min(max(self.shots // _SHOTS_PER_TWIN, 1), _MOST_TWINS)

    @property
    def _fewer_twins(self) -> int:
        return (self._twins + 1) // 2


@dataclass(frozen=True)
class PhasesDesign(Design):
    """A refresh of one pair alone, with no waits, for a sampler that can run nothing else."""

    gate: str = "cz"
    shots: int = 20_000

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        pair = Pair("a", "b")
        design = PhaseModelDesign(Region.around({pair: self.gate}), [[pair]], self.shots)
        points = replace(design, swapping=[pair])._drifting([pair], ())
        return [] if counts else share_out([point[pair] for point in points], self.shots)


@lru_cache(4096)
def _ramsey(
    prep: str, is_on: bool, links: tuple[_Link, ...], span: int, quarter: int, axis: float | None
) -> Setting:
    """With an `axis`, the qubit that is in 0 or 1 is flipped about X and about that, in turn."""
    rest, reading = _STATES["0"], (pi / 2, wrap((quarter - 1) * pi / 2))
    flips = [rest] * 2 if axis is None else [(pi, 0.0), (pi, axis)]
    between = [tuple(rest if state == "+" else flips[k % 2] for state in prep) for k in range(span)]
    final = tuple(reading if state == "+" else rest for state in prep)
    return Setting(
        "phases",
        prep,
        _circuit(is_on, links, [tuple(map(_STATES.__getitem__, prep)), *between, final]),
    )


@lru_cache(64)
def _turning(qubits: int, links: tuple[_Link, ...], pulses: int) -> Setting:
    turns = [_STATES["0"]] * (_IDLE_MOMENTS + 2 - pulses) + [_STATES["+"]] * pulses
    return Setting("pulses", "0" * qubits, _circuit(False, links, [(x,) * qubits for x in turns]))


@lru_cache(64)
def _chirp(qubits: int, links: tuple[_Link, ...], turn: int) -> Setting:
    """From |10⟩, with π pulses on both qubits. The swaps then add up to about dθ² at any step.

    Even and odd gates each get a Zadoff-Chu sequence, whose spectrum is flat. Twins cancel the term
    between the two, and the others fill in between the spectrum's lines.
    """
    half, (shift, twin) = DEEPEST // 2, divmod(turn, 2)
    phases = [
        pi * (m * (m + (half + 1) * 4 * shift / _CHIRPS) / half + twin * odd)
        for m in range(half + 1)
        for odd in (0, 1)
    ]
    axes = [wrap((-1) ** j * (new - old) / 2) for j, (old, new) in enumerate(pairwise(phases[:-1]))]
    rest = (_STATES["0"],) * qubits
    pulses = [(_STATES["1"], _STATES["0"]), *(((pi, axis), (pi, 0.0)) for axis in axes), rest]
    pulses = pulses if qubits == 2 else [rest] * len(pulses)
    return Setting("chirp", "10" if qubits == 2 else "0", _circuit(qubits == 2, links, pulses))


def _circuit(is_on: bool, links: Sequence[_Link], pulses: Sequence[_Turns]) -> Circuit:
    """The `pulses` are the last of its moments of pulses. Those before them turn by nothing."""
    qubits, (first, *between, final) = range(len(pulses[0])), pulses

    def moment(turns: _Turns) -> Moment:
        return tuple(Operation("pulse", (q,), turns[q]) for q in qubits)

    def moments(link: _Link) -> list[Moment]:
        gates = GATE if is_on else tuple(Operation("rest", (q,)) for q in qubits)
        wait = tuple(Operation("wait", (q,), (link.wait_ns,)) for q in qubits)
        return [gates] * link.has_gates + [wait] * bool(link.wait_ns)

    def repeats(cycles: Sequence[tuple[Moment, ...]]) -> list[Repeat]:
        runs = [Repeat(len(list(run)), cycle) for cycle, run in groupby(cycles)]
        if is_on and len(runs) <= len(_WAITS_NS) + 1:
            return runs
        return [Repeat(1, sum(cycles, ()))] * bool(cycles)

    start, idle = len(links) - len(between), moment((_STATES["0"],) * len(qubits))
    before = [(idle, *moments(link)) for link in links[:start]]
    during = [(*moments(link), moment(x)) for link, x in zip(links[start:], between, strict=True)]
    read = READ if len(qubits) == 2 else (Operation("read", (0,)),)
    return Circuit((*repeats(before), moment(first), *repeats(during), moment(final), read))
