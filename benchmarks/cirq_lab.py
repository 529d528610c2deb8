"""Truth from outside the project: noisy pairs built from Cirq's own gates and channels.

Nothing here shares code with the estimator's model or with the virtual device.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product

import cirq
import numpy as np
import sympy
from numpy.polynomial.legendre import leggauss

from qspe_core import measure
from qspe_core.gates import Angles, idle_phase, nominal_angles, wrap

PULSE_NS, GATE_NS = 25, 32


@dataclass
class NoisyPair:
    """`depolarizing` is the share of the state that one gate replaces by the mixed state."""

    angles: Angles
    depolarizing: float = 0.0
    t1_ns: tuple = (np.inf, np.inf)
    tphi_ns: tuple = (np.inf, np.inf)
    misread: tuple = ((0, 0), (0, 0))
    over_rotation: tuple = (0, 0)
    #: The chance that both bits flip together.
    joint_misread: float = 0.0
    coupling_hz: float = 0.0
    detuning_hz: float = 0.0
    #: How far ζ moves, at an even pace, while the pair gives this many shots.
    drift: tuple = (0.0, 1)
    #: The paper's drift, anew in each shot: gate j of d has θ off by up to a tenth, and ζ and χ by
    #: up to this times j/d.
    jitter: float = 0.0
    shots_given: int = field(default=0, repr=False)


def realistic_pair(random, angles, **changes):
    """A pair with noise like that of today's superconducting chips."""
    noise = {
        "depolarizing": random.uniform(2.4e-3, 8.3e-3),
        "t1_ns": tuple(random.uniform(20e3, 70e3, 2)),
        "tphi_ns": tuple(random.uniform(30e3, 90e3, 2)),
        "misread": tuple((random.uniform(0.002, 0.01), random.uniform(0.01, 0.04)) for _ in "ab"),
    }
    return NoisyPair(angles, **noise | changes)


def random_gate(random, gate="cz", theta=(0.001, 0.07), phases=0.1):
    """A gate whose θ is off by an amount in this range, and its phases by up to `phases`."""
    nominal, error = nominal_angles(gate), random.uniform(*theta)
    sign = {"chi": 1, "zeta": -1}.get(idle_phase(gate)) or random.choice([-1, 1])
    zeta, chi, gamma, phi = random.uniform(-phases, phases, 4)
    if idle_phase(gate) == "chi":
        chi = random.uniform(-np.pi, np.pi)
    return Angles(*map(float, np.add(nominal, (sign * error, zeta, chi, gamma, phi))))


def calibrate(pair, design, random):
    """The counts that a design gives on one pair."""
    qubits = tuple(cirq.LineQubit.range(2))
    return measure(CirqLab({qubits: pair}, random), *qubits, design)


def sampled_signal(depths, omegas, angles, shots, random, repeats):
    """h [repeat, circuit] of a gate with this (θ, ζ, χ), with sampling noise only."""
    gate = cirq.unitary(cirq.PhasedFSimGate(*angles))[1:3, 1:3]
    rows = [
        np.linalg.matrix_power(cirq.unitary(cirq.rz(-2 * omega)) @ gate, depth)[0]
        for depth, omega in np.broadcast(depths, omegas)
    ]
    chances = np.abs(np.array(rows) @ [[1, 1], [1, 1j]]) ** 2 / 2
    seen = random.binomial(shots, chances.clip(0, 1), (repeats, *chances.shape)) / shots
    return (seen - 0.5) @ [1, 1j]


def foreign_rows(pair, random, depth=10, shots=10_000):
    """A counts file's rows, without the pair's name, from a lab that prepares perfect states."""
    qubits = tuple(cirq.LineQubit.range(2))
    noise = noise_circuit(pair, qubits, GATE_NS + PULSE_NS, pair.depolarizing)._superoperator_()
    gate = noise @ _superoperator(cirq.unitary(cirq.PhasedFSimGate(*pair.angles)))
    readout = np.kron(*([[1 - up, up], [down, 1 - down]] for up, down in pair.misread))
    rows = [[0, 0.0, f"basis_{n:02b}", *random.multinomial(shots, readout[n])] for n in range(4)]
    for omega in np.arange(2 * depth - 1) * np.pi / (2 * depth - 1):
        turn = _superoperator(np.kron(cirq.unitary(cirq.rz(-2 * omega)), np.eye(2)))
        circuit = np.linalg.matrix_power(turn @ gate, depth)
        for prep, ket in (("plus", [0, 1, 1, 0]), ("plus_i", [0, 1, 1j, 0])):
            chances = (circuit @ np.kron(ket, np.conj(ket)) / 2)[::5].real.clip(0) @ readout
            rows.append([depth, float(omega), prep, *random.multinomial(shots, chances)])
    return rows


def errors(estimated, truth):
    return np.array([wrap(value - true) for value, true in zip(estimated, truth, strict=True)])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


class CirqLab(cirq.Sampler):
    """Samples circuits on disjoint pairs, given as {(a, b): NoisyPair}."""

    def __init__(self, pairs, seed=0):
        self.pairs, self.random = pairs, np.random.default_rng(seed)
        self.calls = 0
        self._channels, self._latest = {}, (None, None, None)

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        points = list(cirq.to_resolvers(params))
        results = [{} for _ in points]
        for readout in program[-1]:
            pair = self.pairs[readout.qubits]
            for point, result in zip(points, results, strict=True):
                chances = self.chances(program, point, readout.qubits, repetitions)
                outcomes = self.random.choice(4, size=repetitions, p=chances)
                result[readout.gate.key] = np.array([outcomes >> 1, outcomes & 1], np.int8).T
                pair.shots_given += repetitions
        return [
            cirq.ResultDict(params=point, measurements=result)
            for point, result in zip(points, results, strict=True)
        ]

    def chances(self, program, point, qubits, repetitions=0):
        """The exact chances of 00, 01, 10 and 11, from Cirq's unitaries and Kraus operators."""
        pair, state, known = self.pairs[qubits], np.eye(16)[0], {}
        drift = pair.drift[0] * ((pair.shots_given + repetitions / 2) / pair.drift[1] - 0.5)
        if self._latest[0] is not program or self._latest[1] != qubits:
            # Slicing moments is slow, and every point of a sweep has the same ones.
            own = [[op for op in moment if op.qubits[0] in qubits] for moment in program[:-1]]
            self._latest = program, qubits, own
        moments = self._latest[2]
        gates = np.cumsum([len(ops[0].qubits) == 2 for ops in moments])
        for ops, done in zip(moments, gates, strict=True):
            if pair.jitter and len(ops[0].qubits) == 2:
                gate = mean_gate(pair.angles, pair.jitter * done / gates[-1])
                state = self._noise(qubits, GATE_NS, pair.depolarizing) @ gate @ state
                continue
            key = tuple(map(id, ops))
            if key not in known:
                known[key] = self._moment(ops, point, qubits, drift)
            state = known[key] @ state
        readout = np.kron(*([[1 - up, up], [down, 1 - down]] for up, down in pair.misread))
        chances = np.clip(state[::5].real, 0, None) @ readout
        chances += pair.joint_misread * (chances[::-1] - chances)
        return chances / chances.sum()

    def _moment(self, ops, point, qubits, drift):
        pair = self.pairs[qubits]
        if isinstance(ops[0].gate, cirq.WaitGate):
            nanos = ops[0].gate.duration.total_nanos()
            return self._noise(qubits, nanos, 0) @ _superoperator(_idle(pair, nanos))
        if len(ops[0].qubits) == 2:
            angles = pair.angles._replace(zeta=pair.angles.zeta + drift)
            return self._noise(qubits, GATE_NS, pair.depolarizing) @ _gate_channel(angles)
        factors = [np.eye(2), np.eye(2)]
        for op in ops:
            side, gate = qubits.index(op.qubits[0]), op.gate
            if isinstance(gate, cirq.PhasedXZGate):
                angle, axis = (
                    point.param_dict[x.name] if isinstance(x, sympy.Symbol) else x
                    for x in (gate.x_exponent, gate.axis_phase_exponent)
                )
                factors[side] = _pulse(angle * (1 + pair.over_rotation[side]), axis)
            else:
                factors[side] = cirq.unitary(cirq.resolve_parameters(gate, point))
        return self._noise(qubits, PULSE_NS, 0) @ _superoperator(np.kron(*factors))

    def _noise(self, qubits, nanos, depolarizing):
        if (key := (qubits, nanos, depolarizing)) not in self._channels:
            circuit = noise_circuit(self.pairs[qubits], qubits, nanos, depolarizing)
            self._channels[key] = circuit._superoperator_()
        return self._channels[key]


def noise_circuit(pair, qubits, nanos, depolarizing):
    return cirq.Circuit(
        cirq.depolarize(depolarizing * 15 / 16, n_qubits=2).on(*qubits),
        [
            [
                cirq.amplitude_damp(1 - np.exp(-nanos / t1)).on(qubit),
                cirq.phase_damp(1 - np.exp(-2 * nanos / tphi)).on(qubit),
            ]
            for qubit, t1, tphi in zip(qubits, pair.t1_ns, pair.tphi_ns, strict=True)
        ],
    )


def _superoperator(unitary):
    return np.einsum("ab,cd->acbd", unitary, unitary.conj()).reshape(16, 16)


@lru_cache(1024)
def _pulse(angle, axis):
    return cirq.unitary(cirq.PhasedXPowGate(exponent=angle, phase_exponent=axis))


@lru_cache
def _gate_channel(angles):
    return _superoperator(cirq.unitary(cirq.PhasedFSimGate(*angles)))


@lru_cache
def mean_gate(angles, reach):
    mean, (theta, zeta, chi, gamma, phi) = 0, angles
    for (x, u), (y, v), (z, w) in product(np.transpose(leggauss(3)), repeat=3):
        gate = cirq.PhasedFSimGate(
            theta * (1 + x / 10), zeta + reach * y, chi + reach * z, gamma, phi
        )
        mean += u * v * w / 8 * _superoperator(cirq.unitary(gate))
    return mean


def _idle(pair, nanos):
    a, b = cirq.LineQubit.range(2)
    swap = pair.coupling_hz * (cirq.X(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b)) / 2
    detuning = pair.detuning_hz * (cirq.Z(b) - cirq.Z(a)) / 4
    energies, states = np.linalg.eigh((swap + detuning).matrix([a, b]))
    return states * np.exp(-2j * np.pi * energies * nanos * 1e-9) @ states.conj().T
