"""The paper's interval-counting algorithm, for a swap angle of any size."""

from math import ceil, pi, sqrt

import numpy as np

from qspe_core.gates import Array, wrap
from qspe_core.paper.fourier import SwapEstimate, fourier_coefficients, strongest_zeta
from qspe_core.theory import fisher_information, fourier_amplitudes, omega_grid

_FINER = 200


def interval_counting(
    signal: Array,
    shots: float,
    *,
    tolerance: float | None = None,
    theta_range: tuple[float, float] = (0.0, pi / 2),
) -> SwapEstimate:
    """Find the interval of θ in which most equations |A_k(θ)| = |c_k| have a solution.

    `signal` is h on the uniform grid, from `shots` of each circuit. An equation counts as solved
    within `tolerance`, by default four standard errors of c_k. Ties go to the interval with the
    least squared miss. Near θ = π/2 the signal vanishes as it does near 0, and only `theta_range`
    can tell the two apart.
    """
    coefficients = fourier_coefficients(signal)
    depth, sizes = (len(signal) + 1) // 2, np.abs(coefficients)
    slack = 4 / sqrt(4 * shots * len(signal)) if tolerance is None else tolerance
    low, high = theta_range
    edges = np.linspace(low, high, 2 + ceil((high - low) * max(1000, 10 * depth)))
    theta = _best_interval(edges, sizes, depth, slack)
    near = theta + 2 * (edges[1] - edges[0]) * np.linspace(-1, 1, _FINER)
    theta = _best_interval(np.unique(near.clip(low, high)), sizes, depth, slack)

    # A_k changes sign with k, which the phases must not be blamed for.
    weighted = coefficients * fourier_amplitudes(depth, theta)
    orders = np.fft.fftfreq(len(signal), 1 / len(signal)).round().astype(int)
    zeta = strongest_zeta(weighted, orders, fineness=4096)
    chi = wrap(pi / 2 - float(np.angle(weighted @ np.exp(1j * (2 * orders + 1) * zeta))))
    information = fisher_information(depth, shots, max(theta, 1e-9), zeta, chi, omega_grid(depth))
    errors = np.sqrt(np.linalg.inv(information + np.eye(3) * 3 / pi**2).diagonal())
    return SwapEstimate(theta, zeta, chi, *errors.tolist())


def _best_interval(edges: Array, sizes: Array, depth: int, slack: float) -> float:
    amplitudes = fourier_amplitudes(depth, edges)
    left, right = amplitudes[:-1], amplitudes[1:]
    least, most = np.minimum(left, right) - slack, np.maximum(left, right) + slack
    solved = (least <= sizes) & (sizes <= most) | (least <= -sizes) & (-sizes <= most)
    misses = np.sum((np.abs(left + right) / 2 - sizes) ** 2, axis=1)
    best = np.lexsort((misses, -solved.sum(axis=1)))[0]
    return float(edges[best : best + 2].mean())
