"""The paper's Fourier estimator, valid while dθ ≪ 1."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from qspe_core.gates import Array, wrap


@dataclass(frozen=True)
class SwapEstimate:
    """θ, ζ and χ with their standard errors. (ζ + π, χ + π) fits the signal equally well."""

    theta: float
    zeta: float
    chi: float
    theta_std: float
    zeta_std: float
    chi_std: float


def fourier_coefficients(signal: Array) -> Array:
    """c_0 … c_{d−1}, c_{−d+1} … c_{−1}, from h on the grid of 2d − 1 angles."""
    if len(signal) % 2 == 0 or len(signal) < 3:
        raise ValueError(f"the signal needs 2d − 1 points with d ≥ 2, not {len(signal)}")
    return np.fft.fft(signal) / len(signal)


def laplacian_average(values: Array) -> float:
    """1ᵀD⁻¹x / 1ᵀD⁻¹1: the best mean of the successive differences of a noisy sequence."""
    position = np.arange(1, len(values) + 1)
    return float(np.average(values, weights=position * position[::-1]))


def fourier_estimate(
    signal: Array, shots: float, *, window: int = 1, skip_c0: bool = False
) -> SwapEstimate:
    """Estimate from c_k ≈ iθ e^{−iχ} e^{−i(2k+1)ζ}, with the paper's analytic errors.

    `signal` is h = (p_X − ½) + i(p_Y − ½) on the uniform grid, from `shots` of each circuit.
    θ is the mean of |c_k|, so noise makes it read high when θ is near 0. A `window` above 1 first
    takes a moving average of that many c_k, which lessens that bias and the phases' wrapping.
    Errors of preparation and relaxation add a constant to h; `skip_c0` leaves that out.
    """
    depth = (len(signal) + 1) // 2
    orders = np.arange(int(skip_c0 and depth > 2), depth)
    coefficients, used = fourier_coefficients(signal)[orders], len(orders)
    if window < 1:
        raise ValueError(f"the window must be at least 1, not {window}")
    # Without a coarse ζ taken out first, the steps wrap near ζ = ±π/2 and an average cancels.
    coarse = strongest_zeta(coefficients, orders)
    level = coefficients * np.exp(2j * coarse * orders)
    width = min(window, used - 1)
    level = np.convolve(level, np.ones(width) / width, mode="valid")
    theta = float(np.abs(level).mean())
    zeta = wrap(2 * coarse + laplacian_average(np.angle(level[:-1] * level[1:].conj()))) / 2
    aligned = coefficients @ np.exp(1j * (2 * orders + 1) * zeta)
    theta_std = 1 / sqrt(4 * shots * used * len(signal))
    phase_std = theta_std / theta if theta else np.inf
    zeta_std = phase_std * sqrt(3 / (used**2 - 1))
    chi_std = float(np.hypot(phase_std, np.mean(2 * orders + 1) * zeta_std))
    chi = wrap(pi / 2 - float(np.angle(aligned)))
    return SwapEstimate(theta, zeta, chi, theta_std, zeta_std, chi_std)


def strongest_zeta(coefficients: Array, orders: Array, fineness: int = 64) -> float:
    """The ζ in (−π/2, π/2] at which these c_k add up best."""
    padded = np.zeros(fineness * len(orders), dtype=complex)
    padded[orders] = coefficients
    return wrap(2 * pi * np.argmax(np.abs(np.fft.ifft(padded))) / len(padded)) / 2
