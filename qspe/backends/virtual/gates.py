"""The unitaries of a coupler's gate and of an idle coupling, as the laboratory sees them."""

import numpy as np
from scipy.linalg import expm

from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, Coupler, IdleCoupling
from qspe_core.gates import Angles, Array, gate_unitary


def drifted(angles: Angles, most: float, points: int, random: np.random.Generator) -> Array:
    """The gate at each point, with θ off by up to a tenth, and ζ and χ by up to `most`."""
    theta, zeta, chi, gamma, phi = angles
    jitter = random.uniform(-1, 1, (3, points))
    swap = theta * (1 + jitter[0] / 10)
    return gate_unitary(
        np.cos(swap) * np.exp(-1j * (zeta + most * jitter[1])),
        np.sin(swap) * np.exp(1j * (chi + most * jitter[2])),
        gamma,
        phi,
    )


def exchange(idle: IdleCoupling, nanos: float, drives_apart_hz: float) -> Array:
    radians_per_hz, levels = RADIANS_PER_HZ_NS * nanos, np.array([0, -0.5, 0.5, 0])
    hamiltonian = np.diag(levels * idle.detuning_hz)
    hamiltonian[1, 2] = hamiltonian[2, 1] = idle.coupling_hz
    # Drives that follow their qubits hide the detuning's phase, but not its effect.
    drives = np.exp(1j * radians_per_hz * drives_apart_hz * levels)
    return drives[:, None] * expm(-1j * radians_per_hz * hamiltonian)


def embedded(unitary: Array, first: int, second: int) -> Array:
    """A two-qubit unitary on qubits with these numbers of levels. It leaves level 2 alone."""
    if first == second == 2:
        return unitary
    places = np.array([0, 1, second, second + 1])
    larger = np.tile(np.eye(first * second, dtype=complex), (*unitary.shape[:-2], 1, 1))
    larger[..., places[:, None], places] = unitary
    return larger


def leak(coupler: Coupler, side: int, *levels: int) -> Array:
    """The rotation of |11⟩ into |20⟩ (side 0) or |02⟩ (side 1). It adds no phase to |11⟩."""
    axis, phase = coupler.leakage_phases
    both, leaked = levels[1] + 1, (2 * levels[1], 2)[side]
    amplitude = -1j * np.sqrt(coupler.leakage) * np.exp(1j * axis)
    unitary = np.eye(levels[0] * levels[1], dtype=complex)
    unitary[both, both] = unitary[leaked, leaked] = np.sqrt(1 - coupler.leakage)
    unitary[leaked, both], unitary[both, leaked] = amplitude, -amplitude.conjugate()
    unitary[np.indices(levels)[side].ravel() == 2] *= np.exp(1j * phase)
    return unitary
