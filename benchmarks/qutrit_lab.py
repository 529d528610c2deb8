"""The laboratory's transmons again, with a third level and all that makes phases hang on timing.

It reads circuits as `transmon_lab` does. Nothing here shares code with an estimator or with the
virtual device.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import inf, pi

import cirq
import numpy as np
from scipy.linalg import expm

from benchmarks.transmon_lab import draw_slips, first_drives, read_moments
from qspe_core.gates import Angles

#: Radians for each hertz and nanosecond.
_TURN = 2e-9 * pi
#: A rule for a Gaussian in the plane that is exact to degree 5 (Stroud's, on a hexagon).
_HEXAGON = 2 * np.exp(1j * pi * np.arange(6) / 3)
_NODES = np.vstack([[0, 0], np.column_stack([_HEXAGON.real, _HEXAGON.imag])])
_WEIGHTS = np.array([1 / 2, *[1 / 12] * 6])


@dataclass(frozen=True)
class Physics:
    """What a pair has beyond a `NoisyPair`, whose angles are then those of the gate alone."""

    detuning_hz: tuple = (0.0, 0.0)
    zz_hz: float = 0.0
    #: An earlier gate, begun t ago, adds tail·exp(−t/τ) to each qubit's phase in this one.
    tail: tuple = (0.0, 0.0)
    tail_ns: tuple = (100.0, 100.0)
    #: The chance that a gate takes |11⟩ to level 2 of the `leaking` qubit, 0 for a and 1 for b.
    leakage: float = 0.0
    leaking: int = 0
    anharmonicity_hz: float = -230e6
    #: The phase of that level in a gate, and the phase of the amplitude that leaks.
    leak_phases: tuple = (0.0, 0.0)
    t2_star_ns: float = inf
    thermal: float = 0.0
    reads_level_2: bool = False
    #: False makes pulses instantaneous, with their moment's phases after them.
    finite_pulses: bool = True


def true_figures(pair, stack, physics):
    """The columns that a perfect measurement would publish."""
    period, angles = stack.gate_ns + stack.pulse_ns, pair.angles
    tails = np.array(physics.tail) / np.expm1(period / np.array(physics.tail_ns))
    a, b = tails - _TURN * np.array(physics.detuning_hz) * stack.pulse_ns
    cycle = Angles(0, (a - b) / 2, 0, -(a + b) / 2, _TURN * physics.zz_hz * stack.pulse_ns)
    return {
        **Angles(*np.add(angles, cycle))._asdict(),
        **{f"{name}_alone": getattr(angles, name) for name in ("zeta", "gamma", "phi")},
        **dict(zip(("detuning_a_hz", "detuning_b_hz"), physics.detuning_hz, strict=True)),
        **dict(zip(("tail_a", "tail_b"), tails, strict=True)),
        "zz_hz": physics.zz_hz,
        "leakage": physics.leakage,
    }


class QutritLab(cirq.Sampler):
    """Samples circuits on disjoint pairs, given as {(a, b): (NoisyPair, Stack, Physics)}."""

    def __init__(self, pairs, seed=0):
        self.pairs, self.random = pairs, np.random.default_rng(seed)

    def run_sweep(self, program, params, repetitions=1):
        points, levels = list(cirq.to_resolvers(params)), {}
        for readout in program[-1]:
            edges = self.chances(program, points, readout.qubits).cumsum(axis=1)
            draws = self.random.random((len(points), repetitions))
            outcomes = sum((draws >= edges[:, [k]]).view(np.int8) for k in range(8))
            levels[readout.gate.key] = np.stack(np.divmod(outcomes, 3), axis=-1)
        return [
            cirq.ResultDict(params=point, measurements={key: levels[key][k] for key in levels})
            for k, point in enumerate(points)
        ]

    def chances(self, program, points, qubits):
        """The exact chances [point, 3·a + b] of each reading."""
        run = self.run(program, points, qubits)
        pair, _, physics = self.pairs[qubits]
        each = [
            np.array([[1 - up, up, 0], [down, 1 - down, 0], [down / 4, 1 - down / 4, 0]])
            for up, down in pair.misread
        ]
        for confusion in each if physics.reads_level_2 else ():
            confusion[1:] += np.array([[0, -0.01, 0.01], [0, -0.94, 0.94]])
        readout = np.kron(*(m[:size] for m, size in zip(each, run.sizes, strict=True)))
        chances = np.einsum("pii->pi", run.mean_state()).real.clip(0) @ readout
        return chances / chances.sum(axis=1, keepdims=True)

    def run(self, program, points, qubits):
        pair, stack, physics = self.pairs[qubits]
        moments = read_moments(program, points, qubits, stack)
        offsets_hz = self.random.normal(0, stack.scatter_hz, (len(points), 2))
        slips = draw_slips(stack, len(points), self.random)
        run = _Run(pair, stack, physics, offsets_hz, *slips)
        run.drives = first_drives(stack, stack.frequencies_hz, moments)
        for moment in moments:
            run.play(moment)
        return run


class _Run:
    """Density matrices [node, point, row, column] in the laboratory, and the drives' phases."""

    def __init__(self, pair, stack, physics, offsets_hz, slips, slip_weights):
        self.pair, self.stack, self.physics = pair, stack, physics
        self.sizes = tuple(2 + (physics.leakage > 0 and q == physics.leaking) for q in (0, 1))
        self.levels = np.array(list(product(*map(range, self.sizes))))
        slow = physics.t2_star_ns < inf
        nodes, weights = (_NODES, _WEIGHTS) if slow else (_NODES[:1], np.ones(1))
        self.slips = np.tile(slips[..., None] * [1, 0], (len(nodes), 1, 1))
        nodes, self.weights = nodes.repeat(len(slips), axis=0), np.kron(weights, slip_weights)
        self.noise_hz = offsets_hz + nodes[:, None] * 2**0.5 / (_TURN * physics.t2_star_ns)
        start = np.prod(np.array([1 - physics.thermal, physics.thermal, 0])[self.levels], axis=1)
        self.state = np.diag(start + 0j) * np.ones((*self.noise_hz.shape[:2], 1, 1))
        self.drives, self.tails = np.zeros_like(offsets_hz), np.zeros(2)
        self.inner = np.array(stack.inner_zs) + self._turned(stack.gate_ns)
        self.flux = np.exp(-1j * self.levels @ self.inner)[:, None] * self._gate_alone()

    def mean_state(self):
        """In the drives' frames."""
        turn = np.exp(1j * (self.drives + self.slips) @ self.levels.T)
        return np.tensordot(self.weights, self.state * turn[..., None] / turn[..., None, :], 1)

    def play(self, moment):
        nanos, gated = moment.nanos, moment.kind == "gate"
        if gated:
            lead = moment.matched * (self.drives - self.drives[:, 1:])
            self._phase(lead @ self.levels.T)
            self._apply(self.flux)
            after = self.tails - lead - _TURN * self.noise_hz * moment.own_ns
            self._phase(after @ self.levels.T)
            self.drives, self.tails = self.drives + self.inner, self.tails + self.physics.tail
            self._rest(nanos - moment.own_ns)
        else:
            angles, axes, physical, virtual = moment.turns
            before = nanos / 2 * (self.physics.finite_pulses and angles.any())
            self._rest(before)
            if angles.any():
                self._pulses(angles, axes, 2 * before)
            self._rest(nanos - before, physical)
            self.drives = self.drives + virtual
        self.tails = self.tails * np.exp(-nanos / np.array(self.physics.tail_ns))
        pair = self.pair
        noise = _noise(self.sizes, nanos, pair.depolarizing * gated, pair.t1_ns, pair.tphi_ns)
        self.state = (self.state.reshape(-1, len(noise)) @ noise.T).reshape(self.state.shape)

    def _gate_alone(self):
        place = {tuple(level): index for index, level in enumerate(self.levels)}
        qubits = [place[level] for level in product((0, 1), repeat=2)]
        gate = np.eye(len(place), dtype=complex)
        gate[np.ix_(qubits, qubits)] = cirq.unitary(cirq.PhasedFSimGate(*self.pair.angles))
        if self.physics.leakage:
            own, axis = np.exp(1j * np.array(self.physics.leak_phases))
            stay, leak = np.sqrt([1 - self.physics.leakage, self.physics.leakage])
            both = [place[1, 1], place[(0, 2) if self.physics.leaking else (2, 0)]]
            block = np.array([[stay, -leak / axis], [own * leak * axis, own * stay]])
            gate[np.ix_(both, both)] = gate[both[0], both[0]] * block
        return gate

    def _turned(self, nanos):
        return _TURN * np.array(self.stack.frequencies_hz) * nanos

    def _rest(self, nanos, physical=0.0):
        if not nanos:
            return
        physics, free = self.physics, self._turned(nanos)
        own = physical - free % (2 * pi) - _TURN * nanos * (physics.detuning_hz + self.noise_hz)
        joint = physics.zz_hz * self.levels.prod(1) + physics.anharmonicity_hz * (
            self.levels == 2
        ).sum(1)
        self._phase(own @ self.levels.T - _TURN * nanos * joint)
        self.drives = self.drives + free

    def _pulses(self, angles, axes, nanos):
        """Off resonance, less the phases that the rests before and after them give."""
        half = angles * (1 + np.array(self.pair.over_rotation)) / 2
        off = _TURN * nanos * (self.physics.detuning_hz + self.noise_hz) / 2
        size = np.hypot(half, off)
        gain = np.sinc(size / pi)
        stay = (np.cos(size) + 1j * off * gain) * np.exp(-1j * off)
        each = np.zeros((*size.shape, 3, 3), complex)
        each[..., 0, 0], each[..., 1, 1], each[..., 2, 2] = stay, stay.conj(), 1
        each[..., 1, 0] = -1j * half * gain * np.exp(1j * (axes - self.drives - self.slips))
        each[..., 0, 1] = -each[..., 1, 0].conj()
        a, b = (each[:, :, q][..., n[:, None], n] for q, n in enumerate(self.levels.T))
        self._apply(a * b)

    def _phase(self, radians):
        turn = np.exp(1j * radians)
        self.state = self.state * (turn[..., :, None] * turn[..., None, :].conj())

    def _apply(self, unitary):
        self.state = unitary @ self.state @ unitary.conj().swapaxes(-1, -2)


@lru_cache(256)
def _noise(sizes, nanos, depolarizing, t1_ns, tphi_ns):
    """Lindblad's equation for two oscillators, and depolarizing within the qubits' levels."""
    one = np.eye(np.prod(sizes))
    generator = np.zeros((one.size, one.size))
    for q, size in enumerate(sizes):
        parts = [np.eye(n) for n in sizes]
        parts[q] = np.diag(np.sqrt(np.arange(1, size)), 1)
        lower = np.kron(*parts)
        for rate, jump in ((1 / t1_ns[q], lower), (2 / tphi_ns[q], lower.T @ lower)):
            loss = jump.T @ jump / 2
            generator += rate * (np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss))
    inside = np.diag([float(max(level) < 2) for level in product(*map(range, sizes))])
    mixed = np.outer(inside, inside) / 4 + np.kron(one - inside, one - inside)
    return expm(generator * nanos) @ ((1 - depolarizing) * np.eye(one.size) + depolarizing * mixed)
