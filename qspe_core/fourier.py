"""The paper's Fourier estimator, valid while dθ ≪ 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.designs import omega_grid
from qspe_core.gates import Array, wrap
from qspe_core.readout import confusion_matrix, correct_readout


@dataclass(frozen=True)
class FourierEstimate:
    """θ, ζ and χ with the paper's analytic errors. (ζ + π, χ + π) fits the data equally well."""

    theta: float
    zeta: float
    chi: float
    theta_std: float
    zeta_std: float
    chi_std: float


def fourier_coefficients(signal: Array) -> Array:
    """c_0 … c_{d−1}, from h = (p_X − ½) + i(p_Y − ½) on the grid of 2d − 1 angles."""
    if len(signal) % 2 == 0 or len(signal) < 3:
        raise ValueError(f"the signal needs 2d − 1 points with d ≥ 2, not {len(signal)}")
    return np.fft.fft(signal)[: (len(signal) + 1) // 2] / len(signal)


def laplacian_average(values: Array) -> float:
    """1ᵀD⁻¹x / 1ᵀD⁻¹1: the best mean of the successive differences of a noisy sequence."""
    position = np.arange(1, len(values) + 1)
    return float(np.average(values, weights=position * position[::-1]))


def fourier_estimate(signal: Array, shots: float, *, skip_c0: bool = False) -> FourierEstimate:
    """Estimate from c_k ≈ iθ e^{−iχ} e^{−i(2k+1)ζ}, with `shots` for each circuit.

    θ is the mean of |c_k|, as in the paper, so noise makes it read high when θ is near 0.
    Errors of preparation and relaxation add a constant to h; `skip_c0` leaves that out.
    """
    coefficients = fourier_coefficients(signal)
    orders = np.arange(len(coefficients))[int(skip_c0 and len(coefficients) > 2) :]
    coefficients, used = coefficients[orders], len(orders)
    theta = float(np.abs(coefficients).mean())
    steps = coefficients[:-1] * coefficients[1:].conj()
    # Without a coarse estimate taken out first, the steps wrap near ζ = ±π/2.
    coarse = float(np.angle(steps.sum()))
    zeta = wrap(coarse + laplacian_average(np.angle(steps * np.exp(-1j * coarse)))) / 2
    aligned = coefficients * np.exp(1j * (2 * orders + 1) * zeta)
    theta_std = 1 / sqrt(4 * shots * used * len(signal))
    phase_std = theta_std / theta if theta else np.inf
    zeta_std = phase_std * sqrt(3 / (used**2 - 1))
    return FourierEstimate(
        theta=theta,
        zeta=zeta,
        chi=wrap(pi / 2 - float(np.angle(aligned.sum()))),
        theta_std=theta_std,
        zeta_std=zeta_std,
        chi_std=float(np.hypot(phase_std, np.mean(2 * orders + 1) * zeta_std)),
    )


def corrected_signal(
    counts: Sequence[Count], depth: int, omegas: Sequence[float]
) -> tuple[Array, float]:
    """h at these angles, free of readout error and depolarizing, and the shots it is worth.

    Depolarizing turns p into αp + (1 − α)/4. The populations of 00 and 11 give α, more precisely
    than c_0 does, to which θ's own phase adds.
    """
    settings, outcomes = pool(
        count for count in counts if count.setting.kind == "qspe" and count.setting.depth == depth
    )
    rows = {(setting.prep, setting.omega): index for index, setting in enumerate(settings)}
    try:
        order = [[rows[prep, omega] for omega in omegas] for prep in ("plus", "plus_i")]
    except KeyError as missing:
        raise ValueError(f"the counts lack the circuit {missing} at depth {depth}") from None
    populations = correct_readout(outcomes[order], confusion_matrix(counts))
    inside = populations[..., 1:3].sum(axis=-1).mean()
    # A product state has half of its weight outside the subspace, with or without noise.
    contrast = max(2 * inside - 1 if settings[0].second else inside, 1e-3)
    x, y = (populations[..., 1] - populations[..., 2]) / (2 * contrast)
    return x + 1j * y, float(outcomes[order].sum(axis=-1).mean() * contrast**2 / max(inside, 1e-3))


def fourier_from_counts(counts: Sequence[Count]) -> FourierEstimate:
    """The Fourier estimator on the deepest uniform grid in the counts."""
    depth = max(
        (count.setting.depth for count in counts if count.setting.kind == "qspe"), default=0
    )
    return fourier_estimate(*corrected_signal(counts, depth, omega_grid(depth)), skip_c0=True)
