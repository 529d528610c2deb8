"""From the chances of each level to the shots that a readout of two or three levels gives."""

from collections.abc import Sequence

import numpy as np

from qspe.backends.virtual import density
from qspe.backends.virtual.chip import Chip, QubitNoise
from qspe_core.gates import Array


def as_read(populations: Array, chip: Chip, names: Sequence[str]) -> Array:
    """The chances [point, outcome], from those [point, each qubit's level]."""
    for place, name in enumerate(names):
        confusion = _confusion(chip.qubits[name], chip.readout_levels)
        levels = populations.shape[1 + place]
        populations = density.apply(confusion[:, :levels], populations, [place])
    return populations.reshape(len(populations), -1)


def _confusion(noise: QubitNoise, readout_levels: int) -> Array:
    """The chances [read, true]. Merging 1 and 2 gives the readout of two levels."""
    up, down = noise.misread
    excited = np.array([up, 1 - down, 1 - down])
    ground = [1 - up, down, down]
    if readout_levels == 2:
        return np.array([ground, excited])
    as_two = np.array([0, noise.misread_level_2[0], 1 - noise.misread_level_2[1]])
    return np.array([ground, excited * (1 - as_two), excited * as_two])


def sample(
    chances: Array, qubits: int, levels: int, repetitions: int, random: np.random.Generator
) -> list[Array]:
    """Each qubit's levels as read, [point, repetition]."""
    draws = random.random((len(chances), repetitions), dtype=np.float32)
    edges = np.cumsum(chances, axis=1, dtype=float).astype(np.float32)[:, :-1]
    outcomes = np.zeros(draws.shape, dtype=np.min_scalar_type(levels**qubits - 1))
    for edge in edges.T:
        outcomes += draws >= edge[:, None]
    digits = []
    for _ in range(qubits):
        # Numpy divides by a constant many times faster than it takes a remainder.
        higher = outcomes // levels
        digits.append((outcomes - higher * levels).astype(np.int8))
        outcomes = higher
    return digits[::-1]
