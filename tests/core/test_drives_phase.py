"""θ where the drives' phase does not repeat, against transmons in the laboratory's frame."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from benchmarks.any_stack import case
from benchmarks.hardware import Chip, scores
from benchmarks.trust import trusted
from qspe_core import (
    AdaptiveDesign,
    Angles,
    PeakDesign,
    UniformDesign,
    estimate,
    estimate_coupling,
    measure,
)
from qspe_core.counts import Count, total_shots
from qspe_core.designs.hints import Finding, Hints
from qspe_core.fit.gate import misfit
from qspe_core.fit.gate.estimation import summarize
from qspe_core.fit.gate.search import final_fit
from qspe_core.fit.gate.swap.survival import ALL, NONE, ON_ANY_STACK, SURVIVALS
from qspe_core.gates import Measured
from qspe_core.model import parameters as p
from qspe_core.pairs import Pair
from qspe_core.trains import Cycle, Train
from tests.labs.lab import Lab
from tests.labs.measuring import calibrate
from tests.labs.pairs import Physics, errors, random_gate, random_stack, realistic_pair, rms
from tests.labs.transmons import QUBITS

WHENS = ["shot", "circuit", "call"]
GATE = Angles(0.012, 0.2, 1, -0.1, pi + 0.05)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def measured(random, gate, design=None, **stack):
    stack = random_stack(random, physical_z=False, **stack)
    return calibrate(realistic_pair(random, gate), design or AdaptiveDesign(), random, stack)


def pulls(result, gate):
    return errors(result.angles, gate) / result.std


def share_of(kind, counts):
    return total_shots(c for c in counts if c.setting.kind == kind) / total_shots(counts)


@pytest.mark.slow
@pytest.mark.parametrize("when", WHENS)
@pytest.mark.parametrize("theta", [0.015, 0.067, 0.3])
def test_a_swap_is_measured_by_its_populations(when, theta, random):
    gate, stds, leads = GATE._replace(theta=theta), [], []
    for _ in range(3):
        result = estimate(counts := measured(random, gate, new_phase=when))
        assert trusted([result]) == [True]
        assert np.all(abs(pulls(result, gate)) < 4)
        assert not result.theta_is_limit
        assert result.survival < 0.2
        stds.append(result.std.theta)
        leads.append(share_of("population", counts) - share_of("qspe", counts))
    assert np.median(stds) < max(6e-4, theta / 200)
    assert np.median(leads) > 0


@pytest.mark.slow
def test_one_round_of_deep_circuits_is_fitted_wherever_the_peak_is(random):
    for theta in (0.025, 0.05, 0.065) * 5:
        result = estimate(measured(random, gate := GATE._replace(theta=theta), UniformDesign()))
        assert np.all(abs(pulls(result, gate)) < 4)
        assert max(result.std.theta, result.std.gamma) < 2e-3


def test_a_phase_that_scatters_leaves_its_share_of_the_linear_signal(random):
    gate, left, found = GATE._replace(theta=0.02), np.exp(-(0.7**2) / 2), []
    for _ in range(3):
        result = estimate(measured(random, gate, new_phase="shot", phase_scatter=0.7))
        assert result.angles.theta == pytest.approx(0.02, abs=8e-4)
        assert result.survival == pytest.approx(left, abs=3 * result.survival_std)
        found.append(result.survival)
    assert np.mean(found) == pytest.approx(left, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("when", WHENS)
def test_a_faint_swap_gets_an_error_that_covers_it(when, random):
    gates = [GATE._replace(theta=theta) for theta in (0, 0.002, 0.004)]
    results = [estimate(measured(random, gate, new_phase=when)) for gate in gates]
    assert results[0].theta_is_limit
    for result, gate in zip(results, gates, strict=True):
        assert abs(pulls(result, gate)[0]) < 3
        assert result.std.theta < 2.5e-3


def test_a_square_below_zero_keeps_its_error(random):
    """With ζ = 0 too, the whole rotation's square is negative."""
    counts = measured(random, GATE._replace(theta=0.003, zeta=0.0))
    fit = final_fit(counts)
    point = fit.point.copy()
    point[p.SWAP_SQUARE] = -1e-5
    result = summarize(replace(fit, point=point), pi)
    assert result.angles.theta == pytest.approx(0.003, abs=6e-4)
    assert result.std.theta > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("leaking", [0, 1])
def test_a_leak_from_a_warm_qubit_does_not_pass_for_a_swap(leaking, random):
    """It has a peak of its own, in which |11⟩ is read as 01 or 10."""
    pulls = []
    for _ in range(3):
        pair = realistic_pair(random, GATE._replace(theta=0.0))
        stack, phases = random_stack(random, new_phase="call"), tuple(random.uniform(-pi, pi, 2))
        physics = Physics(leakage=8e-3, leaking=leaking, leak_phases=phases, thermal=0.03)
        lab = Lab({QUBITS: (pair, stack, physics)}, random)
        result = estimate(measure(lab, *QUBITS, AdaptiveDesign()))
        pulls.append(result.angles.theta / result.std.theta)
    assert max(pulls) < 3.5


@pytest.mark.slow
def test_alignment_to_the_readout_moves_neither_theta_nor_zeta(random):
    gates = [random_gate(random, "cz", (0.05, 0.07), 0.6) for _ in range(8)]
    results = [estimate(measured(random, gate, aligned_to_readout=True)) for gate in gates]
    assert all(trusted(results))
    assert np.all(rms(list(map(pulls, results, gates))) < 1.6)


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (UniformDesign(), "likelihood"),
        (UniformDesign(), "fourier"),
        (PeakDesign(), "peak_fitting"),
        (PeakDesign(by_depth=True), "peak_differentiation"),
    ],
)
@pytest.mark.parametrize("when", ["shot", "circuit"])
def test_every_design_and_estimator_holds(design, estimator, when, random):
    gate = GATE._replace(theta=0.02)
    result = estimate(measured(random, gate, design, new_phase=when), "cz", estimator)
    assert trusted([result]) == [True]
    assert np.all(abs(pulls(result, gate)) < 4)
    assert result.std.theta < 1.5e-3


@pytest.mark.parametrize("when", ["shot", "circuit"])
def test_an_idle_coupling_holds(when, random):
    pair = realistic_pair(random, Angles(), coupling_hz=400e3, detuning_hz=31.8e6)
    stack = random_stack(random, new_phase=when)
    found = estimate_coupling(
        calibrate(pair, AdaptiveDesign("idle", 5, 200_000), random, stack), 31.8e6
    )
    assert found.coupling_hz == pytest.approx(400e3, abs=4 * found.coupling_hz_std)
    assert found.coupling_hz_std < 20e3


def test_a_false_promise_of_shared_frames_is_noticed_if_circuits_differ(random):
    design = AdaptiveDesign(frames="shared")
    counts = measured(random, GATE, design, shared_frames=True, new_phase="circuit")
    with pytest.raises(ValueError, match='frames = "shared" does not hold'):
        estimate(counts)


@pytest.mark.slow
def test_a_gate_that_is_meant_to_swap_is_distrusted_if_the_phase_runs_on(random):
    gate, design = random_gate(random, "sqrt_iswap"), AdaptiveDesign("sqrt_iswap", shots=100_000)
    result = estimate(measured(random, gate, design, new_phase="shot"), "sqrt_iswap")
    assert trusted([result], "sqrt_iswap") == [False]


@pytest.mark.slow
def test_the_chip_shows_that_a_faint_pairs_linear_signal_works():
    chip = Chip(case((0.01, 0.02)), 10, seed=0)
    chip.noisy[0].angles = chip.truth["q0-q1"] = chip.truth["q0-q1"]._replace(theta=0.0025)
    first = chip.sweep()
    assert rms(scores(first, chip.truth)[0])[0] < 2.5e-4
    assert first[0]["theta_std"] < 3.5e-4
    assert first[0]["survival"] > 0.98


@pytest.mark.slow
def test_last_night_does_not_hide_a_stack_that_has_changed():
    chip = Chip(case((0.01, 0.02)), 4, seed=1)
    first = chip.sweep()
    chip.stacks = [replace(stack, new_phase="shot") for stack in chip.stacks]
    second = chip.sweep(first)
    misses, stds, _ = scores(second, chip.truth)
    assert np.all(abs(misses[:, 0]) < 4 * stds[:, 0])
    assert np.all(stds[:, 0] < 6e-4)
    assert [row["survival"] < 0.2 for row in second] == [True] * 4


def test_hints_learn_the_stacks_survival_from_other_pairs_and_from_last_night():
    pairs, step = [Pair(f"q{2 * k}", f"q{2 * k + 1}") for k in range(21)], Measured(1.0, 0.01)

    def after(findings, last=()):
        hints = Hints({}, last)
        for pair, likelihoods in zip(pairs[1:], findings, strict=False):
            hints.note(pair, Finding(step, likelihoods))
        return np.array(hints(pairs[0]).survival), np.array(hints(pairs[1]).survival)

    assert after([])[0] == pytest.approx(ON_ANY_STACK)
    other, own = after([NONE])
    assert other[0] > 0.8
    assert own == pytest.approx(ON_ANY_STACK)  # Its own counts are in its likelihood already.
    assert 0.97 < after([ALL] * 20)[0][-1] < 0.995
    assert min(after([ALL, NONE] * 10)[0][[0, -1]]) > 0.15
    assert after([], [0.77, 0.73])[0] @ SURVIVALS == pytest.approx(0.73, abs=0.02)
    assert after([NONE] * 5, [1.0] * 50)[0][0] > 0.9


def test_the_weights_are_the_inverse_of_the_counts_covariance(random):
    settings = [Train("qspe", "plus", None, depth=d, cycle=Cycle()) for d in (1, 1, 1, 2, 2, 1)]
    counts = [Count(setting, (1, 1, 1, 1), place // 4) for place, setting in enumerate(settings)]
    circuits, calls = np.array([0, 0, 1, 2, 2, 0]), misfit.calls(counts)
    moves, expected = (
        list(random.normal(size=(misfit.KINDS, 6, 4, 2))),
        random.uniform(1, 2, (6, 4)),
    )
    variances = random.random(misfit.KINDS)
    weights = misfit.Weights(circuits, calls, expected, moves, variances)
    parts = []
    for kind, move in enumerate(moves):
        shared = np.eye(6) if kind < misfit.POPULATION else np.equal.outer(circuits, circuits)
        shared = calls @ calls.T if kind >= misfit.MAIN_BY_CALL else shared
        parts.append(np.einsum("aik,ab,bjk->aibj", move, shared, move).reshape(24, 24))
    covariance = np.diag(expected.ravel() + misfit.OFFSET) + np.tensordot(variances, parts, 1)
    inverse = np.linalg.inv(covariance)
    assert weights(np.eye(24).reshape(6, 4, 24)).reshape(24, 24) == pytest.approx(inverse)
    assert weights.log_volume == pytest.approx(np.linalg.slogdet(covariance)[1])
    traces = [weights.trace(kind) for kind in range(misfit.KINDS)]
    assert traces == pytest.approx([np.sum(inverse * part) for part in parts])
