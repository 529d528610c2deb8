"""Density matrices of a few qubits, for all the points of a sweep at once.

A state has one axis for the points and then one of length 4 for each qubit: 2·row + column.
A channel on k qubits is a matrix of side 4^k on those axes, with or without an axis of points.
"""

from collections.abc import Sequence

import numpy as np

from qspe_core.gates import Array

_IDENTITY = np.array([1.0, 0, 0, 1])


def ground_state(points: int, qubits: int) -> Array:
    state = np.zeros((points, 4**qubits), dtype=complex)
    state[:, 0] = 1
    return state.reshape(points, *[4] * qubits)


def apply(channel: Array, state: Array, places: Sequence[int]) -> Array:
    order = [0, *(1 + place for place in places)]
    order += [axis for axis in range(state.ndim) if axis not in order]
    flat = state.transpose(order).reshape(len(state), channel.shape[-1], -1)
    return (channel @ flat).reshape(state.shape).transpose(np.argsort(order))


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
