"""The circuit fidelity α, from c_0 and from the populations of 00 and 11."""

from math import pi

import numpy as np

from benchmarks.paper import literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, panels, plot, sci
from qspe_core import theory
from qspe_core.fit.depolarizing import circuit_fidelity
from tests.labs.pairs import rms

REPEATS = 400
THETAS = np.geomspace(1e-4, 1e-1, 10)
METHODS = "From c₀ (the paper)", "From 00 and 11", "From 11 (our depolarizing rate)"


def misses(depth, shots, theta, chi, fidelity, random):
    """The error of α by each of the `METHODS`, in one run under the paper's own noise model."""
    signal = theory.signal(depth, theory.omega_grid(depth), theta, ZETA, chi)
    kept = 0.5 + np.stack([signal.real, signal.imag], axis=-1)
    ideal = np.stack([0 * kept, kept, 1 - kept, 0 * kept], axis=-1)
    counts = random.multinomial(shots, fidelity * ideal + (1 - fidelity) / 4)
    totals = counts.sum(axis=(0, 1))
    found = (
        literal.fidelity_and_theta((counts[..., 1] / shots - 0.5) @ [1, 1j])[0],
        1 - 2 * (totals[0] + totals[3]) / totals.sum(),
        circuit_fidelity(totals, np.eye(4))[0],
    )
    return np.array(found) - fidelity


def section(random):
    def errors(depth, shots, theta, fidelity, chi=None):
        chis = random.uniform(-pi, pi, REPEATS) if chi is None else [chi] * REPEATS
        return rms([misses(depth, shots, theta, chi, fidelity, random) for chi in chis])

    # The paper's simulation loses 1e-3 at each of a circuit's 2d + 5 gates.
    printed = errors(50, 100_000, 1e-3, 0.999**105, CHI)
    any_chi = errors(50, 100_000, 1e-3, 0.999**105)
    sweep = np.array([errors(10, 10_000, theta, 0.95) for theta in THETAS])
    figure, (axes,) = panels(1)
    for name, curve in zip(METHODS, sweep.T, strict=True):
        axes.loglog(THETAS, curve, "o-", label=name)
    axes.set(xlabel="θ (rad)", ylabel="RMSE of α", title="d = 10, M = 10,000, α = 0.95, any χ")

    large = sweep[np.isclose(THETAS, 1e-2)][0]
    claim = Claim(
        "c₀ gives the circuit fidelity α to about 1e-3, at θ = 1e-3 and M = 1e5",
        f"{sci(printed[0])} at its test angles and {sci(any_chi[0])} over all χ, where 00 and 11 "
        f"give {sci(any_chi[1])}. At θ = 1e-2, d = 10 and M = 1e4: {sci(large[0])} against "
        f"{sci(large[1])}",
        any_chi[0] < 2e-3,
    )
    blocks = [
        f"""Depolarizing turns each chance p into αp + (1 − α)/4, which adds a constant to c₀. The
        paper reads α from |c₀| as if that constant and the gate's own term had the same phase. The
        phase depends on χ + ζ, so α can be off by up to 4√2 θ. The outcomes 00 and 11 of the same
        shots hold (1 − α)/2 whatever the gate is. Figures are the RMSE of α over {REPEATS}
        runs, with no other noise; α is 0.999¹⁰⁵ at d = 50 and 0.95 at d = 10.""",
        plot(figure, "fidelity", "Error of the fidelity estimates against θ"),
    ]
    return Section("Circuit fidelity", [claim], blocks)
