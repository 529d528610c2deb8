"""The paper's own test angles and formulas, without the safeguards that `qspe_core` adds."""

from math import pi, sqrt

import numpy as np

from qspe_core.counts import pool
from qspe_core.paper.fourier import fourier_coefficients, laplacian_average
from qspe_core.readout import confusion_matrix, correct_readout
from qspe_core.theory import omega_grid
from tests.labs.measuring import sampled_signal

ZETA, CHI = pi / 16, 5 * pi / 32


def grid_signals(depth, shots, theta, random, repeats, zeta=ZETA):
    """h [repeat, ω] on the paper's grid, with sampling noise only."""
    return sampled_signal(depth, omega_grid(depth), (theta, zeta, CHI), shots, random, repeats)


def leading_coefficients(signal):
    """c_0 … c_{d−1}."""
    return fourier_coefficients(signal)[: (len(signal) + 1) // 2]


def theta_of(signal):
    return np.abs(leading_coefficients(signal)).mean()


def zeta_of(signal):
    coefficients = leading_coefficients(signal)
    return laplacian_average(np.angle(coefficients[:-1] * coefficients[1:].conj())) / 2


def fidelity_and_theta(signal):
    """α from the excess of |c_0| over the other |c_k|, and θ corrected by it."""
    first, *others = np.abs(leading_coefficients(signal))
    fidelity = 1 - 2 * sqrt(2) * (first - np.mean(others))
    return fidelity, np.mean(others) / fidelity


def corrected_theta(counts):
    """θ from the counts of a `UniformDesign`, with the readout correction and α from c_0."""
    settings, outcomes = pool(count for count in counts if count.setting.kind == "qspe")
    order = sorted(range(len(settings)), key=lambda row: (settings[row].omega, settings[row].prep))
    chances = correct_readout(outcomes[order], confusion_matrix(counts))[:, 1].reshape(-1, 2)
    return fidelity_and_theta((chances - 0.5) @ [1, 1j])[1]


def theta_variance(depth, shots):
    return 1 / (4 * shots * depth * (2 * depth - 1))


def zeta_variance(depth, shots, theta):
    return 3 * theta_variance(depth, shots) / ((depth**2 - 1) * theta**2)
