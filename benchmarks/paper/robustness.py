"""θ under drift, readout error and preparation error."""

from dataclasses import replace
from math import pi

import cirq
import numpy as np
from scipy.linalg import expm

from benchmarks import trust
from benchmarks.paper import estimators, literal
from benchmarks.paper.literal import CHI, ZETA
from benchmarks.paper.page import Claim, Section, panels, plot, sci, table
from qspe.backends.virtual.chip import Chip, Coupler, QubitNoise
from qspe.backends.virtual.sampler import VirtualSampler
from qspe_core import Angles, UniformDesign, measure, theory
from qspe_core.pairs import Pair
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import NoisyPair, random_gate, realistic_pair, rms

THETA, REPEATS = 0.01, 40
DESIGN = UniformDesign(frames="shared", physical_z=True)  # As the paper assumes.
QUBITS = cirq.LineQubit.range(2)
DRIFT_DEPTHS, DRIFT_REPEATS = (5, 10, 20, 40), 12


def in_lab(random, phases=0.0, **noise):
    """The counts of a CZ with this noise and no other."""
    angles = random_gate(random, theta=(THETA, THETA), phases=phases)
    return calibrate(NoisyPair(angles, **noise), DESIGN, random)


def drifting_in_passes(random, drift, passes=5):
    """The same shots, but the design is run several times over while ζ drifts."""
    angles = random_gate(random, theta=(THETA, THETA), phases=0.0)
    pair = NoisyPair(angles, drift=(drift, DESIGN.shots))
    design = replace(DESIGN, shots=DESIGN.shots // passes)
    return [count for _ in range(passes) for count in calibrate(pair, design, random)]


def with_papers_drift(random, angles, design, rate=0.0):
    """The counts under the paper's drift, with depolarizing `rate` after every gate and pulse."""
    pair, noise = Pair.of(*QUBITS), QubitNoise(pulse_error=rate * 3 / 4, z_error=rate * 3 / 4)
    couplers = {pair: Coupler(angles, rate * 15 / 16)}
    chip = Chip("cz", {pair.a: noise, pair.b: noise}, couplers, drift_in_circuit=0.3)
    return measure(VirtualSampler(chip, random.integers(2**32)), *QUBITS, design)


def conditions(random):
    """For each source of error, a function that gives one run's counts."""

    def gate(phases):
        return random_gate(random, theta=(THETA, THETA), phases=phases)

    return {
        "Sampling alone": lambda: in_lab(random),
        "Depolarizing of 5e-3 a gate": lambda: in_lab(random, depolarizing=5e-3),
        "Readout: 1% of 0s and 4% of 1s misread": lambda: in_lab(
            random, misread=[(0.01, 0.04)] * 2
        ),
        "Readout: 5% and 15%": lambda: in_lab(random, misread=[(0.05, 0.15)] * 2),
        "Preparation: pulses 2% too long": lambda: in_lab(random, over_rotation=(0.02, 0.02)),
        "Preparation: the gate's ζ, γ and φ off by up to 0.3": lambda: in_lab(random, phases=0.3),
        "Drift within each circuit": lambda: with_papers_drift(random, gate(0), DESIGN),
        "Drift of ζ by 0.03 during the run": lambda: in_lab(random, drift=(0.03, DESIGN.shots)),
        "Drift of ζ by 0.2 during the run": lambda: in_lab(random, drift=(0.2, DESIGN.shots)),
        "The same, with the shots split into five passes": lambda: drifting_in_passes(random, 0.2),
        "Realistic noise, phases off by up to 0.1": lambda: calibrate(
            realistic_pair(random, gate(0.1)), DESIGN, random
        ),
    }


def is_trusted(counts):
    try:
        return trust.trusted([estimate(counts)])[0]
    except ValueError:  # The counts contradict the promise of shared frames.
        return False


def drift_by_depth(random, theta=1e-3, shots=100_000):
    """Relative errors [run, depth, estimator] in the paper's own test, and the runs trusted."""
    errors, trusted = [], 0
    for depth in DRIFT_DEPTHS:
        # The grid has 73% of the design's shots.
        design = replace(DESIGN, max_depth=depth, shots=round(shots * 2 * (2 * depth - 1) / 0.73))
        angles = Angles(theta, ZETA, CHI, 0.0, pi)
        runs = [with_papers_drift(random, angles, design, 1e-3) for _ in range(DRIFT_REPEATS)]
        errors.append([estimators.thetas(counts) / theta - 1 for counts in runs])
        trusted += sum(map(is_trusted, runs))
    return np.swapaxes(errors, 0, 1), trusted


def theta_if_turned(size, theta=1e-3, depth=20):
    """θ̂/θ, without c_0 or sampling, if both Bell states are turned by `size`."""
    gate = cirq.unitary(cirq.PhasedFSimGate(theta, 3 * pi / 16, CHI))[1:3, 1:3]
    cycles = [cirq.unitary(cirq.rz(-2 * omega)) @ gate for omega in theory.omega_grid(depth)]
    turn = expm(-1j * size * (cirq.unitary(cirq.X) + cirq.unitary(cirq.Y)) / np.sqrt(2))
    states = turn @ [[1, 1], [1, 1j]] / np.sqrt(2)
    chances = np.abs(np.linalg.matrix_power(cycles, depth)[:, 0] @ states) ** 2
    return np.abs(literal.leading_coefficients((chances - 0.5) @ [1, 1j])[1:]).mean() / theta


def section(random):
    errors = {
        name: rms([estimators.thetas(run()) - THETA for _ in range(REPEATS)])
        for name, run in conditions(random).items()
    }
    runs, trusted = drift_by_depth(random)
    drifting, sizes = rms(runs), np.abs(np.vstack(runs))
    median, worst = np.median(sizes, axis=0), sizes.max(axis=0)
    figure, (axes,) = panels(1)
    for name, curve in zip(estimators.NAMES, drifting.T, strict=True):
        axes.semilogy(DRIFT_DEPTHS, 100 * curve, "o-", label=name)
    axes.set(xlabel="Depth d", ylabel="RMSE of θ (% of θ)", xticks=DRIFT_DEPTHS)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(title="The paper's drift and depolarizing, θ = 0.001, M = 100,000")
    blocks = [
        f"""The RMSE of θ with one source of error at a time: the uniform design at depth 10 and
        400,000 shots, θ = {THETA}, any χ, {REPEATS} runs. The gate under test makes the Bell state,
        so its own errors are preparation errors too.""",
        estimators.DESCRIPTION,
        table(["Error", *estimators.NAMES], [[name, *row] for name, row in errors.items()]),
        """Drift within a circuit is the paper's model: gate j of d has θ off by up to 10%, and ζ
        and χ by up to 0.3j/d. We draw it once for each circuit, not for each shot. Drift during the
        run is steady, while the circuits run in order of ω. A change of ζ turns c_k by 2k + 1 times
        as much, so a mix of values shortens the high coefficients, and θ with them.""",
        f"""The plot repeats the paper's own test of drift within circuits, with {DRIFT_REPEATS}
        runs a point and depolarizing of 1e-3 after every operation. Over these {runs[..., 0].size}
        runs, the median error of the paper's estimator is {median[0]:.0%} of θ and the worst
        {worst[0]:.0%}. Our likelihood fit has {median[2]:.0%} and {worst[2]:,.0%}: its
        model does not hold here, and {trusted or "none"} of these runs pass its check.""",
        plot(figure, "drift", "Relative error of θ against depth, under drift"),
    ]
    return Section("Robustness", claims(errors, drifting[:, 0]), blocks)


def claims(errors, drifting):
    clean, best = errors["Sampling alone"][0], np.argmin(drifting)
    misread = errors["Readout: 1% of 0s and 4% of 1s misread"][0]
    slow = errors["Drift of ζ by 0.2 during the run"]
    slight = errors["Drift of ζ by 0.03 during the run"]
    in_passes = errors["The same, with the shots split into five passes"]
    long_pulses = errors["Preparation: pulses 2% too long"][0]
    shifts = [abs(theta_if_turned(size) - theta_if_turned(0)) for size in (1e-3, 1e-2)]
    return [
        Claim(
            "Under drift within circuits, θ keeps one or two digits, and a moderate depth is best",
            f"The error is {drifting[best]:.0%} of θ at the best depth, {DRIFT_DEPTHS[best]}, and "
            f"{drifting[-1]:.0%} at {DRIFT_DEPTHS[-1]}",
            drifting[best] < 0.3 and best < len(drifting) - 1,
        ),
        Claim(
            "A drifting ζ does little harm to θ",
            f"The RMSE is {sci(clean)} without drift, {sci(slight[0])} if ζ drifts by 0.03 during "
            f"the run, and {sci(slow[0])} by 0.2, or {sci(in_passes[0])} in five passes",
            slow[0] < 2 * clean,
        ),
        Claim(
            "Inverting the confusion matrix removes readout error",
            f"RMSE {sci(misread)} with errors of 1% and 4%, and {sci(clean)} with none",
            misread < 2 * clean,
        ),
        Claim(
            "An error η in the Bell state moves θ by a fraction of at most order η",
            f"Without sampling, by {sci(shifts[0])} for η = 1e-3 and {sci(shifts[1])} for "
            f"η = 1e-2. Pulses 2% too long give an RMSE of {sci(long_pulses)}",
            shifts[0] < 3e-3 and shifts[1] < 3e-2,
        ),
    ]
