"""Gates on a few qubits and nothing else, behind the stand-ins for providers' clouds."""

from math import pi

import numpy as np

from qspe_core import Angles

CZ, MISREAD = Angles(0.02, 0.06, 0.4, -0.04, pi + 0.03), 0.01


def chances(steps, read):
    """Of the `read` qubits' outcomes. A step is a matrix or None for a CZ, and its qubits."""
    state = np.eye(1, 2 ** len(read), dtype=complex).reshape([2] * len(read))
    for matrix, qubits in steps:
        axes = [read.index(qubit) for qubit in sorted(qubits)]
        matrix = (CZ.unitary() if matrix is None else matrix).reshape([2] * 2 * len(axes))
        inner = range(len(axes), 2 * len(axes))
        state = np.moveaxis(np.tensordot(matrix, state, (inner, axes)), range(len(axes)), axes)
    return abs(state.ravel()) ** 2


def readings(chances, shots, random):
    """[shot, qubit]"""
    drawn, qubits = random.choice(len(chances), shots, p=chances), len(chances).bit_length() - 1
    bits = drawn[:, None] >> np.arange(qubits)[::-1] & 1
    return bits ^ (random.random(bits.shape) < MISREAD)
