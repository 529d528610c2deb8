"""Two transmons in the laboratory's frame, as Cirq's qutrits. It reads only a chip's numbers.

A virtual Z does nothing to the state here: it only shifts the phase of later pulses.
"""

from functools import cache
from itertools import product
from math import pi

import cirq
import numpy as np
from scipy.linalg import block_diag, expm

from tests.backends.trains import PAIR, TAG

QUTRITS = cirq.LineQid.range(2, dimension=3)
ONE, LEVELS = np.eye(3), np.arange(3)
#: The excitations of a and of b in each of the nine states, and the places of 00, 01, 10 and 11.
N, QUBITS = np.indices((3, 3)).reshape(2, 9), np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
PER_HZ_NS = 2e-9 * pi


class Kraus(cirq.Gate):
    def __init__(self, operators):
        self.operators = operators

    def _qid_shape_(self):
        return (3,) * (len(self.operators[0]) // 9 + 1)

    def _kraus_(self):
        return self.operators


def turned(radians):
    return np.diag(np.exp(1j * radians))


@cache
def decoherence(noise, nanos):
    """Lindblad's equation. The two decays differ in frequency, so each has its own operator."""
    jumps = [np.outer(ONE[n - 1], ONE[n]) * np.sqrt(n / noise.t1_ns) for n in (1, 2)]
    jumps.append(np.diag(LEVELS) * np.sqrt(2 / noise.tphi_ns))
    rates = sum(np.kron(j, j) - (np.kron(j.T @ j, ONE) + np.kron(ONE, j.T @ j)) / 2 for j in jumps)
    return Kraus(cirq.superoperator_to_kraus(expm(rates * nanos), atol=1e-14))


def depolarizing(pauli_error):
    mixing = [block_diag(cirq.unitary(p) / 2, 0) for p in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
    mixing.append(np.diag([0, 0, 1.0]))
    mixed = pauli_error * 16 / 15
    both = [np.sqrt(mixed) * np.kron(a, b) for a, b in product(mixing, mixing)]
    return Kraus([np.sqrt(1 - mixed) * np.eye(9), *both])


class QutritLab:
    """One run of a circuit on `PAIR`, with each qubit's frequency higher by `offsets_hz`."""

    def __init__(self, chip, offsets_hz=(0, 0)):
        self.chip, self.coupler = chip, chip.couplers[PAIR]
        self.noises = [chip.qubits[name] for name in (PAIR.a, PAIR.b)]
        self.drives_hz = np.array([chip.stack.frequencies_hz[name] for name in (PAIR.a, PAIR.b)])
        self.offsets = PER_HZ_NS * np.array(offsets_hz) @ N
        self.now, self.virtual, self.gate_times = 0.0, np.zeros(2), []

    def each(self, field):
        return np.array([getattr(noise, field) for noise in self.noises])

    def bare(self, nanos):
        """The phases that transmons at their drives' frequencies lose in this time."""
        return PER_HZ_NS * nanos * (self.drives_hz @ N + self.each("anharmonicity_hz") @ (N == 2))

    def chances(self, circuit):
        """Those of the nine outcomes, as a readout of three levels gives them."""
        steps = []
        for moment in circuit[:-1]:
            is_gate = len(moment.operations[0].qubits) == 2
            unitary, nanos = self.gate(*moment) if is_gate else self.one_qubit_moment(moment)
            steps.append(cirq.MatrixGate(unitary, qid_shape=(3, 3)).on(*QUTRITS))
            if is_gate:
                steps.append(depolarizing(self.coupler.pauli_error).on(*QUTRITS))
            steps += [
                decoherence(n, nanos).on(q) for n, q in zip(self.noises, QUTRITS, strict=True)
            ]
            self.now += nanos
        start = np.kron(*(np.diag([1 - p, p, 0j]) for p in self.each("thermal_population")))
        simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
        state = simulator.simulate(cirq.Circuit(steps), initial_state=start).final_density_matrix
        reading = [
            [[1 - up, down, down], [up, 0.98 * (1 - down), 0.04 * (1 - down)],
             [0, 0.02 * (1 - down), 0.96 * (1 - down)]]
            for up, down in self.each("misread")
        ]  # fmt: skip
        return np.kron(*reading) @ state.diagonal().real

    def gate(self, op):
        """A flux pulse is one fixed matrix, apart from its tail and a swap that is matched."""
        chip, (axis, phase) = self.chip, self.coupler.leakage_phases
        swap = np.eye(9, dtype=complex)
        swap[QUBITS] = cirq.unitary(cirq.PhasedFSimGate(*self.coupler.angles))
        tag_counts = TAG in op.tags and not chip.stack.ignore_tags
        if chip.gate != "cz" or chip.stack.shared_frames or tag_counts:
            frames = turned(self.bare(self.now) + self.virtual @ N)
            swap = frames.conj() @ swap @ frames
        side = self.drives_hz.argmax()
        coupling = np.zeros((9, 9), complex)
        coupling[(6, 2)[side], 4] = np.arcsin(np.sqrt(self.coupler.leakage)) * np.exp(1j * axis)
        leak = turned(phase * (N[side] == 2)) @ expm(-1j * (coupling + coupling.conj().T))
        tails = sum(
            self.each("tail") * np.exp((then - self.now) / self.each("tail_ns"))
            for then in self.gate_times
        ) + np.zeros(2)
        half = turned((tails @ N - self.offsets * chip.gate_ns) / 2)
        inner = np.array(chip.stack.inner_zs[PAIR])
        self.virtual = self.virtual + inner
        self.gate_times.append(self.now)
        return turned(
            -self.bare(chip.gate_ns) - inner @ N
        ) @ half @ swap @ leak @ half, chip.gate_ns

    def one_qubit_moment(self, moment):
        chip, nanos = self.chip, 0.0
        drives, physical, virtual = np.zeros((2, 3, 3), complex), np.zeros(2), np.zeros(2)
        for op in moment:
            side, gate = PAIR.qubits.index(op.qubits[0]), op.gate
            if isinstance(gate, cirq.WaitGate):
                nanos = max(nanos, gate.duration.total_nanos())
            elif isinstance(gate, cirq.PhasedXZGate):
                nanos = max(nanos, chip.pulse_ns)
                drives[side, :2, :2] = self.drive(side, gate)
                physical[side], virtual[side] = self.noises[side].pulse_phase, pi * gate.z_exponent
            elif TAG in op.tags and not chip.stack.virtual_z:
                nanos, physical[side] = max(nanos, chip.z_ns), pi * gate.exponent
            else:
                virtual[side] = pi * gate.exponent
        rates = PER_HZ_NS * (self.each("detuning_hz") @ N + self.coupler.zz_hz * N[0] * N[1])
        rates, pulsed = rates + self.offsets, min(nanos, chip.pulse_ns)
        pulses = np.kron(drives[0], ONE) + np.kron(ONE, drives[1]) + np.diag(rates * pulsed)
        self.virtual = self.virtual + virtual
        rest = physical @ N - rates * (nanos - pulsed) - self.bare(nanos)
        return turned(rest) @ expm(-1j * pulses), nanos

    def drive(self, side, gate):
        """The pulse's generator, at the phase that its carrier has reached."""
        noise, angle = self.noises[side], pi * gate.x_exponent
        carrier = PER_HZ_NS * self.drives_hz[side] * self.now + self.virtual[side]
        axis = pi * (gate.axis_phase_exponent + (angle < 0)) - carrier
        x, y, z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
        along = np.cos(noise.tilt) * (np.cos(axis) * x + np.sin(axis) * y) + np.sin(noise.tilt) * z
        return abs(angle) * (1 + noise.over_rotation) / 2 * along
