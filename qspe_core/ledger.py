"""The Z phases that qubits gather as time passes and gates run."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import exp, expm1, pi
from typing import NamedTuple

import numpy as np

from qspe_core.compensation import corrections
from qspe_core.gates import Angles, wrap

_RADIANS_PER_HZ_NS = 2 * pi * 1e-9


class QubitTiming(NamedTuple):
    """One qubit, as one of its pairs measured it.

    |1⟩ gains exp(−2πi·detuning·t), and exp(i·tail) in each gate of a train that has settled.
    """

    detuning_hz: float
    detuning_hz_std: float | None
    tail: float
    tail_ns: float


class PairTiming(NamedTuple):
    """A gate that does not swap, and its qubits by name, in the order that `alone` has them."""

    gate: str
    alone: Angles
    qubits: dict[str, QubitTiming]
    zz_hz: float
    gate_ns: float
    pulse_ns: float
    #: Of the lengths that were measured.
    gate_ns_std: float | None = None
    pulse_ns_std: float | None = None


def mean_detuning_hz(readings: Sequence[QubitTiming]) -> float:
    """Weighted by precision, if each has an error.

    >>> round(mean_detuning_hz([QubitTiming(100, 1, 0, 50), QubitTiming(200, 2, 0, 50)]))
    120
    """
    weights = [each.detuning_hz_std**-2 for each in readings if each.detuning_hz_std]
    values = [each.detuning_hz for each in readings]
    return float(np.average(values, weights=weights if len(weights) == len(values) else None))


class Ledger:
    """The angle of the diag(1, e^{it}) that each qubit is owed. Times are in ns, and never fall.

    Idling costs nothing here: a qubit is owed its rate × the time, plus a balance.
    """

    def __init__(self, pairs: Iterable[PairTiming], qubits: Collection[str]) -> None:
        readings: dict[str, list[QubitTiming]] = defaultdict(list)
        zz_hz: dict[str, float] = defaultdict(float)
        for pair in pairs:
            for qubit, reading in pair.qubits.items():
                readings[qubit].append(reading)
                if all(each in qubits for each in pair.qubits):  # Else the partner stays in |0⟩.
                    zz_hz[qubit] += pair.zz_hz
        self._detuning_hz = {q: mean_detuning_hz(readings[q]) if readings[q] else 0 for q in qubits}
        self._rate = {q: _rate(self._detuning_hz[q], zz_hz[q]) for q in qubits}
        self._balance = dict.fromkeys(qubits, 0.0)
        self._trains = {q: _Tails(each.tail_ns for each in readings[q]) for q in qubits}

    def settle(self, qubit: str, time: float) -> float:
        """What the qubit has come to be owed by this time, since it was last settled."""
        owed = self._rate[qubit] * time + self._balance[qubit]
        self._balance[qubit] -= owed
        return wrap(owed)

    def gate(self, pair: PairTiming, start: float) -> None:
        period = pair.gate_ns + pair.pulse_ns
        alone = corrections(pair.alone, pair.gate).after
        for (qubit, reading), angle in zip(pair.qubits.items(), alone, strict=True):
            # Each earlier gate adds A·exp(−t/τ), and those of an endless train add up to `tail`.
            tau = reading.tail_ns
            tail = (
                reading.tail * -expm1(-period / tau) * self._trains[qubit].at(start - period, tau)
            )
            self._balance[qubit] += angle - tail
        self.uncorrected_gate(pair.qubits, start, pair.gate_ns, pair.zz_hz)

    def uncorrected_gate(
        self, qubits: Iterable[str], start: float, gate_ns: float, zz_hz: float = 0
    ) -> None:
        """A gate leaves a tail, and the pair's detunings and ZZ are part of it while it runs."""
        for qubit in qubits:
            self._balance[qubit] -= _rate(self._detuning_hz[qubit], zz_hz) * gate_ns
            self._trains[qubit].add(start)


def _rate(detuning_hz: float, zz_hz: float) -> float:
    """Half of the ZZ on each qubit gives the best fidelity, as half of δφ does."""
    return _RADIANS_PER_HZ_NS * (detuning_hz + zz_hz / 2)


class _Tails:
    """One qubit's gates so far, as a running sum for each decay time."""

    def __init__(self, taus: Iterable[float]) -> None:
        self._latest = -np.inf
        self._sums = dict.fromkeys(taus, 0.0)

    def at(self, time: float, tau: float) -> float:
        """Σ exp(−(time − start)/τ)."""
        return self._sums[tau] * exp((self._latest - time) / tau)

    def add(self, start: float) -> None:
        self._sums = {tau: self.at(start, tau) + 1 for tau in self._sums}
        self._latest = start
