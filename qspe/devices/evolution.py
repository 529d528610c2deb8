"""What one circuit does to a virtual chip.

The noise follows Google's model: a gate, its depolarizing, and then decoherence of every qubit
for as long as the moment's longest operation.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import cirq
import cirq_google
import numpy as np
import sympy
from scipy.linalg import expm

from qspe.devices import density
from qspe.devices.chip import Chip
from qspe_core.circuits import NATIVE_GATES
from qspe_core.gates import Array, gate_unitary
from qspe_core.pairs import Pair, qubit_name

_PHYSICAL = cirq_google.PhysicalZTag()


class Step(NamedTuple):
    """A channel, and the names of the qubits that it acts on."""

    channel: Array
    qubits: tuple[str, ...]


@cache
def name_of(qubit: cirq.Qid) -> str:
    return qubit_name(str(qubit))


@cache
def _pair_of(first: cirq.Qid, second: cirq.Qid) -> Pair:
    return Pair.of(first, second)


class Evolution:
    """Turns a circuit's moments into channels, for all the points of a sweep."""

    def __init__(
        self, chip: Chip, points: Sequence[cirq.ParamResolver], random: np.random.Generator
    ) -> None:
        self._chip, self._points, self._random = chip, points, random
        self._thermal = cache(self._decoherence)
        # Hashing an operation is slow, and a deep circuit repeats the same objects.
        self._known: dict[int, Step] = {}

    def steps(self, moments: Sequence[Sequence[cirq.Operation]], qubits: set[str]) -> list[Step]:
        """The channels in order of time. The moments hold no measurements."""
        gates = [op.qubits for moment in moments for op in moment if self._drifts(op)]
        total, done = Counter(map(frozenset, gates)), Counter[frozenset]()
        steps: list[Step] = []
        for moment in moments:
            duration = max(map(self._duration, moment), default=0.0)
            waits = [op for op in moment if isinstance(op.gate, cirq.WaitGate)]
            resting = set(qubits)
            steps += self._idle_couplings(waits)
            for op in moment:
                if isinstance(op.gate, cirq.WaitGate):
                    continue
                if self._drifts(op):
                    done[key := frozenset(op.qubits)] += 1
                    step = self._two_qubit(op, done[key] / total[key])
                elif id(op) in self._known:
                    step = self._known[id(op)]
                else:
                    step = self._one_qubit(op) if len(op.qubits) == 1 else self._two_qubit(op)
                    self._known[id(op)] = step
                steps.append(Step(self._thermal(step.qubits, duration) @ step.channel, step.qubits))
                resting.difference_update(step.qubits)
            if duration:
                steps += [Step(self._thermal((name,), duration), (name,)) for name in resting]
        return steps

    def _drifts(self, op: cirq.Operation) -> bool:
        two_qubit = len(op.qubits) == 2 and not isinstance(op.gate, cirq.WaitGate)
        return two_qubit and self._chip.drift_in_circuit > 0

    def _duration(self, op: cirq.Operation) -> float:
        if isinstance(op.gate, cirq.WaitGate):
            return float(op.gate.duration.total_nanos())
        if len(op.qubits) > 1:
            return self._chip.gate_ns
        if isinstance(op.gate, cirq.ZPowGate):
            return self._chip.z_ns if _PHYSICAL in op.tags else 0.0
        return self._chip.pulse_ns

    def _decoherence(self, qubits: tuple[str, ...], duration: float) -> Array:
        noises = [self._chip.qubits[name] for name in qubits]
        each = [density.thermal(duration, noise.t1_ns, noise.tphi_ns) for noise in noises]
        return each[0] if len(each) == 1 else np.kron(*each)

    def _radians(self, exponent: Any) -> Array:
        if isinstance(exponent, sympy.Symbol):
            values = [point.param_dict.get(exponent.name) for point in self._points]
            if all(isinstance(value, float) for value in values):
                return np.pi * np.array(values)
        if isinstance(exponent, sympy.Basic):
            return np.pi * np.array([point.value_of(exponent) for point in self._points], float)
        return np.pi * np.array([exponent], float)

    def _one_qubit(self, op: cirq.Operation) -> Step:
        name, gate = name_of(op.qubits[0]), op.gate
        noise = self._chip.qubits[name]
        error, zero = noise.pulse_error, np.zeros(1)
        if isinstance(gate, cirq.ZPowGate):
            unitary = _rotation(zero, zero, self._radians(gate.exponent))
            error = noise.z_error if _PHYSICAL in op.tags else 0.0
        elif isinstance(gate, cirq.PhasedXZGate):
            exponents = gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent
            angle, axis, turn = map(self._radians, exponents)
            unitary = _rotation(angle * (1 + noise.over_rotation), axis, turn)
        else:
            resolve: Callable = cirq.resolve_parameters
            unitary = np.array([cirq.unitary(resolve(op, point)) for point in self._points])
        return Step(density.depolarizing(error, 1) @ density.from_unitary(unitary), (name,))

    def _two_qubit(self, op: cirq.Operation, progress: float = 0.0) -> Step:
        if op.gate != NATIVE_GATES[self._chip.gate]:
            raise ValueError(f"the chip cannot run {op}: its gate is {self._chip.gate}")
        pair = _pair_of(*op.qubits)
        if pair not in self._chip.couplers:
            raise ValueError(f"the chip has no coupler on {pair}")
        coupler = self._chip.couplers[pair]
        unitary = coupler.angles.unitary()
        if progress:
            theta, zeta, chi, gamma, phi = coupler.angles
            jitter = self._random.uniform(-1, 1, (3, len(self._points)))
            swap, phases = theta * (1 + jitter[0] / 10), self._chip.drift_in_circuit * progress
            unitary = gate_unitary(
                np.cos(swap) * np.exp(-1j * (zeta + phases * jitter[1])),
                np.sin(swap) * np.exp(1j * (chi + phases * jitter[2])),
                gamma,
                phi,
            )
        channel = density.depolarizing(coupler.pauli_error, 2) @ density.from_unitary(unitary)
        return Step(channel, (pair.a, pair.b))

    def _idle_couplings(self, waits: Sequence[cirq.Operation]) -> Iterator[Step]:
        waiting = {name_of(qubit): self._duration(op) for op in waits for qubit in op.qubits}
        for pair, idle in self._chip.idle_couplings.items() if waiting else ():
            if pair.a in waiting and pair.b in waiting:
                hamiltonian = np.diag([0, -0.5, 0.5, 0]) * idle.detuning_hz
                hamiltonian[1, 2] = hamiltonian[2, 1] = idle.coupling_hz
                seconds = 1e-9 * min(waiting[pair.a], waiting[pair.b])
                unitary = expm(-2j * np.pi * seconds * hamiltonian)
                yield Step(density.from_unitary(unitary), (pair.a, pair.b))


def _rotation(angle: Array, axis: Array, turn: Array) -> Array:
    """A rotation about an equatorial axis, and then one about Z."""
    cos, flip = np.cos(angle / 2), -1j * np.sin(angle / 2)
    tilt, phase = np.exp(1j * axis), np.exp(1j * turn)
    entries = np.broadcast_arrays(cos, flip / tilt, flip * tilt * phase, cos * phase)
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)
