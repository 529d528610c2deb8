"""The phases that a train leaves, read off its fringes."""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.fit.proof.curves import Group
from qspe_core.gates import Array

#: From the phases [qubit, partner's state] to each qubit's mean, the mean of both, and φ.
_SUMS = np.array([[2, 2, 0, 0], [0, 0, 2, 2], [1, 1, 1, 1], [2, -2, 2, -2]]) / 4
#: A fringe with a larger error has no phase to speak of.
_VAGUE = 0.5


class Phases(NamedTuple):
    """In a cycle: what |1⟩ of each qubit gains, the mean of the two, and φ's excess."""

    depth: int
    values: Array
    stds: Array


def phases_by_depth(groups: Sequence[Group], nominal_phi: float, excess: float) -> list[Phases]:
    """Each depth is unwrapped by the one before, and the first by the published φ's `excess`."""
    found, expected = [], np.tile([excess, -excess], 2) / 2
    for group in groups:
        fringes, stds = np.transpose([_fringe(group, q, x) for q in range(2) for x in range(2)])
        if not (errors := stds.real / abs(fringes).clip(1e-9)).max() < _VAGUE:
            break
        turned = fringes * np.exp(-1j * group.depth * (expected - nominal_phi * np.tile([0, 1], 2)))
        expected = expected + np.angle(turned) / group.depth
        spread = np.sqrt(_SUMS**2 @ errors**2) / group.depth
        found.append(Phases(group.depth, _SUMS @ expected, spread))
    if not found:
        raise ValueError("a qubit shows no fringe")
    return found


def _fringe(group: Group, qubit: int, partner: int) -> tuple[complex, float]:
    """Its error is that of the shots, or else of the scatter between circuits."""
    own = group.pulses[:, -1, qubit, 0] > 0
    first, last = group.pulses[own][:, [0, -1], qubit, 1].T
    zeros, ones = group.chances[own].reshape(-1, 2, 2).take(partner, axis=2 - qubit).T
    signal, turns = 2 * (zeros - ones), np.exp(1j * (last - first + pi))
    fringe = 2 * np.mean(signal * turns)
    scatter = np.sum((signal - (fringe * turns.conj()).real) ** 2) / (len(signal) - 2)
    return fringe, np.sqrt(2 * max(scatter, 2 / group.shots) / len(signal))
