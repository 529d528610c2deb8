"""The virtual chip's transmon faults, against the lab and against closed forms."""

from dataclasses import replace
from math import pi

import cirq
import numpy as np
import pytest

from qspe.backends.virtual.chip import Chip, Coupler, IdleCoupling, QubitNoise
from qspe.backends.virtual.frames import Stack
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.errors import UsageError
from qspe_core.gates import NOMINAL
from qspe_core.pairs import Pair
from tests.backends.test_frames import OTHER, chances, chip_of
from tests.backends.trains import PAIR, TAG, TURN, circuits, pulse
from tests.labs import pairs
from tests.labs.lab import Lab

A, B = PAIR.qubits
#: Far larger than on any chip, so that a wrong sign or order shows.
FAULTS = {
    "leakage": 0.2,
    "readout_levels": 3,
    "detuning_hz": 2e6,
    "zz_hz": 1e6,
    "tail": 0.3,
    "thermal_population": 0.05,
    "pulse_tilt": 0.1,
    "pulse_phase": 0.1,
    "preparation_error": 0.02,
    "angle_errors": {str(PAIR): {"theta": 0.1}},
}


def pair_chip(qubit=None, readout_levels=2, **coupler):
    """A perfect CZ between perfect qubits, but for what is given. a has the higher frequency."""
    qubits = {PAIR.a: qubit or QubitNoise(), PAIR.b: QubitNoise()}
    stack = Stack({PAIR.a: 5.1e9, PAIR.b: 4.9731e9}, {PAIR: (0.4, -1.3)})
    couplers = {PAIR: Coupler(NOMINAL["cz"], **coupler)}
    return Chip("cz", qubits, couplers, stack=stack, readout_levels=readout_levels)


def circuit_of(*moments):
    return cirq.Circuit(map(cirq.Moment, [*moments, cirq.measure(A, B, key="m")]))


def in_the_lab(chip, circuit):
    """The chances of the nine outcomes, from the chip's numbers alone."""
    coupler, noises = chip.couplers[PAIR], [chip.qubits[name] for name in (PAIR.a, PAIR.b)]
    hertz = tuple(chip.stack.frequencies_hz[name] for name in (PAIR.a, PAIR.b))
    leaking, (axis, phase) = int(np.argmax(hertz)), coupler.leakage_phases

    def each(*names):
        return {name: tuple(getattr(noise, name) for noise in noises) for name in names}

    anharmonicity = noises[leaking].anharmonicity_hz
    # The lab gives level 2's phase against that of |11⟩.
    phase += (
        2 * coupler.angles.gamma + coupler.angles.phi - pairs.TURN * anharmonicity * chip.gate_ns
    )
    pair = pairs.NoisyPair(
        coupler.angles, coupler.pauli_error * 16 / 15, **each("t1_ns", "tphi_ns", "over_rotation")
    )
    stack = pairs.Stack(
        hertz,
        chip.stack.inner_zs[PAIR],
        honours_tags=not chip.stack.ignore_tags,
        shared_frames=chip.stack.shared_frames,
        physical_z=not chip.stack.virtual_z,
    )
    physics = pairs.Physics(
        **each("detuning_hz", "tail", "tail_ns", "tilt", "pulse_phase"),
        zz_hz=coupler.zz_hz,
        leakage=coupler.leakage,
        leaking=leaking,
        anharmonicity_hz=anharmonicity,
        leak_phases=(phase, axis - pi / 2),
        t2_star_ns=noises[0].t2_star_ns,
        thermal=noises[0].thermal_population,
    )
    run = Lab({PAIR.qubits: (pair, stack, physics)}).played(circuit, None, PAIR.qubits)
    as_2 = np.array([[0, 0, 0], [0, -0.02, 0.02], [0, -0.96, 0.96]])
    reading = [
        (np.array([[1 - up, up, 0], *[[down, 1 - down, 0]] * 2]) + (1 - down) * as_2)[:size]
        for (up, down), size in zip(each("misread")["misread"], run.sizes, strict=True)
    ]
    return run.populations()[0] @ np.kron(*reading)


def phase_of_a(chip, *moments, partner=0):
    """What a's |1⟩ gains in these moments, as a complex number that holds the contrast."""
    ramsey = circuit_of([pulse(A, 0.5), pulse(B, partner)], *moments, pulse(A, 0.5, TURN))
    read = chances(replace(chip, pulse_ns=0), ramsey, cirq.Points("turn", [0.0, 0.5]))
    return (2 * read[:, 2:].sum(axis=1) - 1) @ [1, 1j]


@pytest.mark.parametrize(
    ("gate", "keys", "b_leaks"),
    [
        ("cz", {}, False),
        ("cz", {}, True),
        ("cz", {"frames": "shared"}, True),
        ("cz", {"virtual_z": True, "ignore_tags": True}, False),
        ("sqrt_iswap", {}, False),
        ("sycamore", {}, True),
    ],
    ids=str,
)
def test_every_fault_at_once_agrees_with_the_lab(gate, keys, b_leaks):
    chip = chip_of(gate, grid=[1, 2], **FAULTS, **keys)
    if b_leaks:
        hertz = dict(zip((PAIR.b, PAIR.a), chip.stack.frequencies_hz.values(), strict=True))
        chip = replace(chip, stack=replace(chip.stack, frequencies_hz=hertz))
    assert chip.leaking_qubit(PAIR) == (PAIR.b if b_leaks else PAIR.a)
    trains = circuits(gate, turn=0.3)
    # Each kind of cycle comes twice, since the chip merges the steps that repeat.
    cycles = [train[1 : 1 + (len(train) - 3) // 3] for train in trains.values()]
    circuit = trains["z"][:1] + sum(cycles, cirq.Circuit()) * 2 + trains["z"][-2:]
    expected = in_the_lab(chip, circuit)
    assert chances(chip, circuit, None)[0] == pytest.approx(expected, abs=1e-9)


def test_gaussian_dephasing_is_the_average_of_detuned_qutrits():
    chip = chip_of(grid=[1, 2], **FAULTS | {"detuning_hz": 2e5, "zz_hz": 1e5}, t2_star_ns=2000)
    cycle = [cirq.CZ(A, B), [pulse(A, 1), cirq.wait(B, nanos=60)], [pulse(A, -0.6), pulse(B, 1)]]
    circuit = circuit_of([pulse(A, 0.5), pulse(B, 0.7)], *cycle * 3)
    expected = in_the_lab(chip, circuit)
    assert chances(chip, circuit, None)[0] == pytest.approx(expected, abs=5e-5)
    steady = {name: replace(noise, t2_star_ns=np.inf) for name, noise in chip.qubits.items()}
    assert in_the_lab(replace(chip, qubits=steady), circuit) != pytest.approx(expected, abs=5e-4)


def test_a_sweep_is_its_points_run_one_by_one():
    chip, turns = chip_of(**FAULTS, t2_star_ns=3000), [0.3, 0.0, -0.85]
    for name, circuit in circuits().items():
        alone = [chances(chip, circuits(turn=turn)[name], None)[0] for turn in turns]
        assert chances(chip, circuit) == pytest.approx(np.array(alone), abs=1e-4), name


@pytest.mark.parametrize("shared_frames", [False, True])
def test_the_leakage_peaks_height_and_what_moves_it(shared_frames):
    chip = pair_chip(leakage=1e-3, leakage_phases=(1.0, 2.0), readout_levels=3)
    chip = replace(chip, stack=replace(chip.stack, shared_frames=shared_frames))
    scan = cirq.Linspace("turn", 0.005, 2, 400)

    def leaked(*filler):
        train = circuit_of([pulse(A, 1), pulse(B, 1)], *[cirq.CZ(A, B), *filler] * 10)
        return chances(chip, train, scan).reshape(-1, 3, 3)[:, :, 0].sum(axis=1)

    z, flip = cirq.Z(A) ** TURN, pulse(A, 1)
    peak = leaked(z.with_tags(TAG))
    assert peak.max() == pytest.approx(np.sin(10 * np.arcsin(1e-3**0.5)) ** 2, rel=1e-3)
    assert np.ptp(leaked(z)) < 1e-12
    # A step of the scan is π/200, so axes that differ by π/4 move the peak by 50.
    level, apart = (leaked(z.with_tags(TAG), flip, pulse(A, 1, axis)) for axis in (0, 0.25))
    assert (apart.argmax() - level.argmax()) % 400 == 50


def test_two_levels_read_level_2_as_1_and_samples_follow_three():
    chip, train = chip_of(**FAULTS), circuits(turn=0.3)["z"]
    three, merge = chances(chip, train, None)[0], np.array([[1, 0, 0], [0, 1, 1]])
    two = chances(replace(chip, readout_levels=2), train, None)[0]
    assert two == pytest.approx(np.kron(merge, merge) @ three, abs=1e-12)
    train[-1] = cirq.Moment(cirq.measure(B, A, key="m", invert_mask=(True,)))
    b, a = VirtualSampler(chip, 1).run(train, repetitions=100_000).measurements["m"].T
    seen = np.bincount(3 * a + np.array([1, 0, 2])[b], minlength=9) / 100_000
    assert seen == pytest.approx(three, abs=0.005)


@pytest.mark.parametrize("nanos", [50, 400, 1000, 1500, 2200, 5000, 40_000])
def test_a_fringe_falls_as_a_gaussian_and_an_echo_undoes_it(nanos):
    chip, half = pair_chip(QubitNoise(t2_star_ns=1000)), cirq.wait(A, nanos=nanos / 2)
    fringe = np.exp(-((nanos / 1000) ** 2))
    assert phase_of_a(chip, half, half) == pytest.approx(fringe, abs=2e-4)
    assert phase_of_a(chip, half, pulse(A, 1), half) == pytest.approx(-1, abs=1e-5)


def test_a_tail_settles_at_its_geometric_sum():
    chip = pair_chip(QubitNoise(tail=0.03))
    one, before, after = (phase_of_a(chip, *[cirq.CZ(A, B)] * depth) for depth in (1, 60, 61))
    assert one == pytest.approx(1)
    assert np.angle(after / before) == pytest.approx(0.03 / np.expm1(32 / 100))


def test_detuning_and_zz_act_while_waiting_but_add_nothing_to_the_gate():
    chip, wait = pair_chip(QubitNoise(detuning_hz=2e5), zz_hz=1e5), cirq.wait(A, B, nanos=500)
    assert np.angle(phase_of_a(chip, wait)) == pytest.approx(-2 * pi * 0.1)
    assert np.angle(phase_of_a(chip, wait, partner=1)) == pytest.approx(-2 * pi * 0.15)
    assert phase_of_a(chip, cirq.CZ(A, B), partner=1) == pytest.approx(-1)
    # They do act in the part of a moment that outlasts the gate.
    longer = replace(chip, qubits={**chip.qubits, "q5_5": QubitNoise()})
    moment = [cirq.CZ(A, B), cirq.wait(cirq.q(5, 5), nanos=532)]
    ramsey = circuit_of([pulse(A, 0.5), pulse(B, 1)], moment, pulse(A, 0.5))
    (_, read), _ = VirtualSampler(replace(longer, pulse_ns=0)).probabilities(ramsey, None)
    assert 2 * read[0, 3] - 1 == pytest.approx(-np.cos(2 * pi * 0.15))


@pytest.mark.parametrize("gate", ["cz", "idle"])
def test_a_layers_pairs_are_simulated_apart_and_still_feel_each_other(gate):
    chip, alone = chip_of(**FAULTS), circuits(gate)["echo"]
    layer = alone.zip(circuits(gate, OTHER)["echo"])
    (names, beside), _ = VirtualSampler(chip).probabilities(layer, None)
    assert names == [PAIR.a, PAIR.b]
    assert abs(beside - chances(chip, alone, None)).max() > 0.01


def test_a_chain_of_leaking_qubits_keeps_its_probability():
    chip, c = chip_of(**FAULTS, t2_star_ns=5000), cirq.q(0, 2)
    chip = replace(chip, idle_couplings={Pair.of(A, c): IdleCoupling(1e6)})
    cycle = [cirq.CZ(A, B), [cirq.CZ(B, c), pulse(A, 0.5)], cirq.wait(A, c, nanos=40)]
    circuit = cirq.Circuit(map(cirq.Moment, [[pulse(q, 0.8) for q in (A, B, c)], *cycle * 2]))
    ((_, read),) = VirtualSampler(chip).probabilities(circuit, None)
    assert read.shape == (1, 27)
    assert read.min() > 0
    assert read.sum() == pytest.approx(1, abs=1e-5)


def test_a_circuit_too_large_to_average_is_refused():
    row = cirq.GridQubit.rect(1, 8)
    chain = cirq.Circuit(map(cirq.CZ, row, row[1:]))
    with pytest.raises(ValueError, match="t2_star_ns"):
        VirtualSampler(chip_of(grid=[1, 8], t2_star_ns=1000)).probabilities(chain, None)


def test_a_jump_is_a_step_in_zeta_and_gamma():
    errors = {"theta": 0.1}
    jumped = chip_of(jump=0.2, jump_after_shots=0, angle_errors={str(PAIR): errors})
    moved = chip_of(angle_errors={str(PAIR): errors | {"zeta": 0.2, "gamma": 0.2}})
    assert chances(jumped, circuits()["z"]) == pytest.approx(chances(moved, circuits()["z"]))


def test_a_jump_falls_in_the_middle_of_a_call_and_stays():
    device = VirtualSampler(pair_chip(jump=pi / 2, jump_after_shots=45), seed=0)
    ramsey = circuit_of(pulse(B, 0.5), cirq.CZ(A, B), pulse(B, -0.5))
    device.run(circuit_of(pulse(A, 1)), repetitions=20)
    for expected in ([0, 0, 0, 1, 1], [1] * 5):
        results = device.run_sweep(ramsey, cirq.Points("again", range(5)), 10)
        assert [result.measurements["m"][:, 1].mean() for result in results] == expected


def test_sizes_are_drawn_within_their_keys_and_apart_from_each_other():
    chip, only = chip_of(**FAULTS, leakages={"q0_1-q0_0": 0.5}), chip_of(zz_hz=1e6)
    leakages = {pair: coupler.leakage for pair, coupler in chip.couplers.items()}
    assert leakages.pop(PAIR) == 0.5
    assert 0.02 <= min(leakages.values()) < max(leakages.values()) <= 0.2
    for field, most in {"detuning_hz": 2e6, "tail": 0.3, "tilt": 0.1, "pulse_phase": 0.1}.items():
        sizes = [getattr(noise, field) for noise in chip.qubits.values()]
        assert -most <= min(sizes) < 0 < max(sizes) <= most
    assert [c.zz_hz for c in chip.couplers.values()] == [c.zz_hz for c in only.couplers.values()]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("leakage", 1.5),
        ("leakages", {"q0_0-q0_1": -0.1}),
        ("leakages", {"q0_0-q1_1": 0.1}),
        ("readout_levels", 4),
        ("detuning_hz", -1.0),
        ("zz_hz", "100 kHz"),
        ("tail", -0.1),
        ("tail_ns", 0),
        ("t2_star_ns", 5e-6),
        ("thermal_population", 2),
        ("pulse_tilt", 2),
        ("pulse_phase", float("nan")),
        ("jump", 100),
        ("jump_after_shots", 0.5),
    ],
)
def test_a_bad_value_is_refused_by_name(key, value):
    with pytest.raises(UsageError, match=f"simulation.{key}"):
        chip_of(**{key: value})
