"""The timing experiment, against three-level transmons in the laboratory's frame."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import misses
from qspe.experiments.timing.result import TimingResult
from qspe_core import AdaptiveDesign, Angles, estimate, measure
from qspe_core.circuits import Durations
from qspe_core.counts import total_shots
from qspe_core.designs.timing import TimingDesign
from qspe_core.fit.ramsey.lengths import gate_length, pulse_length
from qspe_core.fit.ramsey.timing import estimate_timing
from tests.labs.transmons import GATE, QUBITS, SURROUNDINGS, leak_at_plain_step, transmons


def timed(lab, truth, shots=200_000):
    """The estimate, and each figure's error and stated error."""
    counts = measure(lab, *QUBITS, TimingDesign(shots=shots))
    assert 0.98 * shots < total_shots(counts) <= shots
    found = estimate_timing(counts, "cz", Durations(32, 25), truth["theta"])
    errors = misses(TimingResult.of(found).row(), truth)
    assert len(errors) == 8
    assert {name for name, (error, std) in errors.items() if abs(error) > 4 * std} == set()
    return found, errors


@pytest.mark.parametrize("finite_pulses", [True, False])
def test_it_separates_the_gate_from_its_surroundings(finite_pulses):
    faults = {"t2_star_ns": 1e4, "thermal": 0.01, "over_rotation": 0.005, "scatter_hz": 1e4}
    _, errors = timed(*transmons(1, finite_pulses=finite_pulses, **SURROUNDINGS, **faults))
    most = {"zeta_alone": 1.5e-3, "gamma_alone": 1.5e-3, "phi_alone": 2e-3, "zz_hz": 1500}
    assert all(errors[name][1] < std for name, std in most.items())


def test_no_phase_wraps_with_few_shots_and_large_errors():
    gate = Angles(0.03, -2.6, 0.0, 1.4, 2.0)
    timed(*transmons(2, gate, detuning_hz=(9e5, -7e5), zz_hz=4e5, tail=(0.1, 0.05)), shots=30_000)


def test_it_finds_each_tails_decay_time():
    found, _ = timed(*transmons(3, tail=(0.05, -0.1), tail_ns=(300.0, 50.0)))
    for (value, std), true in zip(found.decays_ns, (300, 50), strict=True):
        assert value == pytest.approx(true, abs=4 * std)
        assert std < 0.1 * true


@pytest.mark.parametrize(
    "step", [0.25, 0.7, -2.5]
)  # The last two are near the echoed trains' peaks.
def test_neither_leakage_nor_the_swap_pulls_the_gate_alone(step):
    _, errors = timed(*leak_at_plain_step(step, leakage=0.01, gate=GATE._replace(theta=0.05)))
    assert errors["phi_alone"][1] < 4e-3


def test_strong_slow_noise_costs_the_gate_alone_little():
    _, errors = timed(*transmons(4, scatter_hz=5e4, **SURROUNDINGS))
    assert errors["zeta_alone"][1] < 3e-3 and errors["zz_hz"][1] < 2000


def test_counts_without_a_fringe_give_no_estimate():
    counts = measure(transmons()[0], *QUBITS, TimingDesign(shots=30_000))
    random = np.random.default_rng(0)
    noise = [replace(c, outcomes=tuple(random.multinomial(c.shots, [0.25] * 4))) for c in counts]
    with pytest.raises(ValueError, match="trains show a phase"):
        estimate_timing(noise, "cz", Durations(), 0.0)


@pytest.mark.slow
def test_the_gates_fit_allows_for_surroundings_that_its_counts_show():
    """Half of such fits first take tilted pulses for too long ones, so one pair proves little."""
    theta_stds = []
    for seed in range(6):
        lab, truth = transmons(seed, detuning_hz=(6e5, -5e5), tail=(-0.06, 0.06))
        counts = measure(lab, *QUBITS, AdaptiveDesign())
        found = estimate(counts)
        for name in ("theta", "zeta", "gamma"):
            std = getattr(found.std, name)
            assert getattr(found.angles, name) == pytest.approx(truth[name], abs=4 * std)
        assert found.disagreement < 4 and found.circuit_error < 0.005
        theta_stds.append(found.std.theta)
    assert np.median(theta_stds) < 2.5e-4
    # Otherwise a drift from one round to the next would pass for φ.
    plain = [c for c in counts if c.setting.cycle.is_plain and c.setting.depth == 10]
    for round in {count.round for count in plain}:
        ramsey = [c.setting for c in plain if c.round == round and c.setting.kind == "ramsey"]
        assert len({setting.prep for setting in ramsey}) == 4


@pytest.mark.parametrize(("gate_ns", "pulse_ns"), [(60, 40), (24, 16)])
def test_lengths_that_nobody_gave_are_measured(gate_ns, pulse_ns):
    lab, _ = transmons(**SURROUNDINGS)
    pair, stack, physics = lab.pairs[QUBITS]
    lab.pairs[QUBITS] = pair, replace(stack, gate_ns=gate_ns, pulse_ns=pulse_ns), physics
    counts, theta = measure(lab, *QUBITS, TimingDesign(times_pulses=True)), pair.angles.theta
    pulse = pulse_length(counts, estimate_timing(counts, "cz", Durations(), theta))
    gate = gate_length(counts, "cz", pulse.value, theta)
    assert abs(pulse.value - pulse_ns) < 3 * pulse.std < 4
    assert abs(gate.value - gate_ns) < 3 * gate.std
