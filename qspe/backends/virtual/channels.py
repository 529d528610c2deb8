"""Channels on qubits of two or three levels, in the layout that `density` describes."""

from functools import lru_cache, reduce

import numpy as np

from qspe_core.gates import Array


def from_unitary(unitary: Array, *levels: int) -> Array:
    """The channel of a unitary on one or two qubits."""
    if len(levels) == 1:
        return kron(unitary, unitary.conj())
    (a, b), points, side = levels, unitary.shape[:-2], unitary.shape[-1] ** 2
    rows = unitary.reshape(*points, a, 1, b, 1, a, 1, b, 1)
    columns = unitary.reshape(*points, 1, a, 1, b, 1, a, 1, b)
    return (rows * columns.conj()).reshape(*points, side, side)


def kron(first: Array, second: Array) -> Array:
    """The matrix on two qubits from one on each, with or without an axis of points."""
    both = first[..., :, None, :, None] * second[..., None, :, None, :]
    return both.reshape(*both.shape[:-4], first.shape[-2] * second.shape[-2], -1)


@lru_cache(1024)
def depolarizing(pauli_error: float, *levels: int) -> Array:
    """It mixes levels 0 and 1. Level 2 keeps its population and loses its phase."""
    mixed = pauli_error / (1 - 4.0 ** -len(levels))
    shuffle = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
    mixing = reduce(kron, [_hopping(shuffle[:n, :n], np.zeros((n, n))) for n in levels])
    return (1 - mixed) * np.eye(len(mixing)) + mixed * mixing


@lru_cache(1024)
def decoherence(duration: float, t1: float, tphi: float, levels: int) -> Array:
    """Level 2 relaxes twice as fast as level 1, and its frequency is twice as noisy."""
    stays, n = np.exp(-duration / t1), np.arange(levels)
    falls = 1 - stays
    chances = np.array([[1, falls, falls**2], [0, stays, 2 * stays * falls], [0, 0, stays**2]])
    rates = (n[:, None] + n) / (2 * t1) + (n[:, None] - n) ** 2 / tphi
    return _hopping(chances[:levels, :levels], np.exp(-duration * rates))


def flipping(up: Array, down: Array, levels: int) -> Array:
    """0 becomes 1 with the chance `up` [point], and 1 becomes 0 with `down`. Phases stay."""
    chances = np.tile(np.eye(levels), (len(up), 1, 1))
    chances[:, 0, 0], chances[:, 1, 0] = 1 - up, up
    chances[:, 1, 1], chances[:, 0, 1] = 1 - down, down
    stays = chances.diagonal(axis1=1, axis2=2)
    return _hopping(chances, np.sqrt(stays[:, :, None] * stays[:, None]))


def _hopping(chances: Array, coherences: Array) -> Array:
    """Populations move with `chances` [to, from], and each coherence shrinks by its factor."""
    levels = chances.shape[-1]
    channel = coherences.reshape(*chances.shape[:-2], -1, 1) * np.eye(levels**2)
    channel[..., :: levels + 1, :: levels + 1] = chances
    return channel
