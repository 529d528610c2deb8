"""Interval counting, for swap angles from 0 to π/2."""

from math import pi

import numpy as np

from benchmarks.paper import literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, panels, plot, sci
from qspe_core import interval_counting, theory
from tests.labs.pairs import rms

DEPTH, SHOTS, REPEATS, LIMIT = 5, 100_000, 20, 5e-4
THETAS = np.linspace(0.01, 1.57, 157)
#: Nearer to π/2 than this is left out of the verdict, as in the paper, which gives no width.
MARGIN = 0.1


def misses(theta, random):
    """The errors [repeat] of θ and ζ by interval counting, and of ζ by the paper's formula."""
    rows = []
    for signal in literal.grid_signals(DEPTH, SHOTS, theta, random, REPEATS):
        found = interval_counting(signal, SHOTS)
        rows.append([found.theta - theta, found.zeta - ZETA, literal.zeta_of(signal) - ZETA])
    return np.abs(rows).T


def section(random):
    theta, zeta, literal_zeta = np.stack([misses(theta, random) for theta in THETAS], axis=-1)
    away = pi / 2 - THETAS > MARGIN
    figure, (left, right) = panels()
    left.semilogy(THETAS, theta.max(axis=0), ".", color="C1", label=f"Worst of {REPEATS} runs")
    left.semilogy(THETAS, rms(theta), label="RMS")
    bound = [theory.cramer_rao_bound(DEPTH, SHOTS, at, ZETA, CHI)[0] ** 0.5 for at in THETAS]
    left.semilogy(THETAS, bound, "C2", label="Classical bound on the sd")
    left.axhline(LIMIT, color="k", ls="--", label="The paper's limit")
    left.set(xlabel="θ (rad)", ylabel="Error of θ (rad)", ylim=(5e-5, 1e-2))
    right.semilogy(THETAS, rms(literal_zeta), "C3", label="The paper's formula")
    right.semilogy(THETAS, rms(zeta), label="Signs divided out")
    right.set(xlabel="θ (rad)", ylabel="RMSE of ζ (rad)")

    kept = theta[:, away].ravel()
    over, typical = np.mean(kept >= LIMIT), theta[:, away].mean(axis=0).max()
    wrong = np.mean(rms(literal_zeta)[away] > 0.1)
    claims = [
        Claim(
            "With d = 5 and M = 1e5, the error of any θ away from π/2 stays below 5e-4",
            f"RMS {sci(rms(kept))}; the mean error at any one θ is at most {sci(typical)}. Of "
            f"{kept.size:,} single runs, {over:.1%} are over the limit and the worst is "
            f"{sci(kept.max())}",
            typical < LIMIT,
        ),
        Claim(
            "The small-angle formula for ζ serves for any θ",
            f"It is off by more than 0.1 at {wrong:.0%} of the angles, because Fourier amplitudes "
            "change sign. With the signs divided out, the RMSE is "
            f"{sci(rms(zeta[:, away].ravel()))}",
            wrong < 0.05,
        ),
    ]
    blocks = [
        f"""Interval counting at d = {DEPTH} and M = {SHOTS:,}, with sampling noise only, {REPEATS}
        runs at each of {len(THETAS)} angles. Our version counts an equation as solved within four
        standard errors, and breaks ties by the squared miss. At π/2 the signal vanishes as it does
        at 0, so a run there can be off by π/2, beyond the top of the plot.""",
        """The paper reports ten runs together, so its claim is judged by the mean error.""",
        plot(figure, "general-angle", "Errors of θ and ζ against θ"),
    ]
    return Section("Any swap angle", claims, blocks)
