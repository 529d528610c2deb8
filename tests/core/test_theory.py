from math import pi

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qspe_core import theory

depths = st.integers(2, 12)
thetas = st.floats(0.02, pi / 2 - 0.1)
phases = st.floats(-pi, pi)


def block(depth, omega, theta, zeta, chi):
    """The circuit's action on |01⟩ and |10⟩, from Cirq."""
    a, b = cirq.LineQubit.range(2)
    cycle = [cirq.PhasedFSimGate(theta, zeta, chi, 0.3, 1.0).on(a, b), cirq.rz(-2 * omega).on(a)]
    return np.linalg.matrix_power(cirq.Circuit(cycle).unitary(), depth)[1:3, 1:3]


def chances(depth, *angles):
    """p_X and p_Y on the grid."""
    rows = np.array([block(depth, omega, *angles)[0] for omega in theory.omega_grid(depth)])
    return np.abs(np.array([[1, 1], [1, 1j]]) @ rows.T) ** 2 / 2


@given(depths, phases, phases)
def test_p_and_q_are_the_circuits_entries(depth, omega, theta):
    z, x = cirq.unitary(cirq.rz(-2 * omega)), cirq.unitary(cirq.rx(-2 * theta))
    p, q = theory.polynomials(depth, omega, theta)
    swap = 1j * np.sin(theta) * q
    expected = np.linalg.matrix_power(z @ x, depth) @ z
    assert np.array([[p, swap], [swap, np.conj(p)]]) == pytest.approx(expected, abs=1e-9)


@given(depths, phases, phases, phases)
def test_the_signal_and_its_fourier_amplitudes(depth, theta, zeta, chi):
    signal = np.array([1, 1j]) @ (chances(depth, theta, zeta, chi) - 0.5)
    ours = theory.signal(depth, theory.omega_grid(depth), theta, zeta, chi)
    assert ours == pytest.approx(signal, abs=1e-9)
    k = np.array([*range(depth), *range(1 - depth, 0)])
    expected = (
        1j * np.exp(-1j * (chi + (2 * k + 1) * zeta)) * theory.fourier_amplitudes(depth, theta)
    )
    assert np.fft.fft(signal) / len(signal) == pytest.approx(expected, abs=1e-9)


@given(st.integers(2, 5), thetas, phases, phases)
def test_fisher_information_is_the_curvature_of_the_divergence(depth, theta, zeta, chi):
    point, step = np.array([theta, zeta, chi]), 1e-5 * np.array([1, -2, 3])
    ends = [np.arcsin(np.sqrt(chances(depth, *(point + s * step)).clip(0, 1))) for s in (-1, 1)]
    information = theory.fisher_information(depth, 7, *point)
    expected = 7 * np.sum((ends[1] - ends[0]) ** 2)
    # A chance of exactly 0 or 1 is a kink, where the information is not defined.
    if 1e-6 < chances(depth, *point).min() <= chances(depth, *point).max() < 1 - 1e-6:
        assert step @ information @ step == pytest.approx(expected, rel=1e-3)
    assert np.linalg.eigvalsh(information).min() > -1e-6


@given(depths, thetas, phases, phases)
def test_the_quantum_bound_is_the_best_states_and_below_the_classical(depth, theta, zeta, chi):
    total = 0
    for omega in theory.omega_grid(depth):
        before, after = (block(depth, omega, theta + s, zeta, chi) for s in (-1e-6, 1e-6))
        spread = np.ptp(np.angle(np.linalg.eigvals(before.conj().T @ after))) / 2e-6
        total += 2 * 100 * spread**2
    bound = theory.quantum_cramer_rao_bound(depth, 100, theta, zeta)
    assert bound == pytest.approx(1 / total, rel=1e-4)
    assert bound <= theory.cramer_rao_bound(depth, 100, theta, zeta, chi)[0]


@given(depths, phases, phases)
def test_small_angles_give_the_papers_variances(d, zeta, chi):
    theta = 1e-4
    unit = 1 / (4 * 1000 * d * (2 * d - 1))
    expected = unit * np.array([1, 3, 4 * d**2 - 1]) / [1, *[(d**2 - 1) * theta**2] * 2]
    assert theory.cramer_rao_bound(d, 1000, theta, zeta, chi) == pytest.approx(expected, rel=1e-3)


@given(st.floats(0, 0.1), st.floats(0.02, 0.2), thetas)
def test_enough_readout_shots_keep_the_correction_within_its_error(flip, error, theta):
    one = np.abs(cirq.unitary(cirq.rx(2 * np.arcsin(np.sqrt(flip))))) ** 2
    confusion, random = np.kron(one, one), np.random.default_rng(0)
    shots = theory.confusion_shots(confusion, error)
    truth = np.abs(cirq.unitary(cirq.FSimGate(theta, 0))[1]) ** 2
    measured = random.multinomial(shots, confusion, size=(100, 4)) / shots
    misses = np.linalg.norm(truth @ confusion @ np.linalg.inv(measured) - truth, axis=1)
    assert np.mean(misses > error) <= 0.05


def test_the_readout_shots_have_the_proofs_factor():
    assert theory.confusion_shots(np.eye(4), 1.0, 32 / np.e**4) == pytest.approx(8 * 4 * 4, abs=1)
    with pytest.raises(ValueError, match="diagonal"):
        theory.confusion_shots(np.full((4, 4), 0.25), 0.1)
