"""The baselines are the real methods, and they work."""

import cirq
import numpy as np
import pandas as pd
import pytest
from cirq.experiments.xeb_fitting import benchmark_2q_xeb_fidelities

from benchmarks import meadd, periodic, xeb
from qspe_core import Angles
from tests.labs.pairs import GATE_NS, PULSE_NS, noise_circuit, random_stack, realistic_pair

QUBITS = cirq.LineQubit.range(2)
GATE = Angles(0.02, 0.08, -2.0, -0.05, np.pi + 0.06)
FEW = xeb.Settings(4, (1, 3, 6))
SHOTS = 400_000


@pytest.fixture
def random():
    return np.random.default_rng(0)


def cirq_circuit(choices, angles, over_rotation=(0, 0)):
    """One random circuit, from its `choices` [cycle, qubit]."""
    libraries = [xeb.pulses(error) for error in over_rotation]
    moments = []
    for row in choices:
        moments.append(cirq.Moment(cirq.PhasedFSimGate(*angles).on(*QUBITS)))
        moments.append(cirq.Moment(libraries[side][row[side]].on(QUBITS[side]) for side in (0, 1)))
    return cirq.Circuit(moments[1:])


@pytest.mark.parametrize("angles", [GATE, Angles(0.7, -0.3, 0.4, 0.2, 0.5)])
def test_the_xeb_loss_is_cirqs_own(random, angles):
    experiment = xeb.run_circuits(realistic_pair(random, GATE), 12_000, random, FEW)
    circuits = [cirq_circuit(choices, angles) for choices in experiment.choices.swapaxes(0, 1)]
    index = pd.MultiIndex.from_product(
        [FEW.depths, range(FEW.circuits)], names=["cycle_depth", "circuit_i"]
    )
    sampled = pd.DataFrame({"sampled_probs": list(experiment.counts.reshape(-1, 4) / 1000)}, index)
    theirs = 1 - benchmark_2q_xeb_fidelities(sampled.swaplevel(), circuits)["fidelity"].mean()
    ours = xeb.cirq_loss(xeb.ideal_model(experiment)(angles), experiment.counts)
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_xeb_circuits_have_the_noise_of_cirqs_simulator(random):
    pair = realistic_pair(random, GATE, misread=((0, 0.2), (0, 0)), over_rotation=(0.03, -0.02))
    choices = random.integers(64, size=(5, 1, 2))
    noise = [(PULSE_NS, 0), (GATE_NS, pair.depolarizing)]
    circuit = cirq.Circuit()
    for index, moment in enumerate(cirq_circuit(choices[:, 0], GATE, pair.over_rotation)):
        circuit += cirq.Circuit(moment) + noise_circuit(pair, QUBITS, *noise[index % 2])
    circuit.append(cirq.amplitude_damp(0.2).on(QUBITS[0]))
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit).final_density_matrix
    assert xeb.noisy_chances(pair, choices, (4,))[0, 0] == pytest.approx(state.diagonal().real)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(xeb.xeb_theta, 5e-3), (xeb.xeb_likelihood_theta, 2.5e-3), (periodic.periodic_theta, 1e-3)],
)
def test_a_baseline_finds_theta_within_its_budget(random, method, tolerance):
    pair = realistic_pair(random, GATE)
    assert method(pair, SHOTS, random) == pytest.approx(GATE.theta, abs=tolerance)
    assert 0.99 * SHOTS < pair.shots_given <= SHOTS


def test_meadd_finds_the_angles_in_own_frames_only_if_it_knows_the_step(random, monkeypatch):
    pair, stack = realistic_pair(random, GATE), random_stack(random)
    found = meadd.meadd_angles(pair, stack, SHOTS, random)
    assert found.theta == pytest.approx(GATE.theta, abs=6e-4)
    assert found._replace(chi=GATE.chi) == pytest.approx(GATE, abs=6e-3)
    assert 0.99 * SHOTS < pair.shots_given <= SHOTS
    step = meadd.frame_step(stack)
    monkeypatch.setattr(meadd, "frame_step", lambda stack: step + 1.5)
    assert meadd.meadd_angles(pair, stack, SHOTS, random).theta < GATE.theta / 2


def test_periodic_calibration_finds_a_far_resonance(random):
    pair = realistic_pair(random, GATE._replace(theta=0.07, zeta=-2.0))
    assert periodic.periodic_theta(pair, SHOTS, random, 30) == pytest.approx(0.07, abs=1e-3)


def test_the_periodic_bound_on_resonance_is_the_quantum_limit():
    assert periodic.variance_bound([8], 1000, 0.01) == pytest.approx(1 / (4 * 1000 * 8**2))


@pytest.mark.parametrize("method", [xeb.xeb_theta, periodic.periodic_theta])
def test_too_few_shots_are_refused(random, method):
    with pytest.raises(ValueError, match="too few"):
        method(realistic_pair(random, GATE), 100, random)
