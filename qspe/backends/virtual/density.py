"""Density matrices of a few qubits, for all the points of a sweep at once.

A state has one axis for the points and then one of length 4 for each qubit: 2·row + column.
A channel on k qubits is a matrix of side 4^k on those axes, with or without an axis of points.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from qspe_core.gates import Array

_IDENTITY = np.array([1.0, 0, 0, 1])
_COHERENCES = np.array([0, -1j, 1j, 0])


def ground_state(points: int, qubits: int) -> Array:
    state = np.zeros((points, 4**qubits), dtype=complex)
    state[:, 0] = 1
    return state.reshape(points, *[4] * qubits)


def apply(channel: Array, state: Array, places: Sequence[int], lead: Array | None = None) -> Array:
    """With a `lead` [point], the channel meets its first qubit turned back by that about Z."""
    order, back = _to_front(tuple(places), state.ndim)
    flat = state.transpose(order).reshape(len(state), channel.shape[-1], -1)
    if lead is None:
        flat = channel @ flat
    else:
        turn = z_factors(lead).repeat(channel.shape[-1] // 4, axis=1)[:, :, None]
        flat = turn * (channel @ (turn.conj() * flat))
    return flat.reshape(state.shape).transpose(back)


@cache
def _to_front(places: tuple[int, ...], axes: int) -> tuple[list[int], list[int]]:
    """The order of axes that puts these qubits first, and the one that undoes it."""
    order = [0, *(1 + place for place in places)]
    order += [axis for axis in range(axes) if axis not in order]
    return order, np.argsort(order).tolist()


def z_factors(radians: Array) -> Array:
    """The diagonal [point, 4] of the channel in which |1⟩ gains this phase."""
    return np.exp(radians[:, None] * _COHERENCES)


def side_by_side(first: Array, second: Array) -> Array:
    """The channel on two qubits, from one on each."""
    both = first[..., :, None, :, None] * second[..., None, :, None, :]
    return both.reshape(*both.shape[:-4], 16, 16)


def populations(state: Array) -> Array:
    """The diagonal, with one axis of length 2 for each qubit."""
    return state[(slice(None), *[slice(0, 4, 3)] * (state.ndim - 1))].real


def from_unitary(unitary: Array) -> Array:
    """The channel of a unitary on one or two qubits."""
    if unitary.shape[-1] == 2:
        channel = np.einsum("...ab,...cd->...acbd", unitary, unitary.conj())
    else:
        split = unitary.reshape(*unitary.shape[:-2], 2, 2, 2, 2)
        channel = np.einsum("...abcd,...efgh->...aebfcgdh", split, split.conj())
    side = unitary.shape[-1] ** 2
    return channel.reshape(*unitary.shape[:-2], side, side)


@lru_cache(1024)
def depolarizing(pauli_error: float, qubits: int) -> Array:
    identity = _IDENTITY if qubits == 1 else np.outer(_IDENTITY, _IDENTITY).ravel()
    mixed = pauli_error / (1 - 4.0**-qubits)
    return (1 - mixed) * np.eye(4**qubits) + mixed * np.outer(identity, identity) / 2**qubits


def thermal(duration: float, t1: float, tphi: float) -> Array:
    survival = np.exp(-duration / t1)
    coherence = np.sqrt(survival) * np.exp(-duration / tphi)
    channel = np.diag([1, coherence, coherence, survival])
    channel[0, 3] = 1 - survival
    return channel


def flipping(up: Array, down: Array) -> Array:
    """0 becomes 1 with the chance `up` [point], and 1 becomes 0 with `down`. Phases stay."""
    channel = np.zeros((len(up), 4, 4))
    channel[:, 0, 0], channel[:, 3, 0] = 1 - up, up
    channel[:, 3, 3], channel[:, 0, 3] = 1 - down, down
    channel[:, 1, 1] = channel[:, 2, 2] = np.sqrt((1 - up) * (1 - down))
    return channel
