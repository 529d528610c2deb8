"""The terms of a qubit's phase, and how much of each a twin holds.

With x for a qubit's excitation less a half, its |1⟩ gains

    in each of its own cycles       own − δφ·x(partner) + its tail − a settled tail
    outside them                    −2π·detuning·t, and `pulse` in each moment of pulses
    from each gate near it          near − stray·x
    from each neighbour             −2π·zz·x·t

So every term is a mean over the other qubits' states, and `own` is that of a settled plain cycle.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import pi
from typing import Any, NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.fit.phase_model.twins import Spans, Twins
from qspe_core.gates import Angles, Array, nominal_angles, swaps
from qspe_core.pairs import Pair
from qspe_core.region import Region

#: Its kind, and then whose it is.
Term = tuple[Any, ...]
TURN = 2e-9 * pi
USUAL_DECAY_NS = 100.0
#: The prior width of each kind. Radians, but for hertz, nanoseconds, and the log of a decay time.
WIDTHS = {
    **{"own": 10.0, "phi": 10.0, "detuning": 1.5e6, "decay": 0.8},
    **{"gate_ns": 30.0, "pulse_ns": 15.0},
    **{"near": 0.15, "stray": 0.1, "zz": 300e3, "tail": 0.1, "pulse": 0.03},
    # What the first and last pulses add; one gate's tail against the qubit's others; and how far
    # a gate's phase on an idle neighbour has moved since the sweep.
    **{"ends": 0.3, "own_tail": 0.03, "moved": 0.05},
    # What a gate's own phase had more before it jumped.
    "jump": 0.1,
}
#: A chip may have none of these, so their sizes are learnt from all of it.
SPARSE = ("near", "stray", "zz", "tail", "pulse", "ends", "own_tail", "moved")
#: A detuning acts for 2/π of each of the two π/2 pulses.
ENDS = 4 / pi


class Observed(NamedTuple):
    """What a gate's own trains of this `depth` showed, `beside` other gates for a share of them.

    φ `is_pulled` by any leak, unless the same run has measured that.
    """

    angles: Angles
    std: Angles
    beside: Mapping[Pair, float]
    depth: int = 10
    is_pulled: bool = True


@dataclass(frozen=True)
class Lengths:
    """Those that are not stated are typical at first, and then measured."""

    gates_ns: Mapping[Pair, float] = field(default_factory=dict)
    pulse_ns: float | None = None


@dataclass
class Estimates:
    """The values about which the terms that are not linear are expanded."""

    durations: Durations
    values: dict[Term, float] = field(default_factory=dict)

    def __getitem__(self, term: Term) -> float:
        return self.values.get(term, 0.0)


class Exposure(NamedTuple):
    """Of one qubit, by twin. A gate may be `on` for a share of a train. `ends` is 0 for a cycle."""

    span: Spans
    on: Mapping[Pair, Array]
    excess: Mapping[str, Array]
    gate_ns: Array
    ends: float = 1.0


@dataclass(frozen=True)
class Model:
    region: Region
    lengths: Lengths
    is_refresh: bool = False

    def gate_ns(self, pair: Pair, at: Estimates) -> float:
        return self.lengths.gates_ns.get(pair, at.durations.gate_ns)

    def moments_ns(self, twins: Twins, at: Estimates) -> Array:
        """A moment of gates lasts as long as the longest."""
        return np.max([on * self.gate_ns(pair, at) for pair, on in twins.on.items()], axis=0)

    def in_twins(self, qubit: str, twins: Twins, gate_ns: Array) -> Exposure:
        own, region = twins.fringes[qubit].twins, self.region
        return Exposure(
            Spans(*(part[own] for part in twins.spans)),
            {pair: twins.on[pair][own] * 1.0 for pair in region.felt_by[qubit]},
            {other: twins.mean_excess(other, qubit)[own] for other in region.neighbours[qubit]},
            gate_ns[own],
        )

    def in_own_trains(
        self, qubit: str, pair: Pair, beside: Mapping[Pair, float], at: Estimates
    ) -> Exposure:
        """Their circuits are shuffled, so a neighbour that runs them is in 1 half of the time."""
        shares = {**beside, pair: 1.0}
        on = {gate: np.array([shares.get(gate, 0.0)]) for gate in self.region.felt_by[qubit]}
        excess = {
            other: np.array([sum(x for gate, x in shares.items() if other in gate.names) / 2 - 0.5])
            for other in self.region.neighbours[qubit]
        }
        cycle = Spans(*np.array([[1.0], [1], [0], [0], [0]]))
        return Exposure(cycle, on, excess, np.array([self.gate_ns(pair, at)]), ends=0.0)

    def columns(self, qubit: str, seen: Exposure, at: Estimates) -> dict[Term, Array]:
        """What a unit of each term adds to the qubit's phase."""
        (gates, pulses, wait_ns, *_), pulse_ns = seen.span, at.durations.pulse_ns
        own = {pair: on * gates for pair, on in seen.on.items() if qubit in pair.names}
        cycles = {pair: n * (self.gate_ns(pair, at) + pulse_ns) for pair, n in own.items()}
        time = gates * seen.gate_ns + (pulses + ENDS * seen.ends) * pulse_ns + wait_ns
        busy = sum(own.values(), 0 * gates)
        found: dict[Term, Array] = {
            ("ends", qubit): seen.ends + 0 * gates,
            ("detuning", qubit): -TURN * (time - sum(cycles.values())),
            ("pulse", qubit): pulses + seen.ends - busy,
        }
        # How far the phase moves with each length, outside the qubit's own cycles and in all.
        idle_rate, rate = -TURN * at["detuning", qubit] + 0 * gates, 0 * gates
        for other, excess in seen.excess.items():
            term = link_of(qubit, other)
            together = sum(x for pair, x in cycles.items() if other in pair.names)
            found[term] = -TURN * excess * (time - together)
            is_partner = sum(seen.on[pair] for pair in own if other in pair.names)
            rate = rate - TURN * at[term] * excess * (1 - is_partner)
        for pair, on in seen.on.items():
            found |= self._of_gate(qubit, pair, on * gates, seen, at)
            if self.is_refresh and pair not in own:
                found["moved", pair, qubit] = on * gates * (busy == 0)
        found["tail", qubit] = sum((found["own_tail", p, qubit] for p in own), 0 * gates)
        for pair in own:  # So the qubit's tail is the mean of its gates'.
            found["own_tail", pair, qubit] = found["own_tail", pair, qubit] - found[
                "tail", qubit
            ] / len(own)
        decay = sum(
            n * (self._tails(p, seen, at, qubit, 0.01) - self._tails(p, seen, at, qubit))
            for p, n in own.items()
        )
        found["decay", qubit] = at["tail", qubit] * decay / 0.01 + 0 * gates
        if len(self.lengths.gates_ns) < len(self.region.gates):
            found["gate_ns",] = idle_rate * (gates - busy) + rate * gates
        if not self.lengths.pulse_ns:
            found["pulse_ns",] = idle_rate * (pulses - busy) + rate * pulses
        return {term: column for term, column in found.items() if column.any()}

    def nominal(self, qubit: str, seen: Exposure) -> Array:
        """The phase that perfect gates would leave."""
        return -sum(
            (
                nominal_angles(self.region.gates[pair]).phi
                * on
                * seen.span.gates
                * (np.round(2 * seen.excess[partner]) + 1)
                / 2
                for pair, on in seen.on.items()
                if qubit in pair.names
                for partner in set(pair.names) - {qubit}
            ),
            0 * seen.gate_ns,
        )

    def _of_gate(
        self, qubit: str, pair: Pair, runs: Array, seen: Exposure, at: Estimates
    ) -> dict[Term, Array]:
        if qubit not in pair.names:
            strays = [q for q in pair.names if q in seen.excess and not self._swaps(pair)]
            return {("near", pair, qubit): runs} | {
                ("stray", pair, own, qubit): -runs * seen.excess[own] for own in strays
            }
        found: dict[Term, Array] = {("own", pair, qubit): runs}
        for other, excess in seen.excess.items():
            if other in pair.names or not self._swaps(pair):
                term = ("phi", pair) if other in pair.names else ("stray", pair, qubit, other)
                found[term] = -runs * excess
        return found | {("own_tail", pair, qubit): runs * self._tails(pair, seen, at, qubit)}

    def _tails(
        self, pair: Pair, seen: Exposure, at: Estimates, qubit: str, nudge: float = 0.0
    ) -> Array:
        """A gate's mean tail in its train, over that in a settled plain train, less one."""
        gates, _, _, gap_ns, settled = seen.span
        decay_ns, pulse_ns = (
            USUAL_DECAY_NS * np.exp(at["decay", qubit] + nudge),
            at.durations.pulse_ns,
        )
        plain = np.exp(-(self.gate_ns(pair, at) + pulse_ns) / decay_ns)
        kept = np.exp(-(seen.gate_ns + pulse_ns + gap_ns) / decay_ns)
        lacking = kept**settled * (1 - kept**gates) / (1 - kept) / np.maximum(gates, 1)
        return (kept / (1 - kept) * (1 - lacking) * (1 - plain) / plain - 1) * seen.ends

    def _swaps(self, pair: Pair) -> bool:
        return swaps(self.region.gates[pair])


def link_of(qubit: str, other: str) -> Term:
    return "zz", *sorted((qubit, other))
