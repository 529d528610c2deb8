from dataclasses import replace
from math import pi

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from scipy.stats import kstest

from qspe_core.gates import Angles
from tests.labs.lab import Lab
from tests.labs.pairs import (
    NoisyPair,
    Physics,
    Stack,
    noise_circuit,
    random_stack,
    realistic_pair,
)

A, B = QUBITS = tuple(cirq.LineQubit.range(2))
TAG, TURN = cirq_google.PhysicalZTag(), sympy.Symbol("turn")
PLAIN, TAGGED = cirq.CZ(A, B), cirq.CZ(A, B).with_tags(TAG)
PHYSICAL_Z = (cirq.Z(A) ** TURN).with_tags(TAG)
WAIT = [cirq.wait(qubit, nanos=200) for qubit in QUBITS]
GATE = Angles(0.01, 0.2, 0.7, -0.1, pi + 0.05)
SCAN = np.linspace(-1, 1, 400, endpoint=False) + 1e-3
FEW = cirq.Points("turn", [0.3, -0.45, 0.8])


def pulse(qubit, angle, axis=0.0, z=0.0):
    return cirq.PhasedXZGate(x_exponent=angle, axis_phase_exponent=axis, z_exponent=z).on(qubit)


def train(cycle, depth=10, first=(1, 0), last=(0, 0), axis=0.0):
    """Pulses on both qubits, a cycle of moments again and again, and pulses. All in half turns."""
    moments = [
        [pulse(qubit, angle) for qubit, angle in zip(QUBITS, first, strict=True)],
        *cycle * depth,
        [pulse(qubit, angle, axis) for qubit, angle in zip(QUBITS, last, strict=True)],
        cirq.measure(A, B, key="m"),
    ]
    return cirq.Circuit(map(cirq.Moment, moments))


def chances(circuit, stack, sweep=None, pair=None):
    return Lab({QUBITS: (pair or NoisyPair(GATE), stack)}).chances(circuit, sweep, QUBITS)


def swapped(cycle, stack, pair=None):
    """The chance that 10 becomes 01, over a whole turn of the Z."""
    return chances(train(cycle), stack, cirq.Points("turn", SCAN), pair)[:, 1]


def peak_is_at(radians, swaps):
    return abs(np.angle(np.exp(1j * (pi * SCAN[swaps.argmax()] - radians)))) < 0.02


@pytest.fixture
def stack():
    return random_stack(np.random.default_rng(1))


def test_shared_frames_are_cirqs_density_matrix_simulation(stack):
    pair = realistic_pair(np.random.default_rng(0), GATE._replace(theta=0.3), misread=[(0, 0)] * 2)
    cycle = [PLAIN, PHYSICAL_Z, TAGGED, cirq.Z(B) ** 0.3, pulse(A, 0.7, TURN, 0.2)]
    circuit, noisy = train(cycle, 2, (0.4, 0.7), (0.5, 0.3)), cirq.Circuit()
    for moment in circuit[:-1]:
        if len(moment.operations[0].qubits) == 2:
            noisy += cirq.PhasedFSimGate(*pair.angles).on(A, B)
            noisy += noise_circuit(pair, QUBITS, 32, pair.depolarizing)
        else:
            nanos = 0 if moment.operations == (cycle[3],) else 25
            noisy += cirq.Circuit(moment) + noise_circuit(pair, QUBITS, nanos, 0)
    results = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate_sweep(noisy, FEW)
    expected = np.array([result.final_density_matrix.diagonal().real for result in results])
    shared = replace(stack, shared_frames=True)
    assert chances(circuit, shared, FEW, pair) == pytest.approx(expected, abs=1e-10)
    assert chances(circuit, stack, FEW, pair) != pytest.approx(expected, abs=1e-2)


def test_a_third_level_that_nothing_reaches_changes_nothing(stack):
    pair = realistic_pair(np.random.default_rng(2), GATE, over_rotation=(0.04, -0.03))
    circuit = train([PLAIN, WAIT, PHYSICAL_Z], 3, (0.4, 0.7), (0.5, 0.3))
    qutrits = Lab({QUBITS: (pair, stack, Physics(leakage=1e-20))}).chances(circuit, FEW, QUBITS)
    assert chances(circuit, stack, FEW, pair) == pytest.approx(qutrits, abs=1e-8)


def test_ramsey_circuits_see_the_pairs_phases_in_any_frames(stack):
    pair = NoisyPair(GATE._replace(theta=0))
    circuit = train([PLAIN, PHYSICAL_Z], 5, (0.5, 0.5), (0.5, 0.5), axis=0.3)
    expected = chances(circuit, replace(stack, shared_frames=True), FEW, pair)
    assert chances(circuit, stack, FEW, pair) == pytest.approx(expected, abs=1e-10)


def test_the_peak_moves_by_the_frames_step_unless_a_tag_is_honoured(stack):
    step = 2e-9 * pi * -np.diff(stack.frequencies_hz)[0] * 57 - np.diff(stack.inner_zs)[0]
    for gate in (PLAIN, TAGGED):
        swaps = swapped([gate, PHYSICAL_Z], stack)
        assert swaps.max() == pytest.approx(np.sin(10 * GATE.theta) ** 2, rel=0.01)
        assert peak_is_at(step - 2 * GATE.zeta, swaps)
        assert not peak_is_at(-2 * GATE.zeta, swaps)
    google = replace(stack, honours_tags=True, tagged_phases=(0.1, 0))
    assert peak_is_at(step - 2 * GATE.zeta, swapped([PLAIN, PHYSICAL_Z], google))
    for z in (PHYSICAL_Z, PHYSICAL_Z.untagged):
        assert peak_is_at(-0.1 - 2 * GATE.zeta, swapped([TAGGED, z], google))
    assert peak_is_at(-2 * GATE.zeta, swapped([cirq.ISWAP(A, B) ** -0.5, PHYSICAL_Z], stack))


def test_random_steps_are_uniform():
    random = np.random.default_rng(3)
    stacks = [random_stack(random) for _ in range(2000)]
    apart = np.array([np.diff(stack.frequencies_hz)[0] for stack in stacks])
    inner = np.array([np.diff(stack.inner_zs)[0] for stack in stacks])
    assert 50e6 < abs(apart).min() < abs(apart).max() < 250e6
    for nanos in (32, 57, 82):
        assert kstest((apart * nanos * 1e-9 + inner / (2 * pi)) % 1, "uniform").pvalue > 0.01


def test_only_pulses_modulate_the_swap_without_a_physical_z(stack):
    virtual = replace(stack, physical_z=False)
    assert np.ptp(swapped([TAGGED, PHYSICAL_Z], virtual)) < 1e-10
    swaps = swapped([TAGGED, pulse(A, 1), pulse(A, 1, TURN / 2)], virtual)
    assert swaps.max() == pytest.approx(np.sin(10 * GATE.theta) ** 2, rel=0.01)


def test_a_moment_of_z_to_the_zero_is_dropped_and_one_of_idle_pulses_is_not(stack):
    sweep = cirq.Points("turn", [0.0, 1e-12])
    dropped, kept = chances(train([PLAIN, PHYSICAL_Z]), stack, sweep)
    assert dropped == pytest.approx(chances(train([PLAIN]), stack)[0], abs=1e-10)
    assert kept == pytest.approx(chances(train([PLAIN, pulse(A, 0)]), stack)[0], abs=1e-10)
    assert dropped != pytest.approx(kept, abs=1e-6)


def test_ramsey_does_not_see_the_detuning_at_which_an_exchange_resonates(stack):
    pair = NoisyPair(Angles(), coupling_hz=1e4, detuning_hz=8e5)
    assert peak_is_at(2e-9 * pi * 8e5 * 225, swapped([WAIT, PHYSICAL_Z], stack, pair))
    there_and_back = train([WAIT], 3, (0.5, 0), (-0.5, 0))
    assert chances(there_and_back, stack, pair=pair)[0, 0] > 0.99
    assert chances(there_and_back, replace(stack, own_drives=False), pair=pair)[0, 0] < 0.6


def test_frequencies_scatter_from_circuit_to_circuit_and_an_echo_cancels_that():
    stack, again = Stack(scatter_hz=5e4), cirq.Points("turn", [0] * 2000)
    pair = NoisyPair(Angles())
    ramsey = chances(train([WAIT], 4, (0.5, 0), (0.5, 0), axis=0.5), stack, again, pair)
    assert np.arcsin(2 * ramsey[:, 0] - 1).std() == pytest.approx(2e-9 * pi * 5e4 * 825, rel=0.05)
    echo = train([WAIT, pulse(A, 1)], 4, (0.5, 0), (0.5, 0), axis=0.5)
    assert chances(echo, stack, again, pair)[:, 0].std() < 0.01


def test_a_population_error_repeats_with_the_circuit():
    stack, pair = Stack(population_error=0.2), NoisyPair(Angles())
    circuit, sweep = train([PLAIN, PHYSICAL_Z], 2), cirq.Points("turn", SCAN)
    read = chances(circuit, stack, sweep, pair)
    for wrong in (read[:, 0] + read[:, 1], read[:, 1] + read[:, 3]):
        assert kstest(wrong / 0.2, "uniform").pvalue > 0.01
    alone = cirq.resolve_parameters(circuit, sweep[7])
    assert chances(alone, stack, pair=pair)[0] == pytest.approx(read[7], abs=1e-12)


def test_samples_follow_the_chances(stack):
    pair = NoisyPair(GATE)
    lab, circuit = (
        Lab({QUBITS: (pair, stack)}),
        train([PHYSICAL_Z], 1, (0.3, 0.6), (1.5, 0)),
    )
    for result, expected in zip(
        lab.run_sweep(circuit, FEW, 50_000), lab.chances(circuit, FEW, QUBITS), strict=True
    ):
        seen = np.bincount(result.measurements["m"] @ [2, 1]) / 50_000
        assert seen == pytest.approx(expected, abs=0.01)
    assert pair.shots_given == 150_000
