"""The search for the swap's peak, against transmons in the laboratory's frame."""

from math import pi

import cirq
import cirq_google
import numpy as np
import pytest

from benchmarks.trust import trusted
from qspe_core import AdaptiveDesign, Angles, PeakDesign, UniformDesign, estimate_coupling
from qspe_core.batches import pack
from qspe_core.counts import Hint
from qspe_core.designs.hints import Finding, Hints
from qspe_core.fit.gate.estimation import UNKNOWN_PHASE_STD
from qspe_core.fit.gate.swap.survival import ALL
from qspe_core.gates import Measured, wrap
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.measuring import PAIR, calibrate, estimate, measure
from tests.labs.pairs import errors, random_gate, random_stack, realistic_pair, rms

DEFAULT = AdaptiveDesign()


class Hinted:
    """On a stack whose drives' phase is known to repeat, so that the search alone is tested."""

    def __init__(self, step=0.0, chance=0.98):
        self.gate, self.shots = "cz", DEFAULT.shots
        self.hint = Hint(step, chance, tuple(ALL))

    def plan(self, counts, fits, _):
        return DEFAULT.plan(counts, fits, self.hint)


REPEATING = Hinted(chance=0.0)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def trials(random, count, theta=(0.002, 0.02), design=DEFAULT, noise=(), **stack):
    """The estimates of pairs that must all be trusted, and their errors [pair, angle]."""
    results, misses = [], []
    for _ in range(count):
        pair = realistic_pair(random, random_gate(random, "cz", theta, 0.6), **dict(noise))
        result = estimate(calibrate(pair, design, random, random_stack(random, **stack)))
        misses.append(errors(result.angles, pair.angles))
        assert np.all(abs(misses[-1]) < 4 * np.array(result.std))
        results.append(result)
    assert all(trusted(results))
    return results, np.array(misses)


@pytest.mark.slow
def test_the_peak_is_found_in_any_frames_with_no_physical_z(random):
    noise = {"over_rotation": (0.005, 0.005)}
    results, misses = trials(random, 8, design=REPEATING, noise=noise, physical_z=False)
    assert rms(misses)[0] < 2.2e-4
    assert rms([result.std.theta for result in results]) < 1.6e-4
    assert np.median([abs(result.frame_step) for result in results]) > 0.5
    assert {result.std.chi for result in results} == {UNKNOWN_PHASE_STD}


@pytest.mark.slow
def test_a_swap_too_faint_to_find_has_a_bar_that_covers_it(random):
    results, misses = trials(random, 5, theta=(0, 0.0005), design=REPEATING)
    stds = np.array([result.std.theta for result in results])
    assert np.all(abs(misses[:, 0]) < 2.5 * stds)
    assert np.all((stds > 2e-4) & (stds < 1.2e-3))
    assert all(np.isnan(result.frame_step) and result.theta_is_limit for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [0.07, 0.3])
def test_a_large_swap_is_found_too(theta, random):
    assert rms(trials(random, 2, theta=(theta, theta))[1])[0] < 1e-3


def test_the_phases_are_those_of_the_plain_gate_where_a_tag_changes_it(random):
    design = AdaptiveDesign(physical_z=True)
    results, misses = trials(random, 2, design=design, honours_tags=True, tagged_phases=(0.3, -0.2))
    assert abs(misses[:, [1, 3]]).max() < 4e-3
    assert all(abs(result.frame_step) < 4 * result.frame_step_std for result in results)


@pytest.mark.slow
def test_a_hint_finds_a_fainter_swap_and_a_wrong_one_is_noticed(random):
    pair, stack = realistic_pair(random, Angles(0.02, 0.1, 1, 0.1, pi)), random_stack(random)
    first = estimate(calibrate(pair, DEFAULT, random, stack))
    step = first.frame_step
    # The first side lobe shows 22% of the swap, and the first node none.
    for wrong in (3 * pi / 10, 2 * pi / 10):
        result = estimate(calibrate(pair, Hinted(step + wrong), random, stack))
        assert result.angles.theta == pytest.approx(0.02, abs=6e-4)
        std = np.hypot(first.frame_step_std, result.frame_step_std)
        assert abs(wrap(result.frame_step - step)) < 4 * std < 0.1
    pair.angles = pair.angles._replace(theta=0.0012)
    counts = calibrate(pair, Hinted(step), random, stack)
    first = [c.setting.omega for c in counts if (c.round, c.setting.kind) == (1, "qspe")]
    assert np.mean([abs(wrap(2 * (omega - 0.1) - step)) < 0.2 for omega in first]) > 0.5
    result = estimate(counts)
    assert result.angles.theta == pytest.approx(0.0012, abs=4 * result.std.theta)
    assert result.std.theta < 2e-4


def test_a_pair_that_starts_again_seeks_its_peak_everywhere(random):
    class Jumping(Lab):
        def run_sweep(self, *arguments):
            if self.calls == 6:
                pair.angles = pair.angles._replace(zeta=0.4)
            return super().run_sweep(*arguments)

    pair = realistic_pair(random, Angles(0.02, 0.1, 1, 0.1, pi))
    counts = measure(Jumping({PAIR.qubits: (pair, random_stack(random))}, random), Hinted(1.0))
    again = [c for c in counts if c.belief.restarts and c.setting.kind == "qspe"]
    first = [c.setting.omega for c in again if c.round == again[0].round]
    assert np.mean([abs(wrap(2 * (omega - 0.4) - 1.0)) < 0.3 for omega in first]) < 0.5
    assert estimate(counts).angles.theta == pytest.approx(0.02, abs=1e-3)


def test_hints_learn_from_the_chips_other_pairs():
    pairs = [Pair(f"q{2 * k}", f"q{2 * k + 1}") for k in range(6)]
    hints = Hints(dict.fromkeys(pairs, 2.0))
    assert hints(pairs[0])[:2] == (2.0, 0.8)
    for pair in pairs[1:]:
        hints.note(pair, Finding(Measured(0.01, 0.01), ALL))
    assert hints(pairs[0])[:2] == pytest.approx((0.0, 5.3 / 6))
    assert hints(pairs[1])[:2] == pytest.approx((0.0, 4.3 / 5))  # Its own step does not count.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (UniformDesign(), "likelihood"),
        (UniformDesign(), "fourier"),
        (UniformDesign(), "interval_counting"),
        (PeakDesign(), "peak_fitting"),
        (PeakDesign(), "peak_regression"),
        (PeakDesign(by_depth=True), "peak_differentiation"),
    ],
)
def test_every_design_and_estimator_holds_in_own_frames(design, estimator, random):
    pair = realistic_pair(random, Angles(0.012, 0.2, 1, -0.1, pi + 0.05))
    counts = calibrate(pair, design, random, random_stack(random, physical_z=False))
    result = estimate(counts, "cz", estimator)
    assert trusted([result]) == [True]
    assert result.angles.theta == pytest.approx(0.012, abs=3e-3)
    assert np.all(abs(errors(result.angles, pair.angles)) < 4 * np.array(result.std))
    assert result.std.zeta < 3e-3


@pytest.mark.slow
def test_scattered_frequencies_widen_the_phases_and_bring_in_an_echo(random):
    pair = realistic_pair(random, random_gate(random, "cz", (0.01, 0.01)))
    steady, noisy = (
        calibrate(pair, REPEATING, random, random_stack(random, scatter_hz=hz)) for hz in (0, 50e3)
    )
    echoes = [any(c.setting.cycle.filler == "echo" for c in counts) for counts in (steady, noisy)]
    assert echoes == [False, True]
    result = estimate(noisy)
    assert trusted([result]) == [True]
    assert np.all(abs(errors(result.angles, pair.angles)) < 3.5 * np.array(result.std))
    assert np.all(np.array(result.std)[[0, 1, 3, 4]] < [3e-4, 6e-3, 6e-3, 5e-3])
    assert result.std.zeta > 2.5 * estimate(steady).std.zeta


@pytest.mark.slow
def test_an_error_that_repeats_with_the_circuit_widens_theta(random):
    results, _ = trials(random, 2, population_error=0.1)
    assert all(result.circuit_error > 0.005 and result.std.theta > 2e-4 for result in results)


@pytest.mark.parametrize("honours_tags", [False, True])
def test_a_coupling_between_own_drives_takes_the_configured_detuning(honours_tags, random):
    pair = realistic_pair(random, Angles(), coupling_hz=400e3, detuning_hz=31.8e6)
    stack = random_stack(random, honours_tags=honours_tags)
    counts = calibrate(pair, AdaptiveDesign("idle", 5, 200_000), random, stack)
    found = estimate_coupling(counts, 31.8e6)
    assert found.coupling_hz == pytest.approx(400e3, abs=4 * found.coupling_hz_std)
    assert found.coupling_hz_std < 20e3
    unknown = estimate_coupling(counts)
    assert (unknown.theta, np.isnan(unknown.coupling_hz)) == (found.theta, True)


def operations(design):
    batches = pack({Pair("q0", "q1"): design([])}, design.gate)
    resolved = (cirq.resolve_parameters(b.circuit, b.sweep[0]) for b in batches)
    return [op for circuit in resolved for op in circuit.all_operations()]


def test_a_z_is_sent_only_if_it_is_real_and_never_as_a_zero():
    assert not any(isinstance(op.gate, cirq.ZPowGate) for op in operations(UniformDesign()))
    sent = operations(UniformDesign(physical_z=True))
    turns = [op for op in sent if isinstance(op.gate, cirq.ZPowGate)]
    assert all(op.gate.exponent and op.tags == (cirq_google.PhysicalZTag(),) for op in turns)
    assert min(abs(op.gate.exponent) for op in turns) < 1e-4
    assert {op.tags for op in sent if op.gate == cirq.CZ} == {(), (cirq_google.PhysicalZTag(),)}
