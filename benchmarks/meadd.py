"""A baseline: matrix-element amplification by dynamical decoupling (arXiv:2404.12550).

X⊗X after each CZ echoes the qubits' own phases, and leaves φ and one part of the swap to add up.
Y⊗X leaves the swap's other part. The echo hides ζ and γ, so those come from plain trains, as in
Floquet characterisation (Arute et al., arXiv:2010.07965).

It is given every advantage. Its swaps add up only if the pulses follow the step of the qubits'
frames, and it is told that step. Its Bell readouts are aimed. And in place of the paper's straight
lines it gets a likelihood fit with the chip's own kinds of noise.
"""

from math import pi

import cirq
import numpy as np
from scipy.optimize import least_squares
from scipy.special import kl_div

from qspe_core.gates import Angles
from tests.labs.lab import Lab

QUBITS = tuple(cirq.LineQubit.range(2))
#: The shares of the shots for the readout, ζ and γ, φ, and θ.
SHARES = (0.03, 0.1, 0.07, 0.8)
_LEAST_SHOTS = 300
#: θ cos χ, θ sin χ, ζ, γ and φ; then depolarizing, relaxation and dephasing a cycle; and misreads.
_START = np.array([0, 0, 0, 0, pi, 5e-3, *[1e-3] * 4, *[5e-3, 2.5e-2] * 2])
_SPREAD = np.array([0.1, 0.1, 1, 1, 1, 5e-3, *[1e-3] * 4, *[5e-3, 2e-2] * 2])
_A = np.array([0, 0, 1, 1])

# A circuit is a list of moments of pulses (angle a, axis a, angle b, axis b), with CZs between.
_IDLE, _ECHO = (0, 0, 0, 0), (pi, 0, pi, 0)


def frame_step(stack):
    """What a lab knows from its drives' frequencies and virtual Zs."""
    turned = 2e-9 * pi * np.array(stack.frequencies_hz) * (stack.gate_ns + stack.pulse_ns)
    return float((turned + stack.inner_zs) @ [1, -1])


def meadd_angles(pair, stack, shots, random, max_depth=10, shares=SHARES):
    """A CZ's angles from at most `shots`. χ is that of a frame of its own."""
    lab, step = Lab({QUBITS: (pair, stack)}, random), frame_step(stack)
    depths = sorted({2 * max(max_depth // 2 // 3**k, 1) for k in range(5)})
    readout, floquet, phi, theta = np.multiply(shares, shots)
    runs = _run(lab, {0: [[(a, 0, b, 0)] for a in (0, pi) for b in (0, pi)]}, readout)
    runs += _run(lab, {d: _fringes(d, _IDLE) for d in (1, *depths)}, floquet)
    runs += _run(lab, {d: _fringes(d, _ECHO) for d in depths}, phi)
    phases = _fit(runs, _START, step)
    runs += _run(lab, {d: _swaps(d, phases, step) for d in depths}, theta)
    cos, sin, zeta, gamma, phi = _fit(runs, phases, step)[:5]
    return Angles(np.hypot(cos, sin), zeta, np.arctan2(sin, cos), gamma, phi)


def _fringes(depth, between):
    """|+0⟩ and |0+⟩, read along X and Y."""
    circuits = []
    for side, axis in np.ndindex(2, 2):
        first, last = (np.roll([pi / 2, at, 0, 0], 2 * side) for at in (0, axis * pi / 2))
        circuits.append([first, *[between] * (depth - 1), last])
    return circuits


def _swaps(depth, values, step):
    """|10⟩ under X⊗X and under Y⊗X. It is read along Z, and both ways along its turn."""
    zeta, gamma, phi = values[2:5]
    circuits, axes = [], np.arange(16) * pi / 16
    for quarter in (0, pi / 2):
        train = [(pi, 0, 0, 0), *((pi, k * step + quarter, pi, 0) for k in range(1, depth))]
        # A CNOT makes b the parity, and leaves the odd states' Bloch vector to a.
        parity = (pi / 2, -gamma - zeta - (phi - pi) / 2)
        bell = [[*train, (0, 0, pi / 2, 0), (pi / 2, a, *parity)] for a in (*axes, *axes + pi)]
        nudged = values + 1e-4 * np.eye(3, len(values), -1)
        here, *there = chances(bell[: len(axes)], nudged, step)
        aim = np.square(there - here).sum(axis=(0, 2)).argmax()
        circuits += [[*train, _IDLE], bell[aim], bell[aim + len(axes)]]
    return circuits


def _run(lab, by_depth, shots):
    """The deepest circuits tell the most. The others keep the angles from aliasing."""
    weights, runs = (np.array(list(by_depth)) + 1.0) ** 2, []
    least = min(_LEAST_SHOTS, shots / len(by_depth))
    spent = least + (shots - least * len(by_depth)) * weights / weights.sum()
    for (depth, circuits), own in zip(by_depth.items(), spent, strict=True):
        for circuit in circuits if (each := int(own / len(circuits))) else ():
            bits = lab.run(_in_cirq(circuit), repetitions=each).measurements["m"]
            runs.append((depth, circuit, np.bincount(bits @ [2, 1], minlength=4)))
    return runs


def _in_cirq(circuit):
    gate, moments = cirq.Moment(cirq.CZ(*QUBITS)), {}
    for pulses in set(map(tuple, circuit)):
        moments[pulses] = cirq.Moment(
            cirq.PhasedXZGate(x_exponent=angle, axis_phase_exponent=axis, z_exponent=0).on(qubit)
            for qubit, (angle, axis) in zip(QUBITS, np.reshape(pulses, (2, 2)) / pi, strict=True)
        )
    train = [moment for pulses in circuit for moment in (gate, moments[tuple(pulses)])][1:]
    return cirq.Circuit.from_moments(*train, cirq.Moment(cirq.measure(*QUBITS, key="m")))


def _fit(runs, values, step):
    """One depth after another, so that each fit starts within the next one's fringe."""
    for most in sorted({depth for depth, _, _ in runs} - {0}):
        circuits, seen = zip(*(run[1:] for run in runs if run[0] <= most), strict=True)
        seen = np.array(seen)

        def misses(rows, circuits=circuits, seen=seen):
            expected = chances(circuits, rows, step).clip(1e-9) * seen.sum(axis=1, keepdims=True)
            deviance = np.sign(seen - expected) * np.sqrt(2 * kl_div(seen, expected).clip(0))
            return np.hstack([deviance.reshape(len(rows), -1), (rows - _START) / _SPREAD])

        def slopes(at, misses=misses):
            here, *there = misses(at + 1e-6 * np.eye(len(at) + 1, len(at), -1))
            return (there - here).T / 1e-6

        fit = least_squares(
            lambda at, misses=misses: misses(at[None])[0], values, slopes, x_scale="jac", ftol=1e-3
        )
        values = fit.x
    return values


def chances(circuits, values, step):
    """[row of values, circuit, outcome]. Each gate meets the frames one `step` further on."""
    gates = np.array(
        [
            cirq.unitary(cirq.PhasedFSimGate(np.hypot(c, s), zeta, np.arctan2(s, c), gamma, phi))
            for c, s, zeta, gamma, phi in values[:, :5]
        ]
    )
    cycle, noise = _channel(gates), _noise(values)
    turn, lengths = np.exp(1j * step * np.subtract.outer(_A, _A).ravel()), map(len, circuits)
    result, lengths = np.empty((len(values), len(circuits), 4)), np.array(list(lengths))
    for length in set(lengths):
        own = np.flatnonzero(lengths == length)
        first, *later = _channel(_pulses(np.swapaxes([circuits[k] for k in own], 0, 1)))
        state = np.broadcast_to(first[..., 0], (len(values), len(own), 16))
        for k, pulses in enumerate(later):
            state = (state / turn**k) @ cycle.swapaxes(1, 2) * turn**k @ noise.swapaxes(1, 2)
            state = (state.swapaxes(0, 1) @ pulses.swapaxes(1, 2)).swapaxes(0, 1)
        result[:, own] = state[..., ::5].real
    misreads = values[:, 10:].reshape(-1, 2, 2)
    return result @ [np.kron(*([[1 - u, u], [d, 1 - d]] for u, d in row)) for row in misreads]


def _pulses(rows):
    half, axis = rows[..., ::2] / 2, rows[..., 1::2]
    down = -1j * np.sin(half) * np.exp(1j * axis)
    each = np.stack([np.cos(half), -down.conj(), down, np.cos(half)], -1)
    a, b = np.moveaxis(each.reshape(*half.shape, 2, 2), -3, 0)
    return _kron(a, b)


def _kron(a, b):
    size = a.shape[-1] * b.shape[-1]
    return np.einsum("...ij,...kl->...ikjl", a, b).reshape(*a.shape[:-2], size, size)


def _channel(unitary):
    return _kron(unitary, unitary.conj())


def _noise(values):
    """To first order in the rates."""
    lower, z, one = np.eye(2, k=1), np.diag([1, -1]) / np.sqrt(2), np.eye(2)
    jumps = [np.kron(*(each, one)[::order]) for each in (lower, z) for order in (1, -1)]
    terms = [np.outer(np.eye(4), np.eye(4)) / 4 - np.eye(16)] + [
        np.kron(j, j) - (np.kron(j.T @ j, np.eye(4)) + np.kron(np.eye(4), j.T @ j)) / 2
        for j in jumps
    ]
    return np.eye(16) + np.tensordot(values[:, 5:10], terms, 1)
