"""Microwave pulses, and what detuning and ZZ do while they last.

A Hamiltonian here is H·t/ħ over the whole pulse, in radians, with an axis of points.
"""

import numpy as np

from qspe.backends.virtual.channels import kron
from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, QubitNoise
from qspe.backends.virtual.operations import Operation
from qspe_core.gates import Array


def hamiltonian(op: Operation, noise: QubitNoise, levels: int, pulse_ns: float) -> Array:
    """The drive reaches only levels 0 and 1, and the detuning acts throughout."""
    half = op.angle * (1 + noise.over_rotation) / 2
    drive = half * np.cos(noise.tilt) * np.exp(1j * op.axis)
    # A negative angle is the same pulse as a positive one about the opposite axis.
    lift, detuned = abs(half) * np.sin(noise.tilt), RADIANS_PER_HZ_NS * noise.detuning_hz * pulse_ns
    matrix = np.zeros((len(drive), levels, levels), complex)
    matrix[:, 0, 0], matrix[:, 0, 1] = lift, drive.conj()
    matrix[:, 1, 0], matrix[:, 1, 1] = drive, detuned - lift
    matrix[:, 2:, 2:] = 2 * detuned
    return matrix


def rotation(hamiltonian: Array) -> Array:
    """exp(−iH) for one qubit, by Rabi's formula."""
    block, one = hamiltonian[:, :2, :2], np.eye(2)
    mean = (block[:, :1, :1].real + block[:, 1:, 1:].real) / 2
    traceless = block - mean * one
    half = np.hypot(traceless[:, :1, :1].real, abs(block[:, :1, 1:]))
    unitary = np.zeros_like(hamiltonian)
    turned = np.cos(half) * one - 1j * np.sinc(half / np.pi) * traceless
    unitary[:, :2, :2] = np.exp(-1j * mean) * turned
    unitary[:, 2:, 2:] = np.exp(-1j * hamiltonian[:, 2:, 2:])
    return unitary


def mean_excitations(hamiltonian: Array) -> Array:
    """Each level's mean number of excitations [point, level] over a pulse, seen from its middle.

    To first order, a small frequency offset turns the levels by this much half way through.
    """
    contrast = np.sinc(abs(hamiltonian[:, 0, 1]) / np.pi)
    means = [(1 - contrast) / 2, (1 + contrast) / 2, np.full_like(contrast, 2)]
    return np.stack(means[: hamiltonian.shape[-1]], axis=1)


def zz_before(first: Array, second: Array, during: float, after: float) -> Array:
    """The unitary that stands for ZZ, when it goes before two qubits' pulses.

    It is exact for one pair. ZZ turns |11⟩ by `during` radians in the pulses, and by `after` later.
    """
    levels = first.shape[-1], second.shape[-1]
    both = np.outer(*map(np.arange, levels)).ravel()
    joint = (
        kron(first, np.eye(levels[1])) + kron(np.eye(levels[0]), second) + during * np.diag(both)
    )
    energies, states = np.linalg.eigh(joint)
    together = (states * np.exp(-1j * energies)[:, None]) @ _adjoint(states)
    apart = kron(rotation(first), rotation(second))
    return _adjoint(apart) @ (np.exp(-1j * after * both)[:, None] * together)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)
