"""QSPE against XEB and periodic calibration, on the same pairs with the same shots."""

from dataclasses import replace

import numpy as np

from benchmarks import periodic, xeb
from benchmarks.paper import estimators, resonance
from benchmarks.paper.page import Claim, Section, panels, plot, sci
from benchmarks.paper.pairs import DESIGN, draw_pairs, run_to_run_variance
from tests.labs.measuring import calibrate
from tests.labs.pairs import rms

SHOTS, REPEATS, DRIFT = DESIGN.shots, 3, 0.2
CANDIDATES = (
    xeb.CIRQ_DEFAULTS,
    xeb.Settings(200, xeb.CIRQ_DEFAULTS.depths),
    xeb.Settings(1000, (2, 4, 6, 8, 10)),
    xeb.Settings(1000, (10, 20, 30, 40)),
    xeb.Settings(1000, (40, 60, 80, 100)),
)
PAPERS, OURS = "QSPE, the paper's Fourier", "QSPE, our likelihood fit"
PERIODIC, DEFAULT_XEB = "Periodic calibration", "XEB, Cirq's loss, default circuits"
LOSS, LIKELIHOOD = "XEB, Cirq's loss, best circuits", "XEB, likelihood fit of the same data"
METHODS = PAPERS, OURS, PERIODIC, DEFAULT_XEB, LOSS, LIKELIHOOD


def xeb_thetas(pair, settings, random):
    """θ by Cirq's loss and by the likelihood, from one set of data."""
    experiment = xeb.run_circuits(pair, SHOTS, random, settings)
    return np.array([xeb.fit_loss(experiment).theta, xeb.fit_likelihood(experiment).theta])


def search(random):
    """The RMSE of both XEB fits for each candidate, on pairs that the comparison does not use."""
    pairs = draw_pairs(random)
    return {
        settings: rms([xeb_thetas(pair, settings, random) - pair.angles.theta for pair in pairs])
        for settings in CANDIDATES
    }


def misses(pair, settings, random):
    """The error of θ in one run of each of the `METHODS`."""
    # Each method gets its own copy of the pair, so that a drift starts anew.
    papers, _, ours = estimators.thetas(calibrate(replace(pair), DESIGN, random))
    found = [
        papers,
        ours,
        periodic.periodic_theta(replace(pair), SHOTS, random),
        xeb.xeb_theta(replace(pair), SHOTS, random, settings=xeb.CIRQ_DEFAULTS),
        *xeb_thetas(replace(pair), settings, random),
    ]
    return np.array(found) - pair.angles.theta


def section(random):
    searched = search(random)
    best = min(searched, key=lambda settings: searched[settings][0])
    pairs = draw_pairs(random)
    runs = np.array([[misses(pair, best, random) for _ in range(REPEATS)] for pair in pairs])
    drifted = [misses(replace(pair, drift=(DRIFT, SHOTS)), best, random) for pair in pairs]
    variance, steady, drifting = (
        dict(zip(METHODS, values, strict=True))
        for values in (run_to_run_variance(runs), rms(np.vstack(runs)), rms(drifted))
    )

    figure, (axes,) = panels(1)
    places = np.arange(len(METHODS))
    axes.plot(list(steady.values()), places, "o", label="Steady")
    axes.plot(list(drifting.values()), places, "x", ms=8, label=f"ζ drifts by {DRIFT}")
    axes.set(xscale="log", xlabel="RMSE of θ (rad)", yticks=places, yticklabels=METHODS)
    axes.set(xlim=(1e-4, 1e-1))
    axes.invert_yaxis()

    bound_claims, bound_blocks = resonance.bounds()
    blocks = [
        f"""Every method gets {SHOTS:,} shots a run on the same {len(pairs)} pairs, drawn as in the
        last section. Each pair runs {REPEATS} times, and once more while ζ drifts by {DRIFT}. QSPE
        here and periodic calibration have depth 10. Loading a circuit costs nothing in this
        comparison, which favours XEB.""",
        plot(figure, "baselines", "Error of θ for QSPE, periodic calibration and XEB"),
        "### XEB",
        f"""The circuits use Cirq's 64 random one-qubit gates. The loss is a fast copy of the one
        that Cirq's `calibrate_z_phases` minimizes, and a test holds it to Cirq's own. All five
        angles are free. The likelihood fit adds a fidelity for each depth and the readout errors.
        The *best circuits* are those with the least RMSE for Cirq's loss among {len(searched)}
        choices, on {len(pairs)} other pairs: {best.circuits:,} circuits of depths up to
        {max(best.depths)}.""",
        "### Periodic calibration",
        """One excitation starts on either qubit, and repeated gates move it to the other. Our
        version spends 5% of its shots on Ramsey and readout circuits to find the resonance ω = ζ.
        It shares the rest between the resonance and a null beside it, which shows the background,
        at depths 10, 5 and 2.""",
        *bound_blocks,
    ]
    return Section("Baselines", claims(variance, steady, drifting) + bound_claims, blocks)


def claims(variance, steady, drifting):
    return [
        Claim(
            "On hardware, Var θ by XEB is of order 1e-4, about 1,000 times QSPE's",
            f"{sci(variance[DEFAULT_XEB])} with Cirq's default circuits and loss, "
            f"{variance[DEFAULT_XEB] / variance[PAPERS]:,.0f} times QSPE's",
            1e-5 < variance[DEFAULT_XEB] < 1e-3,
        ),
        Claim(
            "XEB can hardly resolve angles below 1e-2",
            f"With its best circuits Cirq's loss reaches an RMSE of {sci(steady[LOSS])}, and a "
            f"likelihood fit {sci(steady[LIKELIHOOD])}. The paper's QSPE has "
            f"{sci(steady[PAPERS])} at depth 10",
            min(steady[LOSS], steady[LIKELIHOOD]) > 3e-3,
        ),
        Claim(
            "Periodic calibration cannot resolve such small θ: on hardware its median sd is 4e-3",
            f"RMSE {sci(steady[PERIODIC])} when each run first finds the resonance, and "
            f"{sci(drifting[PERIODIC])} if ζ then drifts by {DRIFT}. The paper's QSPE has "
            f"{sci(steady[PAPERS])} and {sci(drifting[PAPERS])}",
            steady[PERIODIC] > 4e-3 / 3,
        ),
    ]
