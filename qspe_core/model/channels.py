"""Two-qubit channels as real 16×16 matrices on the Pauli basis II, IX, … ZZ.

Every function works on arrays of arguments, whose axes lead in the result.
"""

import numpy as np

from qspe_core.gates import Array

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_BASIS = np.array([np.kron(left, right) for left in _PAULIS for right in _PAULIS])
_TO_PAULI = _BASIS.reshape(16, 16).conj()
_FROM_PAULI = _TO_PAULI.conj().T / 4

#: A state's Pauli vector times this matrix gives the populations of 00, 01, 10 and 11.
POPULATIONS = np.einsum("pii->pi", _BASIS).real / 4
GROUND_STATE = 4 * POPULATIONS[:, 0]
_LEFT = np.kron(np.arange(16).reshape(4, 4), np.ones((4, 4), dtype=int))
_RIGHT = np.tile(np.arange(16).reshape(4, 4), (4, 4))


def kron(left: Array, right: Array) -> Array:
    left, right = (part.reshape(*part.shape[:-2], 16) for part in (left, right))
    return left.take(_LEFT, axis=-1) * right.take(_RIGHT, axis=-1)


def pauli_vector(ket: Array) -> Array:
    return np.einsum("...i,pij,...j->...p", ket.conj(), _BASIS, ket).real


def unitary_channel(unitary: Array) -> Array:
    return (_TO_PAULI @ kron(unitary, unitary.conj()) @ _FROM_PAULI).real


def commutator(hamiltonian: Array) -> Array:
    """The generator of the channel of exp(-i·hamiltonian·t)."""
    one = np.eye(4)
    return (_TO_PAULI @ (kron(hamiltonian, one) - kron(one, hamiltonian.T)) @ _FROM_PAULI).imag


def depolarizing(rate: Array) -> Array:
    """The column of factors that replaces a share `rate` of the state by the fully mixed one."""
    return 1 - rate[..., None, None] * (np.arange(16) > 0)[:, None]


def decoherence(down: Array, up: Array, dephasing: Array) -> Array:
    """Relaxation, excitation and dephasing. The arguments' last axis is the qubit."""
    single = np.zeros((*down.shape, 4, 4))
    single[..., 0, 0] = 1
    single[..., 1, 1] = single[..., 2, 2] = 1 - (down + up) / 2 - dephasing
    single[..., 3, 3] = 1 - down - up
    single[..., 3, 0] = down - up
    return kron(single[..., 0, :, :], single[..., 1, :, :])


def generator(x: Array, y: Array, z: Array) -> Array:
    """The 4×4 generator of one qubit's rotation about the unit vector (x, y, z)."""
    matrix = np.zeros((*np.shape(x), 4, 4))
    matrix[..., 3, 2], matrix[..., 1, 3], matrix[..., 2, 1] = x, y, z
    return matrix - np.swapaxes(matrix, -1, -2)


def rotation(about: Array, angle: Array) -> Array:
    """One qubit's 4×4 rotation by `angle`, given its generator."""
    angle = angle[..., None, None]
    return np.eye(4) + np.sin(angle) * about + (1 - np.cos(angle)) * (about @ about)
