"""The refresh's fit, on three-level transmons that share no model with it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.transmons import Case, transmons
from qspe_core import measure
from qspe_core.designs.phases import PhasesDesign
from qspe_core.fit.ramsey.phases import estimate_phases
from qspe_core.gates import wrap
from tests.labs.lab import Lab
from tests.labs.pairs import rms, true_figures
from tests.labs.transmons import QUBITS, swapping


def refreshed(built, random, stale=1.0):
    """The error of ζ, and its error bar. The fit is told a θ that is `stale` times the true one."""
    counts = measure(Lab({QUBITS: built}, random), *QUBITS, PhasesDesign())
    truth = true_figures(*built)
    found = estimate_phases(counts, "cz", stale * truth["theta"])
    return wrap(2 * (found.angles.zeta - truth["zeta"])) / 2, found.std.zeta


@pytest.mark.parametrize("stale", [0.85, 1, 1.2])
def test_the_pull_of_a_swap_near_resonance_is_removed(stale):
    random = np.random.default_rng(0)
    steps = np.outer([-1, 1], np.linspace(0.04, 0.14, 8)).ravel()  # Where it pulls most.
    errors, stds = np.transpose(
        [refreshed(swapping(random, 0.05, s), random, stale) for s in steps]
    )
    assert rms(errors / stds) < 1.6
    assert rms(errors) < 0.014  # The pull itself is 0.023.


def test_a_swap_far_from_resonance_costs_little_precision():
    random = np.random.default_rng(0)
    steps = np.linspace(1.5, 3, 8)
    errors, stds = np.transpose([refreshed(swapping(random, 0.05, s), random) for s in steps])
    assert max(abs(errors / stds)) < 4
    assert np.median(stds) < 3e-3  # The pull's RMS over all steps is 5e-3.


def test_slow_noise_that_blurs_the_check_of_phi_leaves_the_phases():
    random, pulls = np.random.default_rng(0), []
    for _ in range(10):
        pair, stack, physics = transmons(Case(timed=True), random)
        pulls.append(np.divide(*refreshed((pair, replace(stack, scatter_hz=5e4), physics), random)))
    assert rms(pulls) < 1.6


def test_a_theta_that_no_sweep_has_shown_is_allowed_any_size():
    random, pulls = np.random.default_rng(0), []
    for step in np.outer([-1, 1], np.linspace(0.04, 0.14, 4)).ravel():
        built = swapping(random, 0.05, step)
        counts = measure(Lab({QUBITS: built}, random), *QUBITS, PhasesDesign())
        found = estimate_phases(counts, "cz", None)
        pulls.append(
            wrap(2 * (found.angles.zeta - true_figures(*built)["zeta"])) / 2 / found.std.zeta
        )
    assert rms(pulls) < 1.6
