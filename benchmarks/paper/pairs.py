"""The paper's experiment in simulation: 17 pairs, ten times each."""

import numpy as np

from benchmarks.paper import estimators
from benchmarks.paper.page import Claim, Section, panels, plot, sci, table
from benchmarks.uniform import PAPER_RATES
from qspe_core import UniformDesign
from qspe_core.fit.depolarizing import fit_decay
from tests.labs.measuring import calibrate
from tests.labs.pairs import random_gate, realistic_pair, rms

REPEATS = 10
DESIGN = UniformDesign(frames="shared", physical_z=True)  # As the paper assumes.


def draw_pairs(random):
    """CZ gates with θ in 0.001…0.01, realistic noise, and the paper's depolarizing rates."""
    gates = [random_gate(random, theta=(1e-3, 1e-2)) for _ in PAPER_RATES]
    return [
        realistic_pair(random, gate, depolarizing=rate)
        for gate, rate in zip(gates, PAPER_RATES, strict=True)
    ]


def run_to_run_variance(values):
    """The mean over pairs of the variance between runs, for `values` [pair, run, ...]."""
    return np.var(values, axis=1, ddof=1).mean(axis=0)


def section(random):
    pairs = draw_pairs(random)
    runs = [[calibrate(pair, DESIGN, random) for _ in range(REPEATS)] for pair in pairs]
    truth = np.array([pair.angles.theta for pair in pairs])
    misses = np.array([list(map(estimators.thetas, row)) for row in runs]) - truth[:, None, None]
    rates = np.array([[fit_decay(counts).rate for counts in row] for row in runs])

    figure, (left, right) = panels()
    for name, miss in zip(estimators.NAMES, np.moveaxis(misses, -1, 0), strict=True):
        if name != "Our Fourier":
            scaled = 1e3 * truth, 1e3 * miss.mean(axis=1), 1e3 * miss.std(axis=1, ddof=1)
            left.errorbar(*scaled, fmt="o", ms=4, capsize=2, label=name)
    left.axhline(0, color="k", lw=0.8)
    left.set(xlabel="True θ (mrad)", ylabel="Error of θ, mean ± sd (mrad)")
    scaled = 1e3 * PAPER_RATES, 1e3 * rates.mean(axis=1), 1e3 * rates.std(axis=1, ddof=1)
    right.errorbar(*scaled, fmt="o", ms=4, capsize=2, color="C2", label="Recovered, mean ± sd")
    right.axline((4, 4), slope=1, color="k", lw=0.8, label="Truth")
    right.set(xlabel="The paper's depolarizing rate (10⁻³)", ylabel="Recovered rate (10⁻³)")

    variances, errors = run_to_run_variance(misses), rms(misses.reshape(-1, 3))
    claim = Claim(
        "On hardware, Var θ is about 1e-7 at depth 10, over 17 pairs and ten runs each",
        f"{sci(variances[0])} with its estimator, an sd of {sci(variances[0] ** 0.5)}. Repetition "
        f"hides bias: the RMSE is {sci(errors[0])}",
        1e-7 / 3 < variances[0] < 3e-7,
    )
    rows = zip(estimators.NAMES, variances, variances**0.5, errors, strict=True)
    blocks = [
        f"""{len(pairs)} CZ gates with the depolarizing rates that the paper measured, θ in
        0.001…0.01, other phases off by up to 0.1, and realistic relaxation, dephasing and readout.
        Each is calibrated {REPEATS} times at depth 10. A run has 400,000 shots in all, which leaves
        M = {runs[0][0][-1].shots:,} for the grid where the paper has 10,000.""",
        table(["Estimator", "Variance between runs", "sd", "RMSE against the truth"], rows),
        f"""One run recovers a depolarizing rate to {rms((rates.T / PAPER_RATES - 1).ravel()):.0%}
        RMS, from the population of 11.""",
        plot(figure, "pairs", "Errors of θ and recovered depolarizing rates for 17 pairs"),
    ]
    return Section("Seventeen pairs", [claim], blocks)
