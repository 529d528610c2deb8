"""The paper's three ways to refine θ from extra circuits near the peak at ω = ζ."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
from scipy.optimize import least_squares

from qspe_core import theory
from qspe_core.gates import Array, wrap
from qspe_core.paper.fourier import SwapEstimate, laplacian_average


def differentiation_depths(max_depth: int) -> list[int]:
    """d, d + 2, … 3d, for the largest d that fits.

    >>> differentiation_depths(10)
    [3, 5, 7, 9]
    """
    if max_depth < 3:
        raise ValueError("peak differentiation needs a depth of at least 3")
    return list(range(max_depth // 3, 3 * (max_depth // 3) + 1, 2))


def peak_omegas(depth: int, zeta: float, points: int = 15) -> list[float]:
    """Evenly spaced angles across the top of the peak."""
    return (zeta + pi / depth * np.linspace(-0.5, 0.5, points)).tolist()


def peak_differentiation(signal: Array, shots: float) -> tuple[float, float]:
    """θ and its standard error, from h at ω = ζ and the `differentiation_depths`.

    |h| grows by 2θ from each depth to the next, while 3dθ ≪ 1.
    """
    steps = len(signal) - 1
    if steps < 1:
        raise ValueError("peak differentiation needs at least two depths")
    variance = 3 / (4 * shots * steps * (steps + 1) * (steps + 2))
    return laplacian_average(np.diff(np.abs(signal))) / 2, sqrt(variance)


def peak_fitting(
    signal: Array, shots: float, depth: int, omegas: Sequence[float], threshold: float | None = None
) -> tuple[float, float] | None:
    """θ and its standard error, from the top of a parabola through |h| at the `peak_omegas`.

    The result is rejected, as None, unless the parabola is concave and its top lies within
    `threshold` of the middle of `omegas`: by default π/4d, half of the way to their end.
    """
    powers = np.vander(np.array(omegas) - np.mean(omegas), 3)
    solver = np.linalg.pinv(powers)
    curvature, slope, _ = parabola = solver @ np.abs(signal)
    limit = pi / (4 * depth) if threshold is None else threshold
    if curvature >= 0 or abs(slope / (2 * curvature)) >= limit:
        return None
    top = np.vander([-slope / (2 * curvature)], 3)[0]
    return float(top @ parabola) / depth, float(np.linalg.norm(top @ solver)) / (
        2 * sqrt(shots) * depth
    )


def peak_regression(
    signal: Array,
    shots: float | Array,
    depths: int | Sequence[int],
    omegas: Sequence[float],
    start: tuple[float, float, float],
) -> SwapEstimate:
    """Least squares of the exact h over (θ, ζ, χ), at any depths and ω, from a near `start`."""

    def misses(angles: Array) -> Array:
        miss = (theory.signal(depths, omegas, *angles) - signal) * 2 * np.sqrt(shots)
        return np.concatenate([miss.real, miss.imag])

    fit = least_squares(misses, start, method="lm")
    # The faint ridge gives a phase that the signal leaves open a wide error, not a singular matrix.
    variances = np.linalg.inv(fit.jac.T @ fit.jac + np.eye(3) * 3 / pi**2).diagonal()
    cos, sin = np.cos(fit.x[0]), np.sin(fit.x[0])
    zeta, chi = wrap(fit.x[1] + pi * (cos < 0)), wrap(fit.x[2] + pi * (sin < 0))
    return SwapEstimate(
        float(np.arctan2(abs(sin), abs(cos))), zeta, chi, *np.sqrt(variances).tolist()
    )
