"""Microwave pulses, and what detuning and ZZ do while they last.

A Hamiltonian here is H·t/ħ over the whole pulse, in radians, with an axis of points.
"""

from math import cos, sin

import numpy as np

from qspe.backends.virtual.channels import kron
from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, QubitNoise
from qspe.backends.virtual.operations import Action
from qspe_core.gates import Array


def hamiltonian(op: Action, noise: QubitNoise, levels: int, pulse_ns: float) -> Array:
    """The drive reaches only levels 0 and 1, and the detuning acts throughout."""
    half = op.angle * (1 + noise.over_rotation) / 2
    drive = cos(noise.tilt) * half * np.exp(1j * op.axis)
    # A negative angle is the same pulse as a positive one about the opposite axis.
    lift, detuned = abs(half) * sin(noise.tilt), RADIANS_PER_HZ_NS * noise.detuning_hz * pulse_ns
    matrix = np.zeros((len(drive), levels, levels), complex)
    matrix[:, 0, 0], matrix[:, 0, 1] = lift, drive.conj()
    matrix[:, 1, 0], matrix[:, 1, 1] = drive, detuned - lift
    matrix[:, 2:, 2:] = 2 * detuned
    return matrix


def rotation(hamiltonian: Array) -> Array:
    """exp(−iH) for one qubit, by Rabi's formula."""
    low, high, drive = hamiltonian[:, 0, 0].real, hamiltonian[:, 1, 1].real, hamiltonian[:, 1, 0]
    lift, common = (low - high) / 2, np.exp(-0.5j * (low + high))
    half = np.hypot(lift, abs(drive)) + 1e-300  # So that sin(half)/half is 1 at 0.
    stay, flip = common * np.cos(half), -1j * common * (np.sin(half) / half)
    unitary = np.zeros(hamiltonian.shape, complex)
    unitary[:, 0, 0], unitary[:, 0, 1] = stay + flip * lift, flip * drive.conj()
    unitary[:, 1, 0], unitary[:, 1, 1] = flip * drive, stay - flip * lift
    if hamiltonian.shape[-1] == 3:
        unitary[:, 2, 2] = np.exp(-1j * hamiltonian[:, 2, 2])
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
