"""The paper's bounds on the signal-to-noise ratio and on bias."""

import numpy as np

from benchmarks.paper import literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, sci
from benchmarks.paper.peaks import SHOTS, differentiation
from qspe_core import theory

REPEATS = 4000


def section(random):
    parts = [signal_to_noise(), fourier_bias(random), differentiation_bias(random)]
    blocks = [block for _, some in parts for block in some]
    return Section("Noise and bias", [claim for claim, _ in parts], blocks)


def signal_to_noise():
    ratios = []
    for theta, depth in ((1e-4, 10), (1e-3, 10), (1e-3, 50), (1e-2, 10), (1e-2, 20)):
        loss = 4 / 3 * (depth * theta) ** 2 * (1 + 3 * depth**3 * theta**2)
        bound = 2 * (2 * depth - 1) * SHOTS * np.sin(theta) ** 2 * (1 - loss)
        signal = theory.signal(depth, theory.omega_grid(depth), theta, ZETA, CHI)
        power = np.min(np.abs(literal.leading_coefficients(signal)) ** 2)
        noise = np.sum(0.5 - np.abs(signal) ** 2) / SHOTS / len(signal) ** 2
        ratios.append(power / noise / bound)
    claim = Claim(
        "Each Fourier coefficient has a signal-to-noise ratio of at least about 2(2d − 1)Mθ²",
        f"The exact ratio is {min(ratios):.3f} to {max(ratios):.3f} times the full bound",
        min(ratios) >= 1,
    )
    return claim, [
        f"""Sampling noise only, with M = {SHOTS:,} unless stated. The least signal-to-noise
        ratio among c₀ … c_(d−1) is held to 2(2d − 1)M sin²θ (1 − 4(dθ)²(1 + 3d³θ²)/3), at five
        points with d up to 50 and θ up to 0.01."""
    ]


def fourier_bias(random, depth=10, shots=10_000):
    found = {}
    for theta in (0.0, 1e-3, 3e-3, 1e-2, 2e-2, 5e-2, 1e-1):
        signals = literal.grid_signals(depth, shots, theta, random, REPEATS)
        errors = np.array([literal.theta_of(signal) - theta for signal in signals])
        found[theta] = errors.mean(), errors.std()
    claim = Claim(
        "The estimator of θ has negligible bias while dθ ≪ 1",
        f"At d = 10 and M = 1e4, a perfect gate reads as {sci(found[0][0])}, and θ = 1e-3 as "
        f"{sci(1e-3 + found[1e-3][0])}. The paper notes the low signal-to-noise ratio, but its "
        "theorem does not exclude it",
        all(abs(bias) < sd for theta, (bias, sd) in found.items() if depth * theta <= 0.1),
    )
    return claim, [
        """The Fourier estimator averages magnitudes, which noise lengthens, and it drops terms of
        order (dθ)². So it has a bias at each end."""
    ]


def differentiation_bias(random, repeats=400):
    worst = 0
    for theta, depth in ((1e-3, 10), (1e-3, 30), (3e-3, 10), (1e-2, 5), (1e-2, 10)):
        grids = literal.grid_signals(depth, SHOTS, theta, random, repeats)
        errors = np.array([differentiation(depth, grid, random, theta) - theta for grid in grids])
        reach = depth * theta
        bound = 39 / (16 * depth * SHOTS * reach) + 7 * reach / SHOTS + 19 * reach**3
        worst = max(worst, abs(errors.mean()) / bound)
    claim = Claim(
        "The bias of peak differentiation is within a stated bound while dθ ≤ 1/9",
        f"It is at most {worst:.0%} of that bound",
        worst <= 1,
    )
    return claim, [
        f"""Peak differentiation, with ζ from the grid and {repeats} runs, is held to
        39/(16d²Mθ) + 7dθ/M + 19(dθ)³ at five points."""
    ]
