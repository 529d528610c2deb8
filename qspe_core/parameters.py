"""The vector of unknowns that the forward model takes, and what is assumed about them."""

import numpy as np

from qspe_core.gates import Angles, Array, gate_unitary

# The gate's block on |01⟩ and |10⟩ is exp(-i v·σ). Unlike θ, ζ and χ, the vector v is smooth at
# θ = 0 and at θ = π/2.
ROTATION, GAMMA, PHI = slice(0, 3), 3, 4
GATE = slice(0, 5)
# Noise in one cycle of gate and Z. The slices hold qubit a, then qubit b.
DEPOLARIZING, RELAXATION, EXCITATION, DEPHASING = 5, slice(6, 8), slice(8, 10), slice(10, 12)
# Preparation and measurement. The shares are the lengths of a moment of pulses and of a moment of
# Zs, as fractions of a cycle.
RESET_ERROR, PULSE_ERROR, PULSE_SHARE, Z_SHARE = slice(12, 14), slice(14, 16), 16, 17
OVER_ROTATION, Z_OVER_ROTATION = slice(18, 20), 20
# The confusion matrix without its diagonal, row by row.
CONFUSION = slice(21, 33)
SIZE = 33

OFF_DIAGONAL = ~np.eye(4, dtype=bool)


def _priors() -> tuple[Array, Array]:
    """Wide Gaussians, which keep the fit defined where the circuits leave a parameter open."""
    mean, width = np.zeros(SIZE), np.zeros(SIZE)
    beliefs: list[tuple[int | slice, float, float]] = [
        (GATE, 0, 100),
        (DEPOLARIZING, 0.005, 0.1),
        (RELAXATION, 0.002, 0.05),
        (EXCITATION, 0, 0.003),
        (DEPHASING, 0.002, 0.05),
        (RESET_ERROR, 0, 0.02),
        (PULSE_ERROR, 0.0005, 0.003),
        (PULSE_SHARE, 0.4, 0.3),
        (Z_SHARE, 0.3, 0.3),
        (OVER_ROTATION, 0, 0.03),
        (Z_OVER_ROTATION, 0, 0.01),
        (CONFUSION, 0.02, 0.3),
    ]
    for place, centre, spread in beliefs:
        mean[place], width[place] = centre, spread
    return mean, width


PRIOR_MEAN, PRIOR_WIDTH = _priors()


def priors_for(kinds: set[str]) -> tuple[Array, Array]:
    """Where no kind of circuit measures the contrast or the readout, they are taken as typical."""
    mean, width = PRIOR_MEAN.copy(), PRIOR_WIDTH.copy()
    if "ramsey" not in kinds:
        mean[DEPHASING], width[DEPHASING], width[Z_OVER_ROTATION] = 0.001, 0.002, 0.001
        width[RESET_ERROR], width[EXCITATION] = 0.005, 0.0005
    if "readout" not in kinds:
        both = np.eye(4, dtype=bool)[::-1][OFF_DIAGONAL]
        mean[CONFUSION], width[CONFUSION] = np.where(both, 0, 0.01), np.where(both, 0.002, 0.03)
    return mean, width


def amplitudes(parameters: Array) -> tuple[Array, Array]:
    """cos θ e^{-iζ} and sin θ e^{iχ}."""
    vector = parameters[..., ROTATION]
    length = np.linalg.norm(vector, axis=-1)
    x, y, z = np.moveaxis(vector, -1, 0) * np.sinc(length / np.pi)
    return np.cos(length) - 1j * z, x - 1j * y


def amplitude_slopes(parameters: Array) -> tuple[Array, Array]:
    """The two amplitudes, and their derivatives [amplitude, component of v]."""
    step = 1e-7
    values = np.array(amplitudes(parameters[ROTATION] + step * np.eye(4, 3, k=-1)))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / step


def phase_directions(parameters: Array) -> Array:
    """How the gate's parameters move with ζ, χ and γ, as three columns."""
    (stay, swap), slopes = amplitude_slopes(parameters)
    moves = np.diag([-1j * stay, 1j * swap])
    directions = np.zeros((GATE.stop, 3))
    directions[ROTATION, :2] = np.linalg.lstsq(
        np.vstack([slopes.real, slopes.imag]), np.vstack([moves.real, moves.imag])
    )[0]
    directions[GAMMA, 2] = 1
    return directions


def with_angles(parameters: Array, angles: Angles) -> Array:
    """Another gate with the same noise."""
    return np.concatenate([from_angles(angles, np.eye(4))[GATE], parameters[GATE.stop :]])


def unitary(parameters: Array) -> Array:
    return gate_unitary(*amplitudes(parameters), parameters[..., GAMMA], parameters[..., PHI])


def to_angles(parameters: Array) -> Angles:
    stay, swap = amplitudes(parameters)
    theta = np.arctan2(abs(swap), abs(stay))
    values = theta, -np.angle(stay), np.angle(swap), parameters[GAMMA], parameters[PHI]
    return Angles(*map(float, values))


def from_angles(angles: Angles, confusion: Array) -> Array:
    """The parameters of this gate and readout, with typical noise."""
    theta, zeta, chi, gamma, phi = angles
    cos, sin = np.cos(theta), np.sin(theta)
    real = cos * np.cos(zeta)
    vector = np.array([sin * np.cos(chi), -sin * np.sin(chi), cos * np.sin(zeta)])
    if real < 0:  # The same unitary, far from the one singular point |v| = π.
        real, vector, gamma = -real, -vector, gamma + np.pi
    parameters = PRIOR_MEAN.copy()
    parameters[GATE] = *(vector / np.sinc(np.arccos(real) / np.pi)), gamma, phi
    parameters[CONFUSION] = confusion[OFF_DIAGONAL]
    return parameters


def to_confusion(parameters: Array) -> Array:
    matrix = np.zeros((4, 4))
    matrix[OFF_DIAGONAL] = parameters[CONFUSION]
    return matrix + np.diag(1 - matrix.sum(axis=1))
