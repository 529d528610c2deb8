"""What the three peak methods gain over the Fourier estimator, as printed and at equal cost."""

from typing import NamedTuple

import numpy as np

from benchmarks.paper import literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, panels, plot, table
from qspe_core import fourier_estimate, theory
from qspe_core.paper import peaks
from tests.labs.measuring import sampled_signal
from tests.labs.pairs import rms

THETA, SHOTS, REPEATS, DEPTHS = 1e-3, 100_000, 400, (5, 10, 20, 30)
POINTS = 15


class Result(NamedTuple):
    """A method's variance and RMSE, and the Fourier estimator's RMSE under three budgets."""

    variance: float
    error: float
    grid_alone: float
    equal_shots: float
    equal_shots_and_depth: float

    def gains(self):
        return (np.array(self[2:]) / self.error) ** 2


def extra_signal(depths, omegas, random, theta=THETA):
    return sampled_signal(depths, omegas, (theta, ZETA, CHI), SHOTS, random, 1)[0]


def differentiation(depth, grid, random, theta=THETA):
    depths, prior = peaks.differentiation_depths(3 * depth), fourier_estimate(grid, SHOTS)
    return peaks.peak_differentiation(extra_signal(depths, prior.zeta, random, theta), SHOTS)[0]


def fitting(depth, grid, random):
    prior = fourier_estimate(grid, SHOTS)
    omegas = peaks.peak_omegas(depth, prior.zeta, POINTS)
    accepted = peaks.peak_fitting(extra_signal(depth, omegas, random), SHOTS, depth, omegas)
    return accepted[0] if accepted else prior.theta


def regression(depth, grid, random):
    prior = fourier_estimate(grid, SHOTS)
    omegas = peaks.peak_omegas(depth, prior.zeta, POINTS)
    signal = np.concatenate([grid, extra_signal(depth, omegas, random)])
    start = prior.theta, prior.zeta, prior.chi
    return peaks.peak_regression(
        signal, SHOTS, depth, theory.omega_grid(depth) + omegas, start
    ).theta


def compare(method, depth, random):
    grids = literal.grid_signals(depth, SHOTS, THETA, random, REPEATS)
    misses = [method(depth, grid, random) - THETA for grid in grids]
    extra, deepest = (depth + 1, 3 * depth) if method is differentiation else (POINTS, depth)
    budget = SHOTS * (2 * depth - 1 + extra)

    def fourier(at, shots):
        signals = literal.grid_signals(at, shots, THETA, random, 10 * REPEATS)
        return rms([literal.theta_of(signal) - THETA for signal in signals])

    equal = {at: fourier(at, budget // (2 * at - 1)) for at in sorted({depth, deepest})}
    return Result(np.var(misses), rms(misses), fourier(depth, SHOTS), equal[depth], equal[deepest])


def section(random):
    results = {
        method.__name__: {depth: compare(method, depth, random) for depth in DEPTHS}
        for method in (differentiation, fitting, regression)
    }
    figure, axes = panels()
    for name, by_depth in results.items():
        gains = np.array([result.gains() for result in by_depth.values()])
        for panel, gain in zip(axes, gains.T[[0, 2]], strict=True):
            panel.semilogy(DEPTHS, gain, "o-", label=f"Peak {name}")
    titles = "Extra circuits free of charge", "Equal shots and equal greatest depth"
    for panel, title in zip(axes, titles, strict=True):
        panel.axhline(1, color="k", lw=0.8, label="Fourier estimator")
        panel.set(xlabel="Depth d of the grid", ylabel="Fourier's MSE / the method's MSE")
        panel.set(title=title, ylim=(0.03, 20))
        panel.yaxis.set_major_formatter("{x:g}")

    fitted = {depth: results["fitting"][depth].gains() for depth in (10, 30)}
    shallow, deep = (results["differentiation"][depth] for depth in (10, 30))
    predicted = 3 / (4 * SHOTS * 30 * 31 * 32)
    claims = [
        Claim(
            "Peak fitting lowers the MSE of θ",
            f"{fitted[10][0]:.1f} times at d = 10 and {fitted[30][0]:.1f} times at d = 30; at "
            f"equal shots, {fitted[10][1]:.1f} and {fitted[30][1]:.1f} times",
            min(fitted[10][0], fitted[30][0]) > 1.2,
        ),
        Claim(
            "Peak differentiation improves θ, to a variance of 3/(4Md(d + 1)(d + 2))",
            f"At d = 30 the variance is {deep.variance / predicted:.1f} times that, with ζ from "
            f"the grid. The gain in MSE is {shallow.gains()[0]:.1f} at d = 10 and "
            f"{deep.gains()[0]:.1f} at d = 30; against a grid of its own depth 3d and equal shots, "
            f"{shallow.gains()[2]:.1f} and {deep.gains()[2]:.1f}",
            abs(deep.variance / predicted - 1) < 0.25 and deep.gains()[0] > 1,
        ),
    ]
    rows = [
        [f"Peak {name}", depth, result.error, *(f"{gain:.1f}" for gain in result.gains())]
        for name, by_depth in results.items()
        for depth, result in by_depth.items()
        if depth in (10, 30)
    ]
    header = ["Method", "d", "RMSE of θ", "Gain", "At equal shots", "At equal shots and depth"]
    blocks = [
        f"""Each method takes ζ from the grid and adds circuits near ω = ζ: {POINTS} values of ω for
        fitting and regression, and the depths d, d + 2, … 3d for differentiation. Regression also
        reuses the grid, and a rejected fit falls back on it. A gain is the Fourier estimator's MSE
        over the method's. At equal shots, the Fourier estimator gets the extra circuits' shots too.
        Sampling noise only, θ = {THETA}, M = {SHOTS:,}, {REPEATS} runs.""",
        table(header, rows),
        plot(figure, "peaks", "Gain of the peak methods against depth"),
    ]
    return Section("Peak methods", claims, blocks)
