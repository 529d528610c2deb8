"""The adaptive design against its targets, at 400,000 shots a pair with realistic noise."""

import sys
from concurrent.futures import ProcessPoolExecutor
from math import pi

import cirq
import numpy as np
from scipy.optimize import minimize

from benchmarks.trust import trusted
from benchmarks.uniform import coupling_errors
from qspe_core import AdaptiveDesign
from qspe_core.compensation import corrections
from qspe_core.gates import NOMINAL
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import errors, random_gate, realistic_pair, rms

SMALL, LARGE = (0.001, 0.01), (0.01, 0.07)
#: The design, the range of θ's error, the largest phase error, and changes to the noise.
CASES = {
    "small θ": (AdaptiveDesign(), SMALL, 0.6, {}),
    "large θ": (AdaptiveDesign(), LARGE, 0.6, {}),
    "ζ drifts by 0.05": (AdaptiveDesign(), SMALL, 0.1, {"drift": (0.05, 400_000)}),
    "depth 30": (AdaptiveDesign(max_depth=30), SMALL, 0.1, {}),
    "depth auto": (AdaptiveDesign(max_depth="auto"), SMALL, 0.1, {}),
    "√iSWAP": (AdaptiveDesign("sqrt_iswap"), (0.001, 0.05), 0.6, {}),
    "Sycamore": (AdaptiveDesign("sycamore"), (0.001, 0.05), 0.6, {}),
    "θ = 0": (AdaptiveDesign(), (0, 0), 0.1, {}),
    "over-rotation and correlated readout": (
        AdaptiveDesign(),
        (0.001, 0.07),
        0.1,
        {"over_rotation": (0.04, -0.03), "joint_misread": 0.02},
    ),
    "the paper's drift, small θ": (AdaptiveDesign(), SMALL, 0.1, {"jitter": 0.3}),
    "the paper's drift, large θ": (AdaptiveDesign(), LARGE, 0.1, {"jitter": 0.3}),
    "the paper's drift, Sycamore": (AdaptiveDesign("sycamore"), (0.01, 0.05), 0.1, {"jitter": 0.3}),
}


def infidelity_above_best(truth, estimated, gate):
    """After compensation, against a numerical search over all four Z rotations."""
    ideal, real = (cirq.unitary(cirq.PhasedFSimGate(*a)) for a in (NOMINAL[gate], truth))

    def infidelity(turns):
        before, after = (np.exp(1j * np.array([0, b, a, a + b])) for a, b in turns.reshape(2, 2))
        return (16 - abs(np.vdot(ideal, after[:, None] * real * before)) ** 2) / 20

    first, last = corrections(estimated, gate)
    ours = np.array([*(first or (0, 0)), *last])
    return infidelity(ours) - minimize(infidelity, ours, tol=1e-9).fun


def pull(misses, stds):
    """The RMS of error ÷ stated error, where the angle is said to be determined."""
    known = stds < pi / 2
    return rms((misses / stds)[known]) if known.any() else np.nan


def run_case(name, pairs):
    design, theta, phases, changes = CASES[name]
    random, rows, results = np.random.default_rng(list(CASES).index(name)), [], []
    for _ in range(pairs):
        pair = realistic_pair(random, random_gate(random, design.gate, theta, phases), **changes)
        result = estimate(calibrate(pair, design, random), design.gate)
        excess = infidelity_above_best(pair.angles, result.angles, design.gate)
        rows.append((errors(result.angles, pair.angles), result.std, excess))
        results.append(result)
    misses, stds, excess = map(np.array, zip(*rows, strict=True))
    untrusted = trusted(results, design.gate).count(False)
    pulls = [pull(*angle) for angle in zip(misses.T, stds.T, strict=True)]
    cells = [f"{error:.2e} ({ratio:.2f})" for error, ratio in zip(rms(misses), pulls, strict=True)]
    return f"| {name} | {' | '.join(cells)} | {excess.mean():.1e} | {untrusted} |"


def main(pairs=200):
    print("| Case | θ | ζ | χ | γ | φ | Infidelity above the best | Untrusted |")
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(run_case, CASES, [pairs] * len(CASES)):
            print(line, flush=True)
    misses = coupling_errors(np.random.default_rng(0), AdaptiveDesign("idle", 5, 200_000), pairs)
    print(f"RMSE of a 5…20 kHz coupling: {rms(misses):.0f} Hz")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
