"""The accuracy of the uniform design, at depth 10 and 400,000 shots a pair."""

import sys

import numpy as np

from qspe_core import Angles, UniformDesign, estimate_coupling
from qspe_core.fit.depolarizing import fit_decay
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import errors, random_gate, realistic_pair, rms

#: The depolarizing rates of 17 pairs of a Google processor, from Dong, Gross and Niu.
PAPER_RATES = 1e-3 * np.array(
    [4.52, 4.73, 5.39, 4.69, 5.15, 8.25, 5.89, 2.81, 3.59,
     4.96, 5.84, 5.70, 3.36, 5.13, 3.32, 2.36, 2.89]
)  # fmt: skip


def theta_errors(random, gate, theta, estimator="likelihood", pairs=200):
    misses = []
    for _ in range(pairs):
        pair = realistic_pair(random, random_gate(random, gate, theta))
        result = estimate(calibrate(pair, UniformDesign(gate), random), gate, estimator)
        misses.append(errors(result.angles, pair.angles)[0])
    return np.array(misses)


def rate_errors(random):
    pairs = [realistic_pair(random, random_gate(random), depolarizing=r) for r in PAPER_RATES]
    rates = [fit_decay(calibrate(pair, UniformDesign(), random)).rate for pair in pairs]
    return rates / PAPER_RATES - 1


def coupling_errors(random, design, pairs=200):
    misses = []
    for coupling, detuning in random.uniform([5e3, -1e5], [20e3, 1e5], (pairs, 2)):
        pair = realistic_pair(random, Angles(), coupling_hz=coupling, detuning_hz=detuning)
        misses.append(estimate_coupling(calibrate(pair, design, random), 0).coupling_hz - coupling)
    return misses


def main(pairs=200):
    random = np.random.default_rng(0)
    for estimator in ("likelihood", "fourier"):
        misses = theta_errors(random, "cz", (0.001, 0.07), estimator, pairs)
        print(f"RMSE of θ for CZ, θ in 0.001…0.07, {estimator}: {rms(misses):.2e}")
    print(f"The paper's 17 depolarizing rates: {rms(rate_errors(random)):.1%} RMS")
    for estimator in ("likelihood", "fourier"):
        mean = theta_errors(random, "cz", (0, 0), estimator, pairs).mean()
        print(f"Mean θ of a perfect CZ, {estimator}: {mean:.2e}")
    for gate in ("sqrt_iswap", "sycamore"):
        misses = theta_errors(random, gate, (0.01, 0.05), pairs=pairs)
        print(f"RMSE of θ for {gate}: {rms(misses):.2e}")
    misses = coupling_errors(random, UniformDesign("idle", 5, 200_000), pairs)
    print(f"RMSE of a 5…20 kHz coupling: {rms(misses):.0f} Hz")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
