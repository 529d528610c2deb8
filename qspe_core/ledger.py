"""The Z phases that qubits gather as a circuit runs, beyond what each gate's own Zs remove."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import erfc, exp, expm1, pi, sqrt
from typing import NamedTuple

_RADIANS_PER_HZ_NS = 2 * pi * 1e-9
#: The share of the terms that are kept although they are zero.
_FALSE_DISCOVERIES = 0.01
#: An angle under this is rounding, and gets no rotation.
_NEGLIGIBLE = 1e-12


class Tail(NamedTuple):
    """|1⟩ gains exp(i·settled) in each gate of a plain train that has settled."""

    settled: float = 0.0
    decay_ns: float = 100.0


@dataclass(frozen=True)
class QubitTerms:
    """|1⟩ gains exp(−2πi·detuning·t), as a mean over the neighbours' states."""

    detuning_hz: float = 0.0
    zz_hz: Mapping[str, float] = field(default_factory=dict)
    pulse_phase: float = 0.0


@dataclass(frozen=True)
class GateTerms:
    """The gate's own Zs hold its qubits' `tails`, and their `held_hz` for one plain cycle.

    `neighbours` are the phases that it adds to others. `strays` are by its qubit and the other.
    """

    nanos: float
    tails: Mapping[str, Tail]
    held_hz: Mapping[str, float]
    neighbours: Mapping[str, float] = field(default_factory=dict)
    strays: Mapping[tuple[str, str], float] = field(default_factory=dict)


def clear_of_zero(figures: Sequence[tuple[float | None, float | None]]) -> list[float]:
    """Values and their errors, with 0 for those that are consistent with it.

    The bar is Benjamini and Hochberg's (J. R. Stat. Soc. B 57, 289): about four errors among a
    hundred terms of which few are real, and 2.6 where most are.

    >>> clear_of_zero([(0.03, 0.002), (0.004, 0.002), (None, None)])
    [0.03, 0.0, 0.0]
    """
    chances = [erfc(abs(x) / std / sqrt(2)) if x and std else float(not x) for x, std in figures]
    ranked = enumerate(sorted(chances), 1)
    bar = max(
        (p for rank, p in ranked if p <= _FALSE_DISCOVERIES * rank / len(chances)), default=-1
    )
    return [x if x and p <= bar else 0.0 for (x, _), p in zip(figures, chances, strict=True)]


class Ledger:
    """The angle of the diag(1, e^{it}) that each qubit is owed. Times are in ns, and never fall.

    A qubit that is not `present` stays in |0⟩. One that is starts there, where a phase has no
    effect, so it is owed nothing before its first operation or after a readout.
    """

    def __init__(
        self, qubits: Mapping[str, QubitTerms], present: Collection[str], pulse_ns: float
    ) -> None:
        self._terms = {q: qubits.get(q, QubitTerms()) for q in present}
        self._pulse_ns, self._coherent = pulse_ns, set[str]()
        # Half of a ZZ on each qubit gives the best fidelity, as half of δφ does.
        self._rate = {
            q: _RADIANS_PER_HZ_NS
            * (own.detuning_hz - sum(x for r, x in own.zz_hz.items() if r not in present) / 2)
            for q, own in self._terms.items()
        }
        #: Idling costs nothing here: a qubit is owed its rate × the time, plus this.
        self._balance = dict.fromkeys(present, 0.0)
        self._starts: dict[str, list[float]] = {q: [] for q in present}
        self._steady: dict[int, list[tuple[str, float]]] = {}

    def settle(self, qubit: str, time: float) -> float | None:
        """What the qubit has come to be owed by this time; None if it is in 0 or 1."""
        gathered = self._rate[qubit] * time
        owed, self._balance[qubit] = gathered + self._balance[qubit], -gathered
        if qubit not in self._coherent:
            return None
        return pi - (pi - owed) % (2 * pi) if abs(owed) > _NEGLIGIBLE else 0.0

    def touch(self, qubit: str, time: float) -> None:
        """By what commutes with Z."""
        if qubit not in self._coherent:
            self.settle(qubit, time)
            self._coherent.add(qubit)

    def pulse(self, qubit: str, start: float, nanos: float) -> float | None:
        """What to turn the qubit by before it. The pulse's own time goes half to each side."""
        owed = self.mix(qubit, start + nanos / 2)
        self._balance[qubit] -= self._terms[qubit].pulse_phase
        return owed

    def mix(self, qubit: str, time: float) -> float | None:
        """By anything else that does not commute with Z."""
        owed = self.settle(qubit, time)
        self._coherent.add(qubit)
        return owed

    def read(self, qubit: str, time: float) -> float | None:
        owed = self.settle(qubit, time)
        self._coherent.discard(qubit)
        return owed

    def gate(self, gate: GateTerms, start: float) -> None:
        if id(gate) not in self._steady:
            self._steady[id(gate)] = self._steady_part(gate)
        for qubit, tail in gate.tails.items():
            self.touch(qubit, start)
            if tail.settled:
                self._balance[qubit] -= self._tail(qubit, tail, gate.nanos + self._pulse_ns, start)
            self._starts[qubit].append(start)
        for qubit, angle in self._steady[id(gate)]:
            self._balance[qubit] += angle

    def _steady_part(self, gate: GateTerms) -> list[tuple[str, float]]:
        found = [(q, -angle) for q, angle in gate.neighbours.items() if q in self._terms]
        found += [(q, -x / 2) for (q, other), x in gate.strays.items() if other not in self._terms]
        for qubit, hertz in gate.held_hz.items():
            cycle = _RADIANS_PER_HZ_NS * hertz * (gate.nanos + self._pulse_ns)
            found.append(
                (qubit, gate.tails[qubit].settled + self._terms[qubit].pulse_phase - cycle)
            )
        return found

    def _tail(self, qubit: str, tail: Tail, period_ns: float, start: float) -> float:
        """Each earlier gate adds A·exp(−t/τ), and those of an endless train add up to `settled`."""
        left = 0.0
        for earlier in reversed(self._starts[qubit]):
            left += (each := exp((earlier + period_ns - start) / tail.decay_ns))
            if each < _NEGLIGIBLE:
                break
        return tail.settled * -expm1(-period_ns / tail.decay_ns) * left
