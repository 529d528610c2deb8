"""Truth from outside the project: pairs of transmons, simulated in the laboratory's frame.

Each qubit turns at its own frequency, and a flux pulse is one fixed matrix. The control stack keeps
a phase for each drive, which is its frequency × the time plus every virtual Z so far, and aims its
microwave pulses by it. Nothing here shares code with the estimator's model or the virtual device.
"""

from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from math import pi
from typing import NamedTuple

import cirq
import cirq_google
import numpy as np
import sympy

from benchmarks.cirq_lab import GATE_NS, PULSE_NS, mean_gate
from qspe_core import measure

_TAG = cirq_google.PhysicalZTag()
#: The excitations of a and b in 00, 01, 10 and 11.
_EXCITED = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
#: The same for the 16 entries of a density matrix: the row's minus the column's.
_ORDERS = (_EXCITED[:, :, None] - _EXCITED[:, None, :]).reshape(2, 16)
_BITS = np.array(_EXCITED.T, np.int8, order="C")
_SLIPS = 7


@dataclass(frozen=True)
class Stack:
    """A pair's frequencies and control electronics. Each tuple holds a's value, then b's."""

    frequencies_hz: tuple = (5.0e9, 4.863e9)
    #: The virtual Zs that end each CZ, in radians. They are part of the pair's ζ and γ.
    inner_zs: tuple = (0.0, 0.0)
    #: Google's rule: physical Zs around a tagged CZ or wait match the two frames. Every other
    #: two-qubit gate is always matched. A matched gate feels even a virtual Z.
    honours_tags: bool = False
    #: The phases that |1⟩ gains in a CZ that is matched for its tag, and not in a plain one.
    tagged_phases: tuple = (0.0, 0.0)
    #: Every gate and wait is matched, so the pair behaves as in a gate-level simulator.
    shared_frames: bool = False
    #: False makes a tagged Z virtual and instantaneous, as an untagged one always is.
    physical_z: bool = True
    #: A pair with a `coupling_hz` or `detuning_hz` has b at a's frequency minus that detuning.
    #: False drives both qubits at one frequency, and detunes them from it only while they wait.
    own_drives: bool = True
    #: The standard deviation of each qubit's frequency, which is drawn once for each circuit run.
    scatter_hz: float = 0.0
    #: After the first moment, each qubit's 0 becomes 1, and its 1 becomes 0, with two chances that
    #: are uniform up to this. They differ between circuits, and repeat with the circuit.
    population_error: float = 0.0
    #: The oscillators run on, so a's drive leads b's by a phase that the stack does not know. It is
    #: new in each "shot", "circuit" or "call", and is normal with `phase_scatter`, or uniform.
    new_phase: str | None = None
    phase_scatter: float | None = None
    #: The drives are in phase when a circuit ends, and not when it begins.
    aligned_to_readout: bool = False
    pulse_ns: float = PULSE_NS
    z_ns: float = PULSE_NS
    gate_ns: float = GATE_NS


def random_stack(random, **changes):
    """Own frames, tags ignored, a physical Z and no misfit. A cycle's step is uniform."""
    first = random.uniform(4.8e9, 5.2e9)
    drawn = {
        "frequencies_hz": (first, first + random.choice([-1, 1]) * random.uniform(50e6, 250e6)),
        "inner_zs": tuple(random.uniform(-pi, pi, 2)),
        "tagged_phases": tuple(random.uniform(-0.03, 0.03, 2)),
    }
    return Stack(**drawn | changes)


def draw_slips(stack, points, random):
    """What a's drive has run on by, as [node, point], and the weights of the nodes in a mean."""
    if stack.new_phase == "shot":  # Even nodes average each harmonic below half their number.
        nodes, orders = 2 * pi * np.arange(_SLIPS) / _SLIPS, np.arange(1, _SLIPS / 2)
        moments = np.exp(-((orders * (stack.phase_scatter or np.inf)) ** 2) / 2)
        weights = (1 + 2 * np.cos(np.outer(nodes, orders)) @ moments) / _SLIPS
        return np.outer(nodes, np.ones(points)), weights
    draws = {None: 0, "circuit": points, "call": 1}[stack.new_phase]
    slips = random.normal(0, stack.phase_scatter or 100, draws) if draws else 0.0
    return slips * np.ones((1, points)), np.ones(1)


def first_drives(stack, hertz, moments):
    """The drives' phases [point, qubit] as a circuit begins."""
    nanos = sum(moment.nanos * ~moment.dropped for moment in moments)
    return -2e-9 * pi * np.outer(nanos, hertz) * stack.aligned_to_readout


def calibrate(pair, stack, design, random):
    """The counts that a design gives on one pair."""
    qubits = tuple(cirq.LineQubit.range(2))
    return measure(TransmonLab({qubits: (pair, stack)}, random), *qubits, design)


class TransmonLab(cirq.Sampler):
    """Samples circuits on disjoint pairs, given as {(a, b): (NoisyPair, Stack)}.

    `pair.angles` is the plain gate when the two drives are in phase, as at a circuit's start.
    """

    def __init__(self, pairs, seed=0):
        self.pairs, self.random = pairs, np.random.default_rng(seed)
        self.calls = 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        points, bits = list(cirq.to_resolvers(params)), {}
        for readout in program[-1]:
            edges = self.chances(program, params, readout.qubits, repetitions).cumsum(axis=1)
            draws = self.random.random((len(points), repetitions))
            outcomes = sum((draws >= edges[:, [k]]).view(np.int8) for k in range(3))
            bits[readout.gate.key] = _BITS.take(outcomes, axis=0)
            self.pairs[readout.qubits][0].shots_given += repetitions * len(points)
        return [
            cirq.ResultDict(params=point, measurements={key: bits[key][k] for key in bits})
            for k, point in enumerate(points)
        ]

    def chances(self, program, params, qubits, repetitions=0, offsets_hz=None, flips=None):
        """The exact chances [point, outcome] of reading 00, 01, 10 and 11.

        `offsets_hz` [point, qubit] and `flips` [point, qubit, from 0 or 1] replace the misfit that
        the stack would draw.
        """
        pair, stack = self.pairs[qubits]
        points = list(cirq.to_resolvers(params))
        moments = read_moments(program, points, qubits, stack)
        if offsets_hz is None and stack.scatter_hz:
            offsets_hz = self.random.normal(0, stack.scatter_hz, (len(points), 2))
        if flips is None and stack.population_error:
            flips = stack.population_error * _fingerprints(moments, pair, len(points))
        shots = pair.shots_given + repetitions * (np.arange(len(points)) + 0.5)
        drift = pair.drift[0] * (shots / pair.drift[1] - 0.5)
        state = 0
        for slips, weight in zip(*draw_slips(stack, len(points), self.random), strict=True):
            run = _Run(pair, stack, drift, moments, slips)
            for index, moment in enumerate(moments):
                run.play(moment, offsets_hz)
                if index == 0 and flips is not None:
                    run.flip(flips)
            state = state + weight * run.state
        readout = np.kron(*([[1 - up, up], [down, 1 - down]] for up, down in pair.misread))
        chances = state[:, ::5].real.clip(0) @ readout
        chances += pair.joint_misread * (chances[:, ::-1] - chances)
        return chances / chances.sum(axis=1, keepdims=True)


class _Moment(NamedTuple):
    """What one pair does in a moment, at every point of the sweep."""

    kind: str
    #: For how long the pair does that, and how long the whole moment lasts.
    own_ns: float
    nanos: float
    tagged: bool
    matched: bool
    #: [the pulse's angle, its axis, a physical Z, a virtual Z][point, qubit], in radians.
    turns: np.ndarray
    #: [point]: the moment holds only Z**0.
    dropped: np.ndarray


def read_moments(program, points, qubits, stack):
    @lru_cache(None)
    def radians(exponent):
        if isinstance(exponent, sympy.Basic):
            name = str(exponent)
            values = [p.param_dict.get(name) or p.value_of(exponent) for p in points]
            return pi * np.array(values, float)
        return np.full(len(points), pi * exponent)

    # A train repeats the same objects, and those are much quicker to tell by identity.
    keys = [tuple(map(id, moment.operations)) for moment in program[:-1]]
    distinct = dict(zip(keys, program, strict=False))
    known = {key: _read_moment(m, radians, qubits, stack) for key, m in distinct.items()}
    return [known[key] for key in keys]


def _read_moment(moment, radians, qubits, stack):
    ours = [op for op in moment if op.qubits[0] in qubits]
    kind, tagged = "turns", all(_TAG in op.tags for op in ours)
    matched = stack.shared_frames or (tagged and stack.honours_tags)
    turns = np.zeros((4, len(radians(0)), 2))
    for op in ours:
        side, gate = qubits.index(op.qubits[0]), op.gate
        if isinstance(gate, cirq.WaitGate):
            # The idle exchange acts only while both qubits wait.
            waiting = sum(len(o.qubits) for o in ours if isinstance(o.gate, cirq.WaitGate))
            kind = "wait" if waiting == 2 else kind
        elif len(op.qubits) == 2:
            kind, matched = "gate", matched or not cirq.is_diagonal(cirq.unitary(gate))
        elif isinstance(gate, cirq.ZPowGate):
            turns[2 if _duration(op, stack) else 3, :, side] = radians(gate.exponent)
        elif isinstance(gate, cirq.PhasedXZGate):
            exponents = gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent
            turns[[0, 1, 3], :, side] = [radians(exponent) for exponent in exponents]
        else:
            raise ValueError(f"the lab cannot run {op}")
    dropped = np.full(turns.shape[1], True)
    for op in moment:
        dropped &= isinstance(op.gate, cirq.ZPowGate) and radians(op.gate.exponent) == 0
    own_ns = 0.0 if kind == "turns" else min(_duration(op, stack) for op in ours)
    nanos = max((_duration(op, stack) for op in moment), default=0.0)
    tagged = tagged and kind == "gate" and cirq.is_diagonal(cirq.unitary(ours[0]))
    return _Moment(kind, own_ns, nanos, tagged, matched, turns, dropped)


def _duration(op, stack):
    if isinstance(op.gate, cirq.WaitGate):
        return op.gate.duration.total_nanos()
    if isinstance(op.gate, cirq.ZPowGate):
        return stack.z_ns if stack.physical_z and _TAG in op.tags else 0.0
    return stack.gate_ns if len(op.qubits) == 2 else stack.pulse_ns


def _fingerprints(moments, pair, points):
    """Numbers in [0, 1) [point, 2, 2], which only the pair and its resolved circuit decide."""
    shape = repr([[*map(float, pair.angles)], [(m.kind, m.own_ns, m.tagged) for m in moments]])
    turns = np.round([moment.turns for moment in moments], 9) + 0.0
    texts = (shape.encode() + turns[:, :, k].tobytes() for k in range(points))
    digests = b"".join(blake2b(text, digest_size=16).digest() for text in texts)
    return np.frombuffer(digests, "<u4").reshape(points, 2, 2) / 2**32


class _Run:
    """A pair's density matrix [point, 16] in the laboratory, and its drives' phases [point, 2]."""

    def __init__(self, pair, stack, drift, moments, slips):
        self.pair, self.stack, self.drift = pair, stack, drift
        self.gates, self.gates_done = sum(moment.kind == "gate" for moment in moments), 0
        self.state = np.tile(np.eye(16, dtype=complex)[0], (len(drift), 1))
        self.hertz = np.array(stack.frequencies_hz)
        if pair.coupling_hz or pair.detuning_hz:
            self.hertz[1] = self.hertz[0] - pair.detuning_hz * stack.own_drives
        self.drives, self.slips = first_drives(stack, self.hertz, moments), np.outer(slips, [1, 0])
        # Without the virtual Zs that end it, the flux pulse is the gate and the qubits' turning.
        self.inner = np.array(stack.inner_zs) + self._turned(stack.gate_ns)
        self.flux = _phases(-self.inner, _EXCITED)[:, None] * _gate(pair.angles)

    def play(self, moment, offsets_hz):
        before = self.state, self.drives
        if moment.kind == "turns":
            self._pulses(*moment.turns)
        else:
            # Physical Zs bring a into b's frame for a matched gate, and back after it.
            lead = moment.matched * (self.drives - self.drives[:, 1:])
            self._turn(lead)
            self._gate(moment.tagged) if moment.kind == "gate" else self._wait(moment.own_ns)
            self._turn(-lead)
        free = self._turned(moment.nanos - moment.own_ns)
        self.drives = self.drives + free
        self._turn(-free if offsets_hz is None else -free - 2e-9 * pi * offsets_hz * moment.nanos)
        mixed = self.pair.depolarizing * (moment.kind == "gate")
        noise = _noise(moment.nanos, mixed, tuple(self.pair.t1_ns), tuple(self.pair.tphi_ns))
        self.state = self.state @ noise.T
        if moment.dropped.any():
            self.state = np.where(moment.dropped[:, None], before[0], self.state)
            self.drives = np.where(moment.dropped[:, None], before[1], self.drives)

    def flip(self, flips):
        up, down = np.moveaxis(flips, -1, 0)
        each = _relaxation(up, down, np.sqrt((1 - up) * (1 - down)))
        self.state = (_both(each[:, 0], each[:, 1]) @ self.state[:, :, None])[:, :, 0]

    def _turned(self, nanos):
        return 2e-9 * pi * self.hertz * nanos

    def _turn(self, radians):
        if radians.any():
            self.state = self.state * _phases(radians, _ORDERS)

    def _apply(self, unitary):
        state = unitary @ self.state.reshape(-1, 4, 4) @ unitary.conj().swapaxes(-1, -2)
        self.state = state.reshape(-1, 16)

    def _pulses(self, angles, axes, physical, virtual):
        if angles.any():
            half = angles * (1 + np.array(self.pair.over_rotation)) / 2
            each = np.empty((*half.shape, 2, 2), complex)
            each[..., 0, 0] = each[..., 1, 1] = np.cos(half)
            each[..., 1, 0] = -1j * np.sin(half) * np.exp(1j * (axes - self.drives - self.slips))
            each[..., 0, 1] = -each[..., 1, 0].conj()
            both = each[:, 0, :, None, :, None] * each[:, 1, None, :, None, :]
            self._apply(both.reshape(-1, 4, 4))
        self._turn(physical)
        self.drives = self.drives + virtual

    def _gate(self, tagged):
        pair, stack = self.pair, self.stack
        self.gates_done += 1
        # Equal and opposite turns on both sides move ζ and leave χ.
        drift = self.drift[:, None] * [0.5, -0.5]
        self._turn(drift)
        if pair.jitter:
            reach = pair.jitter * self.gates_done / self.gates
            self.state = self.state @ mean_gate(pair.angles, reach).T
            self._turn(-self.inner)
        else:
            self._apply(self.flux)
        self._turn(drift)
        if tagged and stack.honours_tags and not stack.shared_frames:
            self._turn(np.array(stack.tagged_phases))
        self.drives = self.drives + self.inner

    def _wait(self, nanos):
        off = 0 if self.stack.own_drives else self.pair.detuning_hz * np.array([0.5, -0.5])
        hamiltonian = np.diag((self.hertz + off) @ _EXCITED)
        hamiltonian[1, 2] = hamiltonian[2, 1] = self.pair.coupling_hz
        energies, states = np.linalg.eigh(hamiltonian)
        self._apply(states * np.exp(-2e-9j * pi * energies * nanos) @ states.T)
        self.drives = self.drives + self._turned(nanos)


def _phases(radians, excitations):
    """The factors by which each qubit's |1⟩ gains this phase."""
    return np.exp(1j * (radians % (2 * pi) @ excitations))


@lru_cache
def _gate(angles):
    return cirq.unitary(cirq.PhasedFSimGate(*angles))


def _relaxation(up, down, coherence):
    """One qubit's channel [row, column, from row, from column]."""
    channel = np.zeros((*np.shape(down), 2, 2, 2, 2))
    channel[..., 0, 0, 0, 0], channel[..., 1, 1, 0, 0] = 1 - up, up
    channel[..., 1, 1, 1, 1], channel[..., 0, 0, 1, 1] = 1 - down, down
    channel[..., 0, 1, 0, 1] = channel[..., 1, 0, 1, 0] = coherence
    return channel


def _both(first, second):
    both = np.einsum("...abcd,...efgh->...aebfcgdh", first, second)
    return both.reshape(*first.shape[:-4], 16, 16)


@lru_cache
def _noise(nanos, depolarizing, t1_ns, tphi_ns):
    """`noise_circuit` in closed form, which is a hundred times quicker to build."""
    kept = np.exp(-nanos / np.array(t1_ns))
    each = _relaxation(0, 1 - kept, np.sqrt(kept) * np.exp(-nanos / np.array(tphi_ns)))
    mixed = np.outer(np.eye(4), np.eye(4)) / 4
    return _both(*each) @ ((1 - depolarizing) * np.eye(16) + depolarizing * mixed) + 0j
