"""The Fourier estimator's variance against depth and shots, beside the Cramér-Rao bounds."""

from math import pi

import numpy as np

from benchmarks.paper import literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, panels, plot
from qspe_core import theory

SHOTS, REPEATS = 100_000, 1000
DEPTHS = np.unique(np.geomspace(2, 4000, 26).round().astype(int))
SIMULATED_DEPTHS = DEPTHS[DEPTHS < 400]
#: The paper's theory assumes that each Fourier coefficient stands well clear of the noise.
CLEAR_SNR = 10
SHOT_COUNTS = np.logspace(2, 7, 11).astype(int)


def section(random):
    parts = [by_depth(random), by_shots(random), idle_coupling(random)]
    claims, blocks = (
        [item for part in column for item in part] for column in zip(*parts, strict=True)
    )
    return Section("Variance", claims, blocks)


def misses(depth, shots, theta, random, repeats=REPEATS):
    """The errors [repeat, (θ, ζ)] of the paper's estimators."""
    signals = literal.grid_signals(depth, shots, theta, random, repeats)
    return np.array([(literal.theta_of(h) - theta, literal.zeta_of(h) - ZETA) for h in signals])


def is_clear(depth, shots, theta):
    return 2 * (2 * depth - 1) * shots * theta**2 >= CLEAR_SNR


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def by_depth(random):
    figure, axes = panels(2, 2)
    bounds, quantum, errors = {}, {}, {}
    for theta, row in ((1e-3, axes[:2]), (1e-2, axes[2:])):
        bounds[theta] = np.array(
            [theory.cramer_rao_bound(d, SHOTS, theta, ZETA, CHI) for d in DEPTHS]
        )
        quantum[theta] = [theory.quantum_cramer_rao_bound(d, SHOTS, theta, ZETA) for d in DEPTHS]
        errors[theta] = np.array([misses(d, SHOTS, theta, random) for d in SIMULATED_DEPTHS])
        draw_depths(row, theta, bounds[theta], quantum[theta], errors[theta])

    shallow = is_clear(SIMULATED_DEPTHS, SHOTS, 1e-3) & (SIMULATED_DEPTHS <= 200)
    depths, variances = SIMULATED_DEPTHS[shallow], errors[1e-3][shallow].var(axis=1)
    classical = bounds[1e-3][np.isin(DEPTHS, depths), :2]
    theta_ratio, zeta_ratio = np.mean(variances / classical, axis=0)
    to_quantum = np.mean(variances[:, 0] / np.array(quantum[1e-3])[np.isin(DEPTHS, depths)])
    early, late = slope(depths, variances), slope(DEPTHS[DEPTHS > 300], bounds[1e-2][DEPTHS > 300])
    turns = [theta * departure(theta, bound[:, 1]) for theta, bound in bounds.items()]
    claims = [
        Claim(
            "The Fourier estimators reach the classical Cramér-Rao bound while dθ ≪ 1",
            f"Variance over bound: {theta_ratio:.2f} for θ and {zeta_ratio:.2f} for ζ, at θ = 1e-3 "
            f"and depths from {depths[0]} to {depths[-1]}",
            max(abs(theta_ratio - 1), abs(zeta_ratio - 1)) < 0.15,
        ),
        Claim(
            "Var θ is twice the quantum bound",
            f"{to_quantum:.2f} times, in the same runs",
            abs(to_quantum - 2) < 0.3,
        ),
        Claim(
            "While dθ ≪ 1, Var θ goes as d⁻² and Var ζ as d⁻⁴",
            f"Exponents {early[0]:.2f} and {early[1]:.2f}",
            np.allclose(early, [-2, -4], atol=0.2),
        ),
        Claim(
            "Near d = 1/θ both bounds turn to d⁻³",
            f"The bound on ζ is twice its small-angle formula at dθ = {turns[0]:.1f} (θ = 1e-3) "
            f"and {turns[1]:.1f} (θ = 1e-2). Past dθ = 3 the exponents are {late[0]:.2f} and "
            f"{late[1]:.2f}",
            np.allclose(late[:2], -3, atol=0.2) and all(1 / 3 < turn < 3 for turn in turns),
        ),
    ]
    return claims, [
        f"""The paper's estimators as it prints them, with sampling noise only, at its test angles
        ζ = π/16 and χ = 5π/32. Each point has M = {SHOTS:,} and {REPEATS:,} runs. The bounds come
        from the exact Fisher information of the same circuits. Where the mean squared error (MSE)
        leaves the variance, the estimator is biased, and the bounds no longer apply to it. The
        verdicts use the points with dθ ≤ 0.2 and a signal-to-noise ratio of {CLEAR_SNR} or more, as
        the paper's theory assumes; the plots show the others too.""",
        plot(figure, "variance-depth", "Variance of θ and ζ against depth, with the bounds"),
    ]


def departure(theta, zeta_bounds):
    """The depth at which the exact bound on ζ reaches twice the small-angle formula."""
    excess = np.maximum.accumulate(zeta_bounds / literal.zeta_variance(DEPTHS, SHOTS, theta))
    return np.exp(np.interp(np.log(2), np.log(excess), np.log(DEPTHS), right=np.nan))


def draw_depths(row, theta, bounds, quantum, errors):
    formulas = literal.theta_variance(DEPTHS, SHOTS), literal.zeta_variance(DEPTHS, SHOTS, theta)
    for index, (axes, name) in enumerate(zip(row, "θζ", strict=True)):
        miss = errors[..., index]
        axes.loglog(DEPTHS, bounds[:, index], "k", label="Classical bound")
        axes.loglog(DEPTHS, formulas[index], ":", color="gray", label="Small-angle formula")
        axes.loglog(SIMULATED_DEPTHS, miss.var(axis=1), "o", ms=4, label="Variance")
        axes.loglog(SIMULATED_DEPTHS, np.mean(miss**2, axis=1), "x", label="MSE")
        axes.axvline(1 / theta, color="C3", lw=0.8, label="d = 1/θ")
        axes.set(xlabel="Depth d", ylabel=f"Squared error of {name} (rad²)", title=f"θ = {theta}")
    row[0].loglog(DEPTHS, quantum, "C2--", label="Quantum bound")


def by_shots(random, depth=50):
    figure, (left, right) = panels()
    squares = {}
    for theta, colour in ((1e-4, "C1"), (1e-3, "C0")):
        errors = np.array([misses(depth, shots, theta, random) for shots in SHOT_COUNTS])
        squares[theta] = np.mean(errors**2, axis=1)
        bounds = np.outer(1 / SHOT_COUNTS, theory.cramer_rao_bound(depth, 1, theta, ZETA, CHI))
        for axes, square in zip((left, right), squares[theta].T, strict=True):
            axes.loglog(SHOT_COUNTS, square, "o", ms=4, color=colour, label=f"MSE, θ = {theta}")
        right.loglog(SHOT_COUNTS, bounds[:, 1], colour, label=f"Classical bound, θ = {theta}")
    quantum = theory.quantum_cramer_rao_bound(depth, 1, 1e-3, ZETA) / SHOT_COUNTS
    left.loglog(SHOT_COUNTS, bounds[:, 0], "k", label="Classical bound")
    left.loglog(SHOT_COUNTS, quantum, "C2--", label="Quantum bound")
    for axes, name in ((left, "θ"), (right, "ζ")):
        axes.set(xlabel="Shots M", ylabel=f"Squared error of {name} (rad²)", title=f"d = {depth}")
    enough = is_clear(depth, SHOT_COUNTS, 1e-3)
    exponent = slope(SHOT_COUNTS[enough], squares[1e-3][enough, 0])
    excess = squares[1e-4][SHOT_COUNTS == 10_000, 0].item() / literal.theta_variance(depth, 10_000)
    claim = Claim(
        "The MSE of θ goes as 1/M at θ = 1e-3, and is larger for a θ too small to clear the noise",
        f"Exponent {exponent:.2f} from M = {SHOT_COUNTS[enough][0]:,} on. At θ = 1e-4 and M = 1e4 "
        f"the MSE is {excess:.0f} times the bound",
        abs(exponent + 1) < 0.15 and excess > 2,
    )
    return [claim], [plot(figure, "variance-shots", "Squared error of θ and ζ against shots")]


def idle_coupling(random, shots=10_000):
    coupling_hz = misses(5, shots, 0.01, random)[:, 0].std() / (2 * pi * 200e-9)
    claim = Claim(
        "An idle coupling can be measured to about 10 MHz with d = 5 and waits of 200 ns",
        f"The sd of θ at d = 5 and M = 1e4, over 2π · 200 ns, is {coupling_hz:.0f} Hz",
        1e6 < coupling_hz < 1e8,
    )
    return [claim], []
