"""Cross-entropy benchmarking: randomized circuits against what a gate should give."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from qspe_core.fit.proof.curves import Curve, Group, decay_rate
from qspe_core.gates import Angles, Array, Measured

#: How far an angle that the circuits do not show may go.
_REACH = 1.0


def _layers(group: Group) -> Array:
    """The unitaries [moment, circuit] of the pulses."""
    angles, axes = group.pulses.T
    cos, flip = np.cos(angles / 2), -1j * np.sin(angles / 2)
    each = np.array([[cos, flip * np.exp(-1j * axes)], [flip * np.exp(1j * axes), cos]])
    return np.einsum("ijmc,klmc->mcikjl", each[:, :, 0], each[:, :, 1]).reshape(
        -1, len(group.pulses), 4, 4
    )


def _signals(layers: Array, gate: Angles) -> Array:
    """Each outcome's chance, less a quarter."""
    states, unitary = layers[0][..., 0], gate.unitary()
    for layer in layers[1:]:
        states = np.vecdot(layer.conj(), (states @ unitary.T)[:, None])
    return abs(states) ** 2 - 0.25


def fidelity_curve(groups: Sequence[Group], gate: Angles) -> Curve:
    """By least squares, as Cirq's `benchmark_2q_xeb_fidelities` has it."""
    rows = []
    for group in groups:
        ideal, seen = _signals(_layers(group), gate), group.chances - 0.25
        weights, overlaps = np.sum(ideal**2, axis=1), np.vecdot(ideal, seen)
        total = max(weights.sum(), 1e-9)
        scatter = np.sum((overlaps - weights * overlaps.sum() / total) ** 2) / (1 - 1 / len(seen))
        std = np.sqrt(max(scatter, total / (4 * group.shots))) / total
        rows.append((group.depth, overlaps.sum() / total, std))
    return Curve(*np.transpose(rows))


def error_per_cycle(curve: Curve) -> Measured:
    """As an average infidelity."""
    rate, std = decay_rate(curve, np.ones(len(curve.x)), 0.0)
    return Measured(0.75 * rate, 0.75 * std)


def likeliest_gate(groups: Sequence[Group], start: Angles) -> tuple[Angles, Angles, Measured]:
    """Its angles, their errors, and its incoherent error. Deeper circuits join in turn."""
    layers, point = list(map(_layers, groups)), np.array([*start, 1.0, 0.01])

    def misses(x: Array, number: int) -> Array:
        parts = [
            (
                group.chances
                - 0.25
                - x[5] * np.exp(-x[6] * group.depth) * _signals(own, Angles(*x[:5]))
            )
            * np.sqrt(4 * group.shots)
            for group, own in zip(groups[:number], layers, strict=False)
        ]
        priors = (x - [*start, 1.0, 0.01]) / [*[_REACH] * 5, 0.05, 0.05]
        return np.concatenate([*(part.ravel() for part in parts), priors])

    for number in range(1, len(groups) + 1):
        found = least_squares(misses, point, args=(number,), x_scale=0.01, ftol=1e-4)
        point = found.x
    misfit = max(2 * found.cost / (0.75 * len(found.fun) - len(point)), 1)
    stds = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal() * misfit)
    return Angles(*point[:5]), Angles(*stds[:5]), Measured(0.75 * max(point[6], 0), 0.75 * stds[6])
