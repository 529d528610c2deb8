"""The paper's estimators, on sampled chances from Cirq's unitaries."""

from math import pi

import cirq
import numpy as np
import pytest

import qspe_core as core
from qspe_core.gates import wrap
from qspe_core.paper.peaks import differentiation_depths, peak_omegas
from qspe_core.theory import omega_grid
from tests.labs.measuring import sampled_signal
from tests.labs.pairs import rms


def signals(depths, omegas, angles, shots, repeats):
    return sampled_signal(depths, omegas, angles, shots, np.random.default_rng(0), repeats)


@pytest.mark.parametrize("zeta", [0.2, pi / 2 - 1e-3])
def test_fourier_errors_are_the_analytic_ones(zeta):
    trials = signals(10, omega_grid(10), (0.01, zeta, 0.5), 10_000, 400)
    results = [core.fourier_estimate(signal, 10_000) for signal in trials]
    assert np.std([r.theta for r in results]) == pytest.approx(3.6e-4, rel=0.15)
    assert rms([wrap(2 * (r.zeta - zeta)) / 2 / r.zeta_std for r in results]) == pytest.approx(
        1, 0.15
    )
    assert rms([wrap(2 * (r.chi - 0.5)) / 2 / r.chi_std for r in results]) == pytest.approx(1, 0.15)


def test_the_filter_lessens_the_bias_of_a_faint_signal():
    trials = signals(10, omega_grid(10), (0.001, 0.2, 0.5), 10_000, 100)
    plain, filtered = (
        np.mean([core.fourier_estimate(s, 10_000, window=w).theta for s in trials]) for w in (1, 3)
    )
    assert 0 < filtered - 0.001 < 0.6 * (plain - 0.001)


def test_peak_differentiation_has_its_variance():
    trials = signals(differentiation_depths(30), 0.2, (0.002, 0.2, 0.5), 100_000, 300)
    thetas, stds = np.transpose([core.peak_differentiation(s, 100_000) for s in trials])
    assert rms((thetas - 0.002) / stds) == pytest.approx(1, abs=0.15)


def test_peak_fitting_accepts_a_peak_and_rejects_a_slope():
    omegas = peak_omegas(20, 0.2)
    trials = signals(20, omegas, (0.002, 0.21, 0.5), 100_000, 300)
    thetas, stds = np.transpose([core.peak_fitting(s, 100_000, 20, omegas) for s in trials])
    assert rms((thetas - 0.002) / stds) == pytest.approx(1, abs=0.2)
    for missed in (0.26, 0.2 + pi / 20):
        (signal,) = signals(20, omegas, (0.002, missed, 0.5), 100_000, 1)
        assert core.peak_fitting(signal, 100_000, 20, omegas) is None


def test_peak_regression_holds_past_small_angles():
    omegas = peak_omegas(10, 0.2)
    trials = signals(10, omegas, (0.03, 0.21, 0.5), 10_000, 100)
    fits = [core.peak_regression(s, 10_000, 10, omegas, (0.02, 0.2, 0.4)) for s in trials]
    pulls = [((f.theta - 0.03) / f.theta_std, (f.chi - 0.5) / f.chi_std) for f in fits]
    assert rms(pulls) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("theta", [0.05, 0.3, pi / 4, 1.0, 1.35])
def test_interval_counting_finds_any_theta(theta):
    trials = signals(5, omega_grid(5), (theta, 0.196, 0.49), 100_000, 20)
    results = [core.interval_counting(signal, 100_000) for signal in trials]
    misses = rms([(r.theta - theta, r.zeta - 0.196, r.chi - 0.49) for r in results])
    assert np.all(misses < [5e-4, 5e-3, 3e-2])


@pytest.mark.parametrize("states", [("101", "110"), ("011", "100")])
@pytest.mark.parametrize("theta", [0.02, 0.9, 1.5])
def test_a_three_qubit_gate(states, theta):
    matrix = np.diag(np.exp(1j * np.arange(8)))
    places = [int(state, 2) for state in states]
    matrix[np.ix_(places, places)] = cirq.unitary(cirq.PhasedFSimGate(theta, 0.3, -1, 2))[1:3, 1:3]
    operation = cirq.MatrixGate(matrix).on(*cirq.LineQubit.range(3))
    found = core.estimate_subspace(cirq.Simulator(seed=0), operation, states, depth=5)
    assert found.theta == pytest.approx(theta, abs=4 * found.theta_std)
    assert found.theta_std < 3e-3
    assert found.zeta == pytest.approx(0.3, abs=4 * found.zeta_std)
    assert found.chi == pytest.approx(-1, abs=4 * found.chi_std)


@pytest.mark.parametrize("states", [("01", "01"), ("01", "1"), ("01", "1x"), ("00", "01")])
def test_states_that_span_no_invariant_subspace_are_refused(states):
    operation = cirq.SWAP(*cirq.LineQubit.range(2))
    with pytest.raises(ValueError, match=r"two different strings|does not keep"):
        core.estimate_subspace(cirq.Simulator(seed=0), operation, states, depth=3, shots=1000)


def test_a_subspace_without_a_swap_has_no_phases():
    operation = cirq.CZ(*cirq.LineQubit.range(2))
    for seed in range(4):
        found = core.estimate_subspace(cirq.Simulator(seed=seed), operation, ("01", "10"), depth=5)
        assert found.theta <= found.theta_std
        assert found.zeta_std > 1.8
