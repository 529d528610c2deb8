"""Truth from outside the project: pairs of transmons, simulated in the laboratory's frame.

Each qubit turns at its own frequency, and a flux pulse is one fixed matrix. The control stack keeps
a phase for each drive, which is its frequency × the time plus every virtual Z so far, and aims its
microwave pulses by it. Nothing here shares code with the estimator's model or the virtual device.
"""

from functools import lru_cache
from hashlib import blake2b
from itertools import product
from math import inf, pi

import cirq
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from tests.labs.moments import read_moments
from tests.labs.pairs import GATE_LEVEL, TURN, TWO_LEVELS, NoisyPair

_SLIPS = 7
#: A rule for a Gaussian in the plane that is exact to degree 5 (Stroud's, on a hexagon).
_HEXAGON = 2 * np.exp(1j * pi * np.arange(6) / 3)
_NODES = np.vstack([[0, 0], np.column_stack([_HEXAGON.real, _HEXAGON.imag])])
_WEIGHTS = np.array([1 / 2, *[1 / 12] * 6])


class Lab(cirq.Sampler):
    """Samples circuits on disjoint pairs, given as {(a, b): (NoisyPair, Stack, Physics)}.

    The last one or two may be left out. `pair.angles` is the gate alone, when the two drives are in
    phase, as at a circuit's start.
    """

    def __init__(self, pairs, seed=0):
        self.pairs, self.random = pairs, np.random.default_rng(seed)
        self.calls = 0

    def parts(self, qubits):
        given = own if not isinstance(own := self.pairs[qubits], NoisyPair) else (own,)
        return *given, *(GATE_LEVEL, TWO_LEVELS)[len(given) - 1 :]

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        points, levels = list(cirq.to_resolvers(params)), {}
        for readout in program[-1]:
            if len(readout.qubits) == 1:
                levels[readout.gate.key] = self._alone(
                    program, points, *readout.qubits, repetitions
                )
                continue
            edges = self.chances(program, points, readout.qubits, repetitions).cumsum(axis=1)
            draws = self.random.random((len(points), repetitions))
            outcomes = sum((draws >= edge[:, None]).view(np.int8) for edge in edges.T[:-1])
            digits = np.array(list(np.ndindex(*[2 if len(edges.T) == 4 else 3] * 2)), np.int8)
            levels[readout.gate.key] = digits.take(outcomes, axis=0)
            self.parts(readout.qubits)[0].shots_given += repetitions * len(points)
        return [
            cirq.ResultDict(params=point, measurements={key: levels[key][k] for key in levels})
            for k, point in enumerate(points)
        ]

    def _alone(self, program, points, qubit, repetitions):
        """A qubit that runs beside the pairs is that of its first pair, with an idle partner."""
        pair = next(qubits for qubits in self.pairs if qubit in qubits)
        stand_in = tuple(q if q == qubit else cirq.NamedQubit("nobody") for q in pair)
        chances = Lab({stand_in: self.pairs[pair]}, self.random).chances(program, points, stand_in)
        side = round(chances.shape[1] ** 0.5)
        zero = chances.reshape(-1, side, side).take(0, axis=1 + pair.index(qubit)).sum(axis=1)
        return (self.random.random((len(points), repetitions, 1)) >= zero[:, None, None]).view(
            np.int8
        )

    def chances(self, program, params, qubits, repetitions=0, **drawn):
        """The exact chances [point, outcome] of 00 … 11, or of 00 … 22 if level 2 is read."""
        run, (pair, _, physics) = (
            self.played(program, params, qubits, repetitions, **drawn),
            self.parts(qubits),
        )
        each = [
            np.array([[1 - up, up, 0], [down, 1 - down, 0], [down / 4, 1 - down / 4, 0]])
            for up, down in pair.misread
        ]
        for confusion in each if physics.reads_level_2 else ():
            confusion[1:] += np.array([[0, -0.01, 0.01], [0, -0.94, 0.94]])
        read = 2 + physics.reads_level_2
        readout = np.kron(*(m[:size, :read] for m, size in zip(each, run.sizes, strict=True)))
        chances = run.populations().clip(0) @ readout
        chances += pair.joint_misread * (chances[:, ::-1] - chances)
        return chances / chances.sum(axis=1, keepdims=True)

    def played(self, program, params, qubits, repetitions=0, offsets_hz=None, flips=None):
        """`offsets_hz` [point, qubit] and `flips` [point, qubit, from 0 or 1] replace the draws."""
        (pair, stack, physics), points = self.parts(qubits), list(cirq.to_resolvers(params))
        moments = read_moments(program, points, qubits, stack)
        if offsets_hz is None:
            size = len(points), 2
            offsets_hz = (
                self.random.normal(0, stack.scatter_hz, size)
                if stack.scatter_hz
                else np.zeros(size)
            )
        if flips is None and stack.population_error:
            flips = stack.population_error * _fingerprints(moments, pair, len(points))
        shots = pair.shots_given + repetitions * (np.arange(len(points)) + 0.5)
        drift = pair.drift[0] * (shots / pair.drift[1] - 0.5)
        slips = _draw_slips(stack, len(points), self.random)
        run = _Run(pair, stack, physics, moments, drift, offsets_hz, *slips)
        for index, moment in enumerate(moments):
            run.play(moment)
            if index == 0 and flips is not None:
                run.flip(flips)
        return run


def _draw_slips(stack, points, random):
    """What a's drive has run on by, as [node, point], and the weights of the nodes in a mean."""
    if stack.new_phase == "shot":  # Even nodes average each harmonic below half their number.
        nodes, orders = 2 * pi * np.arange(_SLIPS) / _SLIPS, np.arange(1, _SLIPS / 2)
        moments = np.exp(-((orders * (stack.phase_scatter or np.inf)) ** 2) / 2)
        weights = (1 + 2 * np.cos(np.outer(nodes, orders)) @ moments) / _SLIPS
        return np.outer(nodes, np.ones(points)), weights
    draws = {None: 0, "circuit": points, "call": 1}[stack.new_phase]
    slips = random.normal(0, stack.phase_scatter or 100, draws) if draws else 0.0
    return slips * np.ones((1, points)), np.ones(1)


def _fingerprints(moments, pair, points):
    """Numbers in [0, 1) [point, 2, 2], which only the pair and its resolved circuit decide."""
    shape = repr([[*map(float, pair.angles)], [(m.kind, m.own_ns, m.tagged) for m in moments]])
    turns = np.round([moment.turns[:4] for moment in moments], 9) + 0.0
    texts = (shape.encode() + turns[:, :, k].tobytes() for k in range(points))
    digests = b"".join(blake2b(text, digest_size=16).digest() for text in texts)
    return np.frombuffer(digests, "<u4").reshape(points, 2, 2) / 2**32


class _Run:
    """Density matrices [node, point, row, column] in the laboratory, and the drives' phases."""

    def __init__(self, pair, stack, physics, moments, drift, offsets_hz, slips, slip_weights):
        self.pair, self.stack, self.physics, self.drift = pair, stack, physics, drift
        self.sizes = tuple(2 + (physics.leakage > 0 and q == physics.leaking) for q in (0, 1))
        self.levels = np.array(list(np.ndindex(*self.sizes)))
        self.place = {tuple(level): index for index, level in enumerate(self.levels)}
        self.gates, self.gates_done = sum(moment.kind == "gate" for moment in moments), 0
        slow = physics.t2_star_ns < inf
        nodes, weights = (_NODES, _WEIGHTS) if slow else (_NODES[:1], np.ones(1))
        self.slips = np.tile(slips[..., None] * [1, 0], (len(nodes), 1, 1))
        nodes, self.weights = nodes.repeat(len(slips), axis=0), np.kron(weights, slip_weights)
        #: Each qubit's frequency noise in radians a nanosecond: by circuit, and by shot.
        self.scatter, self.slow = TURN * offsets_hz, nodes[:, None] * 2**0.5 / physics.t2_star_ns
        start = np.prod(np.array([1 - physics.thermal, physics.thermal, 0])[self.levels], axis=1)
        self.state = np.diag(start + 0j) * np.ones((len(nodes), len(drift), 1, 1))
        self.hertz, self.tails, self._made = np.array(stack.frequencies_hz), np.zeros(2), {}
        if pair.coupling_hz or pair.detuning_hz:
            self.hertz[1] = self.hertz[0] - pair.detuning_hz * stack.own_drives
        nanos = sum(moment.nanos * ~moment.dropped for moment in moments)
        self.drives = -TURN * np.outer(nanos, self.hertz) * stack.aligned_to_readout
        # How fast each state turns against the drives.
        own = TURN * np.array(physics.detuning_hz) + self.slow + self.scatter
        self.rates = own @ self.levels.T + TURN * physics.zz_hz * self.levels.prod(axis=1)
        self.rates = self.rates + TURN * physics.anharmonicity_hz * (self.levels == 2).sum(axis=1)

    def mean_state(self):
        """In the drives' frames."""
        turn = np.exp(1j * (self.drives + self.slips) @ self.levels.T)
        return np.tensordot(self.weights, self.state * turn[..., None] / turn[..., None, :], 1)

    def populations(self):
        return np.einsum("n,npii->pi", self.weights, self.state).real

    def play(self, moment):
        before, pair, nanos = (self.state, self.drives), self.pair, moment.nanos
        if moment.kind == "gate":
            self._gate(moment)
            self._rest(nanos - moment.own_ns)
        elif moment.kind == "wait":
            self._exchange(moment)
            self._rest(nanos)
        else:
            self._pulses(moment)
        self.tails = self.tails * np.exp(-nanos / np.array(self.physics.tail_ns))
        mixed = pair.depolarizing * (moment.kind == "gate")
        self._channel(_noise(self.sizes, nanos, mixed, tuple(pair.t1_ns), tuple(pair.tphi_ns)))
        if moment.dropped.any():
            self.state = np.where(moment.dropped[:, None, None], before[0], self.state)
            self.drives = np.where(moment.dropped[:, None], before[1], self.drives)

    def flip(self, flips):
        """Each qubit's 0 becomes 1, and its 1 becomes 0, with these chances."""
        for qubit, size in enumerate(self.sizes):
            jumps = np.zeros((3, len(flips), 3, 3))
            jumps[0, :, 1, 0], jumps[1, :, 0, 1] = np.sqrt(flips[:, qubit].T)
            jumps[2] = np.sqrt(np.eye(3) - (jumps.mT @ jumps).sum(axis=0))
            jumps = self._on(qubit, jumps[..., :size, :size])[:, None]
            self.state = (jumps @ self.state @ jumps.mT).sum(axis=0)

    def _gate(self, moment):
        pair, stack, physics = self.pair, self.stack, self.physics
        self.gates_done += 1
        # Equal and opposite turns on both sides move ζ and leave χ.
        half = (self.tails - self.slow * stack.gate_ns + self.drift[:, None] * [1, -1]) / 2
        self._turn(half)
        if physics.leakage:
            self._apply(self._once("leak", self._leak))
        # Physical Zs bring a into b's frame for a matched gate, and back after it.
        self._turn(lead := moment.matched * (self.drives - self.drives[:, 1:]))
        if pair.jitter:
            self._channel(mean_gate(pair.angles, pair.jitter * self.gates_done / self.gates))
        else:
            self._apply(self._once("gate", self._fsim))
        # Without the virtual Zs that end it, the flux pulse is the gate and the qubits' turning.
        inner = np.array(stack.inner_zs) + TURN * self.hertz * stack.gate_ns
        extra = np.array(stack.tagged_phases) * (
            moment.tagged and stack.honours_tags and not stack.shared_frames
        )
        self._turn(half - lead - inner + extra - self.scatter * stack.gate_ns)
        self.drives, self.tails = self.drives + inner, self.tails + physics.tail

    def _fsim(self):
        qubits = [self.place[level] for level in np.ndindex(2, 2)]
        gate = np.eye(len(self.place), dtype=complex)
        gate[np.ix_(qubits, qubits)] = _fsim(self.pair.angles)
        return gate

    def _leak(self):
        own, axis = np.exp(1j * np.array(self.physics.leak_phases))
        stay, leak = np.sqrt([1 - self.physics.leakage, self.physics.leakage])
        both = [self.place[1, 1], self.place[(0, 2) if self.physics.leaking else (2, 0)]]
        turn, level_2 = np.eye(len(self.place), dtype=complex), (self.levels == 2).any(axis=1)
        turn[np.ix_(both, both)] = [[stay, -leak / axis], [leak * axis, stay]]
        return np.where(level_2, own * _fsim(self.pair.angles)[3, 3], 1)[:, None] * turn

    def _exchange(self, moment):
        """What the coupling of two waiting qubits adds to their turning."""
        pair, one, other = self.pair, self.place[0, 1], self.place[1, 0]
        if pair.coupling_hz or pair.detuning_hz:
            off = 0 if self.stack.own_drives else pair.detuning_hz * np.array([0.5, -0.5])
            apart = self.hertz - self.hertz[1]
            hamiltonian = np.diag(self.levels @ (apart + off))
            hamiltonian[one, other] = hamiltonian[other, one] = pair.coupling_hz
            self._turn(lead := moment.matched * (self.drives - self.drives[:, 1:]))
            self._apply(
                self._once(id(moment), lambda: _evolution(TURN * moment.own_ns * hamiltonian))
            )
            self._turn(TURN * moment.own_ns * apart - lead)

    def _pulses(self, moment):
        angles, axes, physical, virtual, pulsed = moment.turns
        during = min(moment.nanos, self.stack.pulse_ns) * self.physics.finite_pulses * angles.any()

        def in_drives_frames():
            half = angles * (1 + np.array(self.pair.over_rotation)) / 2
            each, tilt = np.zeros((*half.shape, 3, 3), complex), np.array(self.physics.tilt)
            each[..., 1, 0] = half * np.cos(tilt) * np.exp(1j * axes)
            each[..., 0, 1], each[..., 0, 0] = each[..., 1, 0].conj(), abs(half) * np.sin(tilt)
            each[..., 1, 1] = -each[..., 0, 0]
            drive = sum(self._on(q, each[:, q, :n, :n]) for q, n in enumerate(self.sizes))
            own = self.rates[..., None] * np.eye(len(self.levels)) * during if during else 0
            return _evolution(drive + own)

        if angles.any():  # Each pulse is aimed by the phase that its drive has reached.
            aim = np.exp(-1j * ((self.drives + self.slips) @ self.levels.T))
            self._apply(
                aim[..., None] * self._once(id(moment), in_drives_frames) / aim[..., None, :]
            )
        self._rest(moment.nanos, during, physical + pulsed * self.physics.pulse_phase)
        self.drives = self.drives + virtual

    def _rest(self, nanos, already=0.0, physical=0.0):
        """The qubits turn, of which a pulse has `already` had some time against the drives."""
        free = TURN * self.hertz * nanos
        if nanos:
            self._phase(
                (physical - free % (2 * pi)) @ self.levels.T - self.rates * (nanos - already)
            )
        self.drives = self.drives + free

    def _once(self, key, make):
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _on(self, qubit, matrices):
        own, other = self.levels.T[qubit], self.levels.T[1 - qubit]
        return matrices[..., own[:, None], own] * (other[:, None] == other)

    def _turn(self, radians):
        """Each qubit's |1⟩ gains this phase."""
        if radians.any():
            self._phase(radians @ self.levels.T)

    def _phase(self, radians):
        turn = np.exp(1j * radians)
        self.state = self.state * (turn[..., :, None] * turn[..., None, :].conj())

    def _apply(self, unitary):
        self.state = unitary @ self.state @ unitary.conj().mT

    def _channel(self, matrix):
        self.state = (self.state.reshape(-1, len(matrix)) @ matrix.T).reshape(self.state.shape)


def _evolution(hamiltonian):
    energies, states = np.linalg.eigh(hamiltonian)
    return states * np.exp(-1j * energies)[..., None, :] @ states.conj().mT


@lru_cache(1024)
def _fsim(angles):
    return cirq.unitary(cirq.PhasedFSimGate(*angles))


@lru_cache
def mean_gate(angles, reach):
    mean, (theta, zeta, chi, gamma, phi) = 0, angles
    for (x, u), (y, v), (z, w) in product(np.transpose(leggauss(3)), repeat=3):
        gate = _fsim.__wrapped__(
            (theta * (1 + x / 10), zeta + reach * y, chi + reach * z, gamma, phi)
        )
        mean += u * v * w / 8 * np.kron(gate, gate.conj())
    return mean


@lru_cache(1024)
def _noise(sizes, nanos, depolarizing, t1_ns, tphi_ns):
    """Depolarizing within each qubit's two levels, and then Lindblad's equation."""
    decays, mixings = [], []
    for size, t1, tphi in zip(sizes, t1_ns, tphi_ns, strict=True):
        one, level = np.eye(size), np.arange(size)
        # The two decays differ in frequency, so each has its own operator.
        jumps = [np.outer(one[n - 1], one[n]) * np.sqrt(n / t1) for n in level[1:]]
        jumps.append(np.diag(level) * np.sqrt(2 / tphi))
        rates = sum(
            np.kron(j, j) - (np.kron(j.T @ j, one) + np.kron(one, j.T @ j)) / 2 for j in jumps
        )
        inside, outside = np.diag(level < 2).ravel(), np.diag(level == 2).ravel()
        decays.append(expm(rates * nanos))
        mixings.append(np.outer(inside, inside) / 2 + np.outer(outside, outside))

    def on_both(each):
        a, b = (part.reshape([size] * 4) for part, size in zip(each, sizes, strict=True))
        return np.einsum("abcd,efgh->aebfcgdh", a, b).reshape(2 * [np.prod(sizes) ** 2])

    mixing = on_both(mixings)
    return on_both(decays) @ ((1 - depolarizing) * np.eye(len(mixing)) + depolarizing * mixing) + 0j
