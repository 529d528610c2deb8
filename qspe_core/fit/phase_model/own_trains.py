"""A gate's own trains ran beside other gates: what those added, and what the trains then show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import hypot, sqrt
from typing import NamedTuple

from qspe_core.fit.phase_model.regression import Posterior
from qspe_core.fit.phase_model.terms import ENDS, TURN, Estimates, Model, Observed, Term, link_of
from qspe_core.gates import Measured, nominal_angles, swaps, wrap
from qspe_core.pairs import Pair

#: How far shuffling leaves a neighbour's mean excitation from a half.
_IMBALANCE = 0.1


class Context(NamedTuple):
    """What a layer added to each qubit's phase, in a cycle and in its gate, and to its detuning.

    `reach` is about the most that any layer, in any state, can add to a phase. `variance` is
    that of the phase in a cycle which neighbours on the equator gave the pair's own trains.
    """

    phases: tuple[Measured, ...]
    in_gate: tuple[Measured, ...]
    detunings_hz: tuple[Measured, ...]
    reach: float
    variance: float


class Equation(NamedTuple):
    """For the regression of one `qubit`."""

    qubit: str
    columns: dict[Term, float]
    value: float
    variance: float


@dataclass(frozen=True)
class OwnTrains:
    """They ran `beside` each other gate for a share of the time. `found` is of both qubits."""

    pair: Pair
    beside: Mapping[Pair, float]
    model: Model
    at: Estimates
    found: Posterior

    def equations(self, seen: Observed) -> list[Equation]:
        """Their fit has removed the swap's pull, and is as sharp as the model's own circuits."""
        pair, found, (_, zeta, _, gamma, phi) = self.pair, self.found, seen.angles
        # A leak pulls them as it does the model's deepest plain train.
        leaks = sorted(t for t in found.places if t[:2] == ("leak", pair) and not t[3])
        leak = {term: 1 / term[2] for term in leaks[-1:] if seen.is_pulled}
        pulled_phi = {("phi", pair): 1.0} | {term: -x for term, x in leak.items()}
        nominal, expected = nominal_angles(self.model.region.gates[pair]), found.of(pulled_phi)
        excess = expected.value + wrap(phi - nominal.phi - expected.value)
        rows, blur = [], 0.0
        for qubit, sign in zip(pair.names, (1, -1), strict=True):
            columns = self._columns(qubit) | {("zeta_error", pair): sign}
            columns |= {term: x / 2 for term, x in leak.items()}
            if (jump := ("jump", pair, qubit)) in found.places:
                columns[jump] = 1.0
            phase = found.of(columns).value
            phase += wrap(sign * zeta - gamma - excess / 2 - phase)
            by_states = sum((_IMBALANCE * found.of(x).value) ** 2 for x in self._conditional(qubit))
            # Those trains begin unsettled, and their first and last pulses add a phase.
            ends = {("ends", qubit): 1.0, ("tail", qubit): -2.0}
            ends["detuning", qubit] = -TURN * ENDS * self.at.durations.pulse_ns
            by_ends = (0.7 * found.of(ends).value / seen.depth) ** 2
            variance = 2 * _common_variance(seen) + by_states + by_ends + self._out_of_step(qubit)
            rows.append(Equation(qubit, columns, phase, variance))
            blur += by_states
        variance = 2 * (seen.std.phi**2 + blur)
        return rows + [Equation(qubit, pulled_phi, excess, variance) for qubit in pair.names]

    def context(self) -> Context:
        pair, found, region = self.pair, self.found, self.model.region
        phases, in_gate, detunings, reach, variance = [], [], [], 0.0, 0.0
        share = TURN * self.model.gate_ns(pair, self.at) / self._cycle
        for qubit in pair.names:
            columns = self._columns(qubit)
            others = {t: x for t, x in columns.items() if t[0] in ("near", "stray", "zz")}
            phases.append(found.of(others))
            in_gate.append(
                found.of({t: x * share if t[0] == "zz" else x for t, x in others.items()})
            )
            zz = [link_of(qubit, other) for other in self._outside(qubit)]
            detunings.append(found.of({t: 0.5 - columns.get(t, 0.0) / self._cycle for t in zz}))
            gates = (p for p in region.felt_by[qubit] if qubit not in p.names)
            near = [found.of({("near", p, qubit): 1}).value for p in gates]
            conditional = [found.of(terms).value for terms in self._conditional(qubit)]
            reach += hypot(*near, *conditional, 0)
            for other, phase in zip(self._outside(qubit), conditional, strict=True):
                busy = sum(x for gate, x in self.beside.items() if other in gate.names)
                variance += busy * (phase / 2) ** 2
        return Context(tuple(phases), tuple(in_gate), tuple(detunings), reach, variance)

    @property
    def _cycle(self) -> float:
        """What one hertz adds to a phase in a cycle."""
        return TURN * (self.model.gate_ns(self.pair, self.at) + self.at.durations.pulse_ns)

    def _columns(self, qubit: str) -> dict[Term, float]:
        seen = self.model.in_own_trains(qubit, self.pair, self.beside, self.at)
        return {t: float(x[0]) for t, x in self.model.columns(qubit, seen, self.at).items()}

    def _outside(self, qubit: str) -> list[str]:
        return [r for r in self.model.region.neighbours[qubit] if r not in self.pair.names]

    def _conditional(self, qubit: str) -> Iterator[dict[Term, float]]:
        """The conditional phase in a cycle with each neighbour outside the pair."""
        is_swap = swaps(self.model.region.gates[self.pair])
        for other in self._outside(qubit):
            stray = {} if is_swap else {("stray", self.pair, qubit, other): 1.0}
            yield {link_of(qubit, other): self._cycle} | stray

    def _out_of_step(self, qubit: str) -> float:
        """Pairs whose gates differ in length may each keep their own pace in their own trains."""
        own, variance = self.model.gate_ns(self.pair, self.at), 0.0
        for other in self.beside.keys() & set(self.model.region.felt_by[qubit]):
            phase = self.found.of({("near", other, qubit): self.beside[other]}).value
            variance += (phase * (1 - own / self.model.gate_ns(other, self.at))) ** 2
        return variance


def excess_error_of_zeta(seen: Observed) -> float:
    """Beyond that of γ. It is the same for both qubits, with opposite signs."""
    return sqrt(max(seen.std.zeta**2 - _common_variance(seen), 1e-12))


def _common_variance(seen: Observed) -> float:
    std = seen.std
    return max(min(std.zeta, std.gamma) ** 2, std.gamma**2 - std.phi**2 / 4)
