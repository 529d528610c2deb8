from math import pi

import numpy as np
import pytest

from qspe_core import Angles, PeakDesign, UniformDesign, estimate_coupling
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import errors, random_gate, realistic_pair, rms


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["sqrt_iswap", "sycamore"])
def test_other_gates_meet_the_target(gate, random):
    pairs = [realistic_pair(random, random_gate(random, gate, (0.01, 0.05))) for _ in range(15)]
    results = [estimate(calibrate(pair, UniformDesign(gate), random), gate) for pair in pairs]
    misses = np.array([errors(r.angles, p.angles) for r, p in zip(results, pairs, strict=True)])
    assert rms(misses)[0] < 1e-3
    assert np.all(abs(misses) < 4 * np.array([result.std for result in results]))


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
@pytest.mark.parametrize("theta", [0, 0.4, 1.1, pi / 2 - 0.002, pi / 2])
def test_the_fit_is_global_whatever_the_gate_really_is(gate, theta, random):
    for zeta in (-pi / 2, 0.7, pi / 2, pi):
        truth = Angles(theta, zeta, *random.uniform(-1.5, 1.5, 2), random.uniform(0.1, 3))
        result = estimate(
            calibrate(realistic_pair(random, truth), UniformDesign(gate), random), gate
        )
        # At a full swap, a CZ's plain cycle has no ζ to tell from its step, and fits less well.
        assert result.reduced_chi2 < (2 if gate == "cz" and theta > 1.5 else 1.6)
        assert np.all(abs(errors(result.angles, truth)) < 4.5 * np.array(result.std))


@pytest.mark.slow
def test_a_perfect_gate_reads_as_perfect_and_its_chi_as_unknown(random):
    pairs = [realistic_pair(random, Angles(phi=pi)) for _ in range(20)]
    results = [estimate(calibrate(pair, UniformDesign(frames="shared"), random)) for pair in pairs]
    assert np.mean([result.angles.theta for result in results]) < 6e-4
    assert np.median([result.std.chi for result in results]) > 1.8


@pytest.mark.parametrize(
    ("estimator", "design", "theta"),
    [
        ("moving_average", UniformDesign(), 0.008),
        ("interval_counting", UniformDesign(), 0.05),
        ("interval_counting", UniformDesign("sqrt_iswap"), 0.8),
        ("peak_differentiation", PeakDesign(by_depth=True), 0.008),
        ("peak_fitting", PeakDesign(), 0.008),
        ("peak_regression", PeakDesign(), 0.05),
        ("peak_regression", PeakDesign("sqrt_iswap"), 0.8),
    ],
)
def test_the_papers_estimators_work_on_noisy_counts(estimator, design, theta, random):
    truth = Angles(theta, 0.03, 0.05, 0.02, pi if design.gate == "cz" else 0)
    counts = calibrate(realistic_pair(random, truth), design, random)
    assert sum(count.shots for count in counts) <= design.shots
    assert max(count.setting.depth for count in counts) <= design.max_depth
    result = estimate(counts, design.gate, estimator)
    assert result.angles.theta != estimate(counts, design.gate).angles.theta
    assert result.angles.theta == pytest.approx(theta, abs=4e-3)
    assert np.all(abs(errors(result.angles, truth)) < 4 * np.array(result.std))


def coupling(random, coupling_hz, detuning_hz, expected=0.0):
    pair = realistic_pair(random, Angles(), coupling_hz=coupling_hz, detuning_hz=detuning_hz)
    return estimate_coupling(calibrate(pair, UniformDesign("idle", 5, 200_000), random), expected)


@pytest.mark.slow
def test_a_weak_coupling_meets_the_target(random):
    truths = random.uniform([5e3, -1e5], [20e3, 1e5], (30, 2))
    found = [coupling(random, *truth) for truth in truths]
    misses = rms([(result.coupling_hz, result.detuning_hz) for result in found] - truths)
    assert np.all(misses < [1.5e3, 5e3])


@pytest.mark.parametrize("detuning", [1.8e6, -3.1e6, 6.5e6, -11e6, 8.7e6])
def test_a_detuned_coupling_is_found_on_the_expected_alias(detuning, random):
    found = coupling(random, 150e3, detuning, expected=detuning + 1e6)
    assert found.coupling_hz == pytest.approx(150e3, abs=4 * found.coupling_hz_std)
    assert found.coupling_hz_std < 20e3
    assert found.detuning_hz == pytest.approx(detuning, abs=1e4)


def test_a_wait_that_hides_the_coupling_gives_a_wide_error(random):
    assert coupling(random, 50e3, 5e6, expected=5e6).coupling_hz_std > 50e3


def test_no_coupling_is_told_from_a_weak_one(random):
    assert all(coupling(random, 0, 5e4).consistent_with_zero for _ in range(10))
    assert not coupling(random, 10e3, 5e4).consistent_with_zero
