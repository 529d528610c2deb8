from dataclasses import replace
from math import pi

import cirq
import numpy as np
import pytest

from benchmarks.adaptive import infidelity_above_best
from benchmarks.trust import trusted
from benchmarks.uniform import coupling_errors
from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import grid_chip
from qspe.device.acquisition import acquire
from qspe.device.link import Link
from qspe_core import AdaptiveDesign, Angles, UniformDesign, measure
from qspe_core.counts import total_shots
from qspe_core.fit.depolarizing import fit_decay
from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Effects
from qspe_core.layers import colour_layers
from qspe_core.model import parameters as p
from qspe_core.model.forward import Model
from qspe_core.model.gate import from_angles
from tests.labs.lab import Lab, mean_gate
from tests.labs.measuring import calibrate, estimate, with_z_times
from tests.labs.pairs import (
    NoisyPair,
    Stack,
    errors,
    random_gate,
    random_stack,
    realistic_pair,
    rms,
)

QUBITS = tuple(cirq.LineQubit.range(2))
SHARED = AdaptiveDesign(frames="shared")


@pytest.fixture
def random():
    return np.random.default_rng(0)


def trials(random, design, count, theta=(0.001, 0.01), **changes):
    """Errors and stated errors, [pair, angle], of pairs that must all be trusted."""
    misses, results = [], []
    for _ in range(count):
        pair = realistic_pair(random, random_gate(random, design.gate, theta, 0.6), **changes)
        lab = Lab({QUBITS: (pair, Stack(shared_frames=True))}, random)
        counts = measure(lab, *QUBITS, design)
        result, decay = estimate(counts, design.gate), fit_decay(counts)
        results.append(result)
        assert total_shots(counts) <= design.shots
        assert decay.rate == pytest.approx(pair.depolarizing, abs=5 * decay.rate_std)
        assert infidelity_above_best(pair.angles, result.angles, design.gate) < 2e-4
        misses.append(errors(result.angles, pair.angles))
    assert all(trusted(results, design.gate))
    return np.array(misses), np.array([result.std for result in results])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "theta", "most"),
    [
        (SHARED, (0.001, 0.01), 1.2e-4),
        (SHARED, (0.01, 0.07), 1.8e-4),
        (replace(SHARED, max_depth=30), (0.001, 0.01), 6.5e-5),
        (replace(SHARED, max_depth="auto"), (0.001, 0.01), 4.5e-5),
        (AdaptiveDesign("sqrt_iswap"), (0.01, 0.05), 1.8e-4),
        (AdaptiveDesign("sycamore"), (0.01, 0.05), 2.5e-4),
    ],
)
def test_the_stated_errors_are_small_and_hold(design, theta, most, random):
    misses, stds = trials(random, design, 10, theta)
    assert np.all(rms(stds)[[0, 3, 4]] < [most, 1.5e-3, 2.5e-3])
    assert rms((misses / stds).ravel()) == pytest.approx(1, abs=0.35)


@pytest.mark.slow
def test_over_rotation_and_correlated_readout_are_covered(random):
    changes = {"over_rotation": (0.05, -0.04), "joint_misread": 0.03}
    misses, stds = trials(random, AdaptiveDesign(), 8, (0.001, 0.07), **changes)
    assert abs(misses / stds).max() < 4


@pytest.mark.slow
def test_a_drift_widens_zeta_and_spares_theta(random):
    misses, stds = trials(random, AdaptiveDesign(), 8, (0.01, 0.07), drift=(0.05, 400_000))
    assert stds[:, 1] == pytest.approx(0.05 / np.sqrt(12), rel=0.2)
    assert abs(misses / stds).max() < 4
    assert stds[:, 0].max() < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("jump", [0.25, pi / 10, pi / 5, 2 * pi / 5])
@pytest.mark.parametrize("call", [6, 14])
def test_a_jump_is_followed_if_early_and_noticed_if_late(jump, call, random):
    class Jumping(Lab):
        def run_sweep(self, *arguments):
            if self.calls == call:
                pair.angles = pair.angles._replace(zeta=0.1 + jump)
            return super().run_sweep(*arguments)

    pair = realistic_pair(random, Angles(0.02, 0.1, 1, 0.1, pi))
    counts = measure(Jumping({QUBITS: pair}), *QUBITS, AdaptiveDesign())
    result = estimate(counts)
    assert total_shots(counts) <= 400_000
    assert (counts[-1].belief.restarts, *trusted([result])) == (
        (1, True) if call == 6 else (0, False)
    )
    if call == 6:
        assert np.all(abs(errors(result.angles, pair.angles)) < 4 * np.array(result.std))


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_the_papers_drift_is_covered_and_a_cz_with_it_is_trusted(gate):
    chip = replace(grid_chip(1, 3, gate, seed=0), drift_in_circuit=0.3)
    for pair, coupler in chip.couplers.items():
        counts = measure(VirtualSampler(chip, 0), *pair.qubits, AdaptiveDesign(gate))
        result = estimate(counts, gate)
        assert np.all(abs(errors(result.angles, coupler.angles)) < 4 * np.array(result.std))
        # For a gate that swaps it is at the limit of what is trusted.
        assert trusted([result], gate) == [True] or gate != "cz"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "theta"), [("cz", 0.01), ("cz", 0.05), ("sqrt_iswap", 0.03), ("sycamore", 0.03)]
)
def test_the_papers_drift_is_modelled_when_each_shot_has_its_own(gate, theta, random):
    pulls = []
    for _ in range(2):
        pair = realistic_pair(random, random_gate(random, gate, (theta, theta)), jitter=0.3)
        result = estimate(calibrate(pair, AdaptiveDesign(gate), random), gate)
        assert result.reduced_chi2 < 1.2
        assert result.std.theta < 1e-3
        pulls.append(errors(result.angles, pair.angles)[0] / result.std.theta)
    assert rms(pulls) < 2.3


def test_noise_does_not_lengthen_theta_on_average(random):
    centre, covariance = from_angles(Angles(0.003), np.eye(4)), 1e-6 * np.eye(p.SIZE)
    draws = random.normal(centre, 1e-3, (4000, p.SIZE))
    sizes = [polar_amplitudes(draw, covariance)[1].size for draw in draws]
    assert np.mean(sizes) == pytest.approx(0.003, abs=8e-5)


def test_aiming_does_not_make_theta_read_low():
    """The debiasing alone: the direction is known far worse than the size, as after aiming."""
    parameters = from_angles(Angles(0.005), np.eye(4))
    covariance = np.diag(np.pad([5e-4, 2e-3], (0, p.SIZE - 2), constant_values=1e-3) ** 2)
    assert polar_amplitudes(parameters, covariance)[1].size == pytest.approx(0.005, abs=5e-5)


@pytest.mark.slow
def test_jitter_counts_as_incoherent_error(random):
    angles = Angles(0.05, 0.1, 1, 0.1, pi)
    pair = NoisyPair(angles, jitter=0.3)
    exact = cirq.kraus_to_superoperator([angles.unitary()])
    mean = np.mean([mean_gate(angles, 0.03 * j) for j in range(1, 11)], axis=0)
    error = 0.8 * (1 - np.vdot(exact, mean).real / 16)
    result = estimate(calibrate(pair, AdaptiveDesign(), random))
    assert result.incoherent_error == pytest.approx(error, rel=0.25)


@pytest.mark.slow
def test_circuits_that_scatter_widen_the_angles_that_rest_on_them():
    chip = replace(grid_chip(2, 2, "cz", seed=0), drift_in_circuit=0.1)
    device, pulls = VirtualSampler(chip, 0), []
    for pair, coupler in chip.couplers.items():
        result = estimate(measure(device, *pair.qubits, AdaptiveDesign()))
        pulls.append(errors(result.angles, coupler.angles) / result.std)
    assert rms(pulls).max() < 1.8


def with_a_wrong_z(design, scale, random):
    class WrongZ(Lab):
        def chances(self, program, *rest):
            return super().chances(with_z_times(scale, program), *rest)

    pair = realistic_pair(random, random_gate(random, design.gate, (0.005, 0.005)))
    return pair, measure(WrongZ({QUBITS: pair}), *QUBITS, design)


@pytest.mark.slow
@pytest.mark.parametrize("design", [AdaptiveDesign, UniformDesign])
def test_a_z_that_does_nothing_is_named(design, random):
    _, counts = with_a_wrong_z(design(shots=20_000, physical_z=True), 0, random)
    with pytest.raises(ValueError, match="the Z does not turn"):
        estimate(counts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "scale", "good"),
    [
        ("cz", 1.02, True),
        ("cz", -1, True),  # That only mirrors the peak, which the search finds all the same.
        ("sqrt_iswap", 1.02, True),
        ("sqrt_iswap", -1, False),
        ("sqrt_iswap", 0, False),
    ],
)
def test_a_wrong_z_is_modelled_or_distrusted(gate, scale, good, random):
    pair, counts = with_a_wrong_z(
        AdaptiveDesign(gate, shots=100_000, physical_z=True), scale, random
    )
    result = estimate(counts, gate)
    assert trusted([result], gate) == [good]
    if good:
        assert np.all(abs(errors(result.angles, pair.angles)) < 4 * np.array(result.std))


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "jitter"), [("auto", 0.005), (10, 0.04)])
def test_slow_noise_in_zeta_does_not_bias_theta(depth, jitter, random):
    class Jittering(Lab):
        def chances(self, *arguments):
            steady, mean = pair.angles, 0
            for node, weight in zip(*np.polynomial.hermite_e.hermegauss(9), strict=True):
                pair.angles = steady._replace(zeta=steady.zeta + jitter * node)
                mean += weight * super().chances(*arguments)
            pair.angles = steady
            return mean / mean.sum(axis=1, keepdims=True)

    pair = realistic_pair(random, Angles(0.03 if depth == 10 else 0.01, 0.1, 1, 0.1, pi))
    lab = Jittering({QUBITS: (pair, Stack())})
    result = estimate(measure(lab, *QUBITS, AdaptiveDesign(max_depth=depth)))
    assert result.angles.theta == pytest.approx(pair.angles.theta, abs=3.5 * result.std.theta)


@pytest.mark.parametrize(
    "arguments", [{"max_depth": 1}, {"shots": 1000}, {"gate": "cx"}, {"target_theta_std": 0}]
)
def test_a_design_that_cannot_work_is_refused(arguments):
    with pytest.raises(ValueError, match=r"at least|unknown gate|above 0"):
        AdaptiveDesign(**arguments)


def test_a_pair_goes_through_the_stages_whether_or_not_its_fits_are_kept(random):
    design = AdaptiveDesign(max_depth=30, target_theta_std=2e-4, frames="shared")
    counts = calibrate(realistic_pair(random, random_gate(random)), design, random)
    states, fits = [], ()
    for round in range(1, counts[-1].round + 2):
        earlier = [count for count in counts if count.round < round]
        fits = design.plan(earlier, fits).fits
        states.append(design.state(earlier, fits))
    stages = list(dict.fromkeys(state.stage.name for state in states))
    assert stages == ["AMPLIFY", "WATCH", "DONE"]
    assert [state.depth for state in states[:2]] == [10, 30]
    assert estimate(counts).angles == estimate(list(counts)).angles


def test_a_pair_stops_at_its_target(random):
    pair = realistic_pair(random, random_gate(random))
    counts = calibrate(pair, AdaptiveDesign(target_theta_std=3e-4), random)
    assert 2e-4 < estimate(counts).std.theta <= 3e-4
    assert total_shots(counts) < 150_000


@pytest.mark.parametrize(("rate", "depth"), [(0.004, 62), (0.035, 27), (0.09, 10)])
def test_the_depth_follows_the_decay(rate, depth, random):
    pair = realistic_pair(random, random_gate(random), depolarizing=rate)
    counts = calibrate(pair, AdaptiveDesign(max_depth="auto", shots=100_000), random)
    assert max(c.setting.depth for c in counts if c.round == counts[-1].round) == depth


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
@pytest.mark.parametrize(("depth", "shots"), [(2, 5000), (10, 5000), (14, 7001), (50, 5000)])
def test_it_keeps_within_any_budget(gate, depth, shots, random):
    design = AdaptiveDesign(gate, depth, shots)
    pair = realistic_pair(random, random_gate(random, gate))
    counts = calibrate(pair, design, random)
    result = estimate(counts, gate)
    assert np.all(abs(errors(result.angles, pair.angles)) < 5 * np.array(result.std))
    assert 0.7 * shots < total_shots(counts) <= shots
    assert max(count.setting.depth for count in counts) <= depth


@pytest.mark.slow
def test_it_goes_no_deeper_than_the_phases_are_known(random):
    for _ in range(3):
        pair = realistic_pair(random, random_gate(random, "sycamore"))
        counts = calibrate(pair, AdaptiveDesign("sycamore", 300, 30_000), random)
        deepest = max(count.setting.depth for count in counts)
        earlier = min(count.round for count in counts if count.setting.depth == deepest)
        assert estimate([c for c in counts if c.round < earlier], "sycamore").std.phi * deepest < 1


def test_a_layer_runs_as_one_circuit_in_few_calls():
    chip, calls = grid_chip(2, 4, "cz", seed=0), []
    layer = colour_layers(chip.couplers)[0]
    acquire(Link(CirqBackend(VirtualSampler(chip, 0))), layer, AdaptiveDesign(), calls.append)
    assert len(calls) <= 17
    assert all(list(call) == layer for call in calls)


@pytest.mark.slow
def test_crosstalk_gains_too(random):
    assert rms(coupling_errors(random, AdaptiveDesign("idle", 5, 200_000), 15)) < 700


def test_a_circuits_drift_is_a_change_of_the_gate(random):
    pair = realistic_pair(random, random_gate(random, "sqrt_iswap"))
    model = Model([c.setting for c in calibrate(pair, AdaptiveDesign("sqrt_iswap"), random)[:70]])
    angles, shift = Angles(0.3, 0.2, 1.0, -0.4, 3.0), np.array([0.1, -0.2, 0.3])
    moved = Angles(*np.add(angles, [0, *shift, 0]))
    drifted = model(from_angles(angles, np.eye(4)), np.tile(shift, (70, 1)))[0]
    assert drifted == pytest.approx(model(from_angles(moved, np.eye(4)))[0], abs=1e-9)


def test_the_likelihood_is_smooth_where_drift_begins(random):
    """No drift at all takes a shorter way than a little does."""
    counts = calibrate(realistic_pair(random, random_gate(random)), AdaptiveDesign(), random)
    likelihood = Likelihood(counts, Effects(shapes=random.normal(size=(len(counts), 2))))
    steady = likelihood.extend(p.PRIOR_MEAN + 0.01)
    for none, little in zip(*map(likelihood.slope, (steady, steady + 1e-14)), strict=True):
        assert none == pytest.approx(little, abs=1e-6 * np.abs(none).max())


@pytest.mark.slow
@pytest.mark.parametrize("design", [AdaptiveDesign(), UniformDesign()])
@pytest.mark.parametrize("moments", [20, 30])
def test_long_circuits_whose_results_come_in_reverse_are_not_trusted(design, moments, random):
    class Reversing(Lab):
        """It labels them as if they were in order."""

        def run_sweep(self, program, *arguments):
            found = super().run_sweep(program, *arguments)
            each = zip(found, found[:: -1 if len(program) > moments else 1], strict=True)
            return [cirq.ResultDict(params=a.params, measurements=b.measurements) for a, b in each]

    for _ in range(2):
        pair = realistic_pair(random, random_gate(random, "cz", (0.01, 0.05)))
        lab = Reversing({QUBITS: (pair, random_stack(random))}, random)
        assert trusted([estimate(measure(lab, *QUBITS, design))]) == [False]


def test_a_swap_that_depth_one_shows_by_chance_leads_the_fit_to_no_alias(random):
    def with_swaps(count):
        """Two more shots of forty end with the partner, which began in 0, in 1."""
        if count.train.depth != 1 or not count.train.counts_swaps or "0" not in count.setting.prep:
            return count
        outcomes, most = list(count.outcomes), int(np.argmax(count.outcomes))
        outcomes[most] -= 2
        outcomes[most ^ (2 >> count.setting.prep.index("0"))] += 2
        return replace(count, outcomes=tuple(outcomes))

    for _ in range(3):
        pair = realistic_pair(random, random_gate(random, "cz", (0.01, 0.02), 0.1))
        design = AdaptiveDesign(max_depth="auto", shots=20_000, most_rounds=4)
        found = estimate(list(map(with_swaps, calibrate(pair, design, random))))
        assert found.angles.theta == pytest.approx(pair.angles.theta, abs=3e-3)


@pytest.mark.slow
def test_dephasing_that_holds_still_during_a_shot_does_not_pass_for_a_larger_swap():
    pulls = []
    for seed in range(100, 108):
        chip = grid_chip(1, 2, "cz", seed)
        ((pair, coupler),), theta = chip.couplers.items(), (0.028, 0.05)[seed % 2]
        chip = replace(
            chip,
            couplers={pair: replace(coupler, angles=coupler.angles._replace(theta=theta))},
            qubits={name: replace(own, t2_star_ns=8e3) for name, own in chip.qubits.items()},
        )
        design = AdaptiveDesign(max_depth="auto", shots=110_000)
        result = estimate(measure(VirtualSampler(chip, seed), *pair.qubits, design))
        pulls.append((result.angles.theta - theta) / result.std.theta)
    assert max(map(abs, pulls)) < 4.5
