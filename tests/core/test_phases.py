"""A refresh of one pair, on three-level transmons that share no model with its fit."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.transmons import Case, transmons
from qspe_core import measure
from qspe_core.designs.phase_model import PhasesDesign
from qspe_core.fit.phase_model.chirps import estimate_swap
from qspe_core.fit.phase_model.estimation import estimate_phase_model
from qspe_core.fit.phase_model.pulls import Imperfections
from qspe_core.fit.phase_model.terms import Lengths, Model
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.gates import wrap
from qspe_core.region import Region
from tests.labs.lab import Lab
from tests.labs.measuring import PAIR
from tests.labs.pairs import rms, true_figures
from tests.labs.transmons import QUBITS, swapping


def refreshed(built, random, stale=1.0):
    """The error of ζ, and its error bar. The fit is told a θ that is `stale` times the true one."""
    counts = measure(Lab({QUBITS: built}, random), *QUBITS, PhasesDesign())
    truth, region = true_figures(*built), Region.around({PAIR: "cz"})
    theta = estimate_swap(counts, stale and stale * truth["theta"], was_seen=bool(stale)).theta
    twins, model = Twins({PAIR: counts}, region), Model(region, Lengths())
    zeta = (
        estimate_phase_model(twins, model, {PAIR: Imperfections(theta)}, {}, {}).cycles[PAIR].zeta
    )
    return wrap(2 * (zeta.value - truth["zeta"])) / 2, zeta.std


@pytest.mark.parametrize("stale", [0.85, 1, 1.2, None])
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
    for _ in range(30):
        pair, stack, physics = transmons(Case(timed=True), random)
        pulls.append(np.divide(*refreshed((pair, replace(stack, scatter_hz=5e4), physics), random)))
    assert rms(pulls) < 1.4
