"""The noiseless QSPE circuit in closed form, and the limits of what it can tell."""

from collections.abc import Sequence
from math import ceil, log, pi

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_chebyt, eval_chebyu

from qspe_core.gates import Array

_STEP = 1e-6


def omega_grid(depth: int) -> list[float]:
    """The paper's 2d − 1 modulation angles."""
    return [j * pi / (2 * depth - 1) for j in range(2 * depth - 1)]


def polynomials(depth: ArrayLike, omega: ArrayLike, theta: ArrayLike) -> tuple[Array, Array]:
    """P and Q, where (e^{iωZ} e^{iθX})^d e^{iωZ} = [[P, i sin θ Q], [i sin θ Q, P*]]."""
    cos_sigma = np.cos(omega) * np.cos(theta)
    q = eval_chebyu(np.asarray(depth) - 1, cos_sigma)
    stay = eval_chebyt(np.asarray(depth), cos_sigma) + 1j * q * np.sin(omega) * np.cos(theta)
    return np.exp(1j * np.asarray(omega)) * stay, q


def signal(
    depth: ArrayLike, omega: ArrayLike, theta: ArrayLike, zeta: float | Array, chi: float
) -> Array:
    """h = (p_X − ½) + i(p_Y − ½), exactly. The arrays broadcast."""
    offset = np.asarray(omega) - zeta
    p, q = polynomials(depth, offset, theta)
    return 1j * np.exp(-1j * (chi + zeta + 2 * offset)) * np.sin(theta) * p * q


def fourier_amplitudes(depth: int, theta: ArrayLike) -> Array:
    """The real A_k in c_k = i e^{−iχ} e^{−i(2k+1)ζ} A_k(θ), along a last axis.

    The order is the FFT's: k = 0 … d − 1, then −d + 1 … −1.

    >>> fourier_amplitudes(3, 0.001).round(6) + 0.0
    array([0.001, 0.001, 0.001, 0.   , 0.   ])
    """
    values = signal(depth, omega_grid(depth), np.asarray(theta)[..., None], 0.0, 0.0)
    return np.fft.fft(values).imag / (2 * depth - 1)


def fisher_information(
    depth: int,
    shots: float,
    theta: float,
    zeta: float = 0.0,
    chi: float = 0.0,
    omegas: Sequence[float] | None = None,
) -> Array:
    """The information on (θ, ζ, χ) in `shots` of both circuits at each ω, by default the grid."""
    angles, point = omega_grid(depth) if omegas is None else omegas, np.array([theta, zeta, chi])

    def chances(at: Array) -> Array:
        values = signal(depth, angles, *at)
        return 0.5 + np.concatenate([values.real, values.imag])

    steps = _STEP * np.eye(3)
    slopes = np.array([chances(point + step) - chances(point - step) for step in steps]) / 2 / _STEP
    variance = np.maximum(chances(point) * (1 - chances(point)), _STEP**2)
    return shots * (slopes / variance) @ slopes.T


def cramer_rao_bound(
    depth: int, shots: float, theta: float, zeta: float = 0.0, chi: float = 0.0
) -> Array:
    """The least variances of θ, ζ and χ that an unbiased estimator can have on the uniform grid."""
    information = fisher_information(depth, shots, theta, zeta, chi)
    if np.linalg.matrix_rank(information) < 3:
        raise ValueError(f"the circuits cannot determine all three angles at θ = {theta}")
    return np.linalg.inv(information).diagonal()


def quantum_cramer_rao_bound(
    depth: int, shots: float, theta: float, zeta: float = 0.0, omegas: Sequence[float] | None = None
) -> float:
    """The least variance of θ for any preparation and measurement, with 2·`shots` at each ω.

    >>> round(1 / quantum_cramer_rao_bound(10, 1, theta=0.0))  # 8d(2d − 1)
    1520
    """
    offsets = np.array(omega_grid(depth) if omegas is None else omegas) - zeta

    def first_row(at: float) -> Array:
        p, q = polynomials(depth, offsets, at)
        return np.array([p, np.sin(at) * q])

    # The best state's information is 4 times the squared speed of the unitary's first row.
    speed = np.abs(first_row(theta + _STEP) - first_row(theta - _STEP)) / 2 / _STEP
    return float(1 / (2 * shots * 4 * np.sum(speed**2)))


def confusion_shots(confusion: ArrayLike, error: float, failure_chance: float = 0.05) -> int:
    """Shots for each basis state, so that the corrected populations are within `error` in 2-norm.

    The factor is the 8 of the paper's proof, not the 2 of its theorem.
    """
    margin = 2 * np.diagonal(confusion).min() - 1
    if margin <= 0 or error <= 0 or not 0 < failure_chance < 1:
        raise ValueError("needs a diagonal above ½, error > 0 and 0 < failure_chance < 1")
    kappa = 1 / margin
    return ceil(8 * kappa**2 * (kappa + error) ** 2 * log(32 / failure_chance) / error**2)
