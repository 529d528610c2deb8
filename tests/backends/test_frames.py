"""The virtual chip, which works in its qubits' frames, against the laboratory's frame."""

from dataclasses import replace
from functools import reduce
from math import pi

import cirq
import numpy as np
import pytest
from scipy.stats import kstest

from qspe.backends.virtual.misfit import frequency_offsets, population_flips
from qspe.backends.virtual.operations import before_readout
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import configured_chip
from qspe.config_file import parse_config
from qspe.errors import UsageError
from qspe_core.pairs import Pair
from tests.backends.trains import PAIR, TURN, circuits, pulse
from tests.labs.lab import Lab
from tests.labs.pairs import NoisyPair, Stack

OTHER = Pair.parse("q1_0-q1_1")
#: At the second point a moment of Z**turn is dropped.
SWEEP = cirq.Points("turn", [0.3, 0.0, -0.85])
POINTS = list(cirq.to_resolvers(SWEEP))
IDLE = {"idle_couplings": {str(PAIR): {"coupling_hz": 2e5, "detuning_hz": 1.3e6}}}


def chip_of(gate="cz", virtual="grid", **simulation):
    simulation = {"zz_hz": 0.0, "neighbour_phase": 0.0, "neighbour_zz": 0.0} | simulation
    sections = {"device": {"virtual": virtual, "gate": gate}, "simulation": simulation}
    return configured_chip(parse_config(sections, "test"), seed=1)


def chances(chip, circuit, sweep=SWEEP, seed=0):
    groups = [each for _, each in VirtualSampler(chip, seed).probabilities(circuit, sweep)]
    return np.array([reduce(np.kron, point) for point in zip(*groups, strict=True)])


def lab_for(chip, keys):
    """The same pair and frequencies. What the keys mean is not read from the chip."""
    a, b, coupler = chip.qubits[PAIR.a], chip.qubits[PAIR.b], chip.couplers[PAIR]
    pair = NoisyPair(
        coupler.angles,
        coupler.pauli_error * 16 / 15,
        (a.t1_ns, b.t1_ns),
        (a.tphi_ns, b.tphi_ns),
        (a.misread, b.misread),
        (keys.get("preparation_error", 0),) * 2,
        **keys.get("idle_couplings", {}).get(str(PAIR), {}),
    )
    stack = Stack(
        (chip.stack.frequencies_hz[PAIR.a], chip.stack.frequencies_hz[PAIR.b]),
        chip.stack.inner_zs[PAIR],
        honours_tags=not keys.get("ignore_tags"),
        shared_frames=keys.get("frames") == "shared",
        physical_z=not keys.get("virtual_z"),
        own_drives=keys.get("own_drives", True),
        new_phase=keys.get("new_phase"),
        phase_scatter=keys.get("phase_scatter"),
        aligned_to_readout=keys.get("aligned_to_readout", False),
        z_ns=chip.z_ns,
    )
    return Lab({PAIR.qubits: (pair, stack)})


def misfit_of(keys, circuit):
    """The draws that a device with seed 0 makes, in the form that the lab takes."""
    names, drawn = [PAIR.a, PAIR.b], {}
    if scatter := keys.get("frequency_scatter_hz"):
        offsets = frequency_offsets(scatter, names, len(POINTS), np.random.default_rng(0))
        drawn["offsets_hz"] = np.transpose([offsets[name] for name in names])
    if most := keys.get("population_error"):
        drawn["flips"] = population_flips(most, before_readout(circuit, POINTS), names, len(POINTS))
    return drawn


@pytest.mark.parametrize(
    ("gate", "base"),
    [("cz", {}), ("idle", IDLE), ("idle", IDLE | {"own_drives": False}), ("sqrt_iswap", {})],
)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"frames": "shared"},
        {"frame_seed": 5},
        {"ignore_tags": True},
        {"virtual_z": True},
        {"virtual_z": True, "ignore_tags": True},
        {"frequency_scatter_hz": 5e4},
        {"population_error": 0.2},
        {"preparation_error": 0.02},
        {"aligned_to_readout": True},
        {"aligned_to_readout": True, "ignore_tags": True},
    ],
    ids=str,
)
def test_every_cycle_agrees_with_the_laboratorys_frame(gate, base, keys):
    keys = base | keys | {"angle_errors": {str(PAIR): {"theta": 0.1}}}
    chip = replace(chip_of("cz" if gate == "idle" else gate, **keys), z_ns=22)
    for name, circuit in circuits(gate).items():
        drawn = misfit_of(keys, circuit)
        expected = lab_for(chip, keys).chances(circuit, SWEEP, PAIR.qubits, **drawn)
        assert chances(chip, circuit) == pytest.approx(expected, abs=1e-9), name


@pytest.mark.parametrize(
    ("gate", "feels_frames"),
    [("cz", {"z", "idle", "echo", "virtual", "mixed"}), ("sqrt_iswap", set()), ("sycamore", set())],
)
def test_by_default_only_a_plain_cz_feels_the_frames(gate, feels_frames):
    own, shared = chip_of(gate), chip_of(gate, frames="shared")
    gaps = {k: abs(chances(own, c) - chances(shared, c)).max() for k, c in circuits(gate).items()}
    assert {name for name, gap in gaps.items() if gap > 1e-9} == feels_frames


def test_an_idle_coupling_has_a_drive_for_each_qubit_unless_asked():
    circuit = circuits("idle")["z"]
    shared = chances(chip_of(frames="shared", own_drives=False, **IDLE), circuit)
    assert chances(chip_of(own_drives=False, **IDLE), circuit) == pytest.approx(shared, abs=1e-9)
    assert chances(chip_of(**IDLE), circuit) != pytest.approx(shared, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [{}, {"phase_scatter": 0.7}], ids=["uniform", "normal"])
@pytest.mark.parametrize(("gate", "base"), [("cz", {}), ("idle", IDLE)])
def test_a_phase_that_is_new_in_each_shot_agrees_with_the_laboratorys_frame(gate, base, scatter):
    steady = base | {"angle_errors": {str(PAIR): {"theta": 0.1}}}
    keys = steady | scatter | {"new_phase": "shot"}
    for name, circuit in circuits(gate).items():
        expected = lab_for(chip_of(**keys), keys).chances(circuit, SWEEP, PAIR.qubits)
        assert chances(chip_of(**keys), circuit) == pytest.approx(expected, abs=2e-4), name
        assert chances(chip_of(**steady), circuit) != pytest.approx(expected, abs=2e-3), name


@pytest.mark.parametrize("scatter", [{}, {"phase_scatter": 0.7}], ids=["uniform", "normal"])
@pytest.mark.parametrize("when", ["circuit", "call"])
def test_a_phase_that_is_new_in_each_circuit_or_call_is_drawn_as_in_the_lab(when, scatter):
    keys = scatter | {"new_phase": when, "angle_errors": {str(PAIR): {"theta": 0.1}}}
    chip, circuit = chip_of(**keys), circuits(turn=0.3)["tagged pulses"]
    lab, again = lab_for(chip, keys), cirq.Points("again", range(2))
    ours = np.array([chances(chip, circuit, again, seed) for seed in range(200)])
    theirs = np.array([lab.chances(circuit, again, PAIR.qubits) for _ in range(200)])
    assert kstest(ours[:, 0, 1], theirs[:, 0, 1]).pvalue > 0.01
    assert ours[:, 0, 1].std() > 0.001
    assert np.allclose(ours[:, 0], ours[:, 1]) == (when == "call")


def test_a_scatter_of_the_phase_needs_to_say_when():
    with pytest.raises(UsageError, match="phase_scatter needs new_phase"):
        chip_of(phase_scatter=0.7)


def test_neighbours_are_apart_and_a_recalibration_moves_only_the_frames():
    def steps(chip):
        hertz = chip.stack.frequencies_hz
        apart = np.array([hertz[pair.a] - hertz[pair.b] for pair in chip.couplers])
        assert 50e6 < abs(apart).min() < abs(apart).max() < 250e6
        inner = np.array([chip.stack.inner_zs[pair] for pair in chip.couplers]) @ [1, -1]
        return apart * (chip.gate_ns + chip.z_ns) * 1e-9 + inner / (2 * pi)

    before, after = (chip_of(virtual="willow_pink", frame_seed=seed) for seed in (0, 1))
    for turns in (steps(before), steps(after) - steps(before)):
        assert kstest(turns % 1, "uniform").pvalue > 0.01
    assert replace(after, stack=before.stack) == before
    assert chip_of(chip_seed=1).stack.frequencies_hz != chip_of().stack.frequencies_hz


def test_a_moment_of_z_to_the_zero_is_dropped_only_if_it_holds_nothing_else():
    chip, alone = chip_of(), circuits(turn=0.0)["z"]
    without = cirq.Circuit(moment for moment in alone if len(moment.qubits) == 2)
    assert len(without) == len(alone) - 3
    assert chances(chip, alone, None) == pytest.approx(chances(chip, without, None), abs=1e-12)
    layer = alone.zip(circuits(pair=OTHER, turn=0.5)["z"])
    (_, beside), _ = VirtualSampler(chip).probabilities(layer, None)
    tiny = chances(chip, circuits(turn=1e-12)["z"], None)
    assert beside == pytest.approx(tiny, abs=1e-9)
    assert beside != pytest.approx(chances(chip, alone, None), abs=1e-4)


def test_any_one_qubit_gate_is_a_pulse_and_a_virtual_z():
    (a, b), chip = PAIR.qubits, chip_of(angle_errors={str(PAIR): {"theta": 0.3}})

    def after(gate):
        moments = [[gate(a), cirq.X(b) ** TURN], cirq.CZ(a, b), cirq.measure(a, b)]
        return chances(chip, cirq.Circuit(map(cirq.Moment, moments)))

    # A virtual Z just before a plain CZ cannot change the populations.
    assert after(cirq.H) == pytest.approx(after(cirq.Y**-0.5), abs=1e-9)
    assert after(cirq.H) != pytest.approx(after(cirq.Y**0.5), abs=1e-2)


def test_frequencies_are_drawn_for_each_circuit():
    chip, (a, _) = chip_of(frequency_scatter_hz=5e4), PAIR.qubits
    ramsey = cirq.Circuit(pulse(a, 0.5), cirq.wait(a, nanos=475), pulse(a, 0.5, 0.5))
    ones = chances(chip, ramsey, cirq.Points("again", range(2000)))[:, 1]
    assert 2 * ones.std() == pytest.approx(2 * pi * 5e4 * 500e-9, rel=0.1)


def test_a_population_error_repeats_with_the_circuit_in_any_sweep_or_layer():
    chip, circuit = chip_of(population_error=0.2), circuits()["tagged pulses"]
    swept = chances(chip, circuit)
    layer = circuits(turn=0.3)["tagged pulses"].zip(circuits(pair=OTHER)["tagged pulses"])
    (_, beside), _ = VirtualSampler(chip, seed=7).probabilities(layer, SWEEP)
    assert beside == pytest.approx(np.tile(swept[0], (3, 1)), abs=1e-12)
    many = list(cirq.to_resolvers(cirq.Linspace("turn", -1, 1, 300)))
    flips = population_flips(0.2, before_readout(circuit, many), [PAIR.a, PAIR.b], len(many))
    assert kstest(flips.ravel() / 0.2, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("frames", "unknown"),
        ("frame_seed", -1),
        ("ignore_tags", "yes"),
        ("virtual_z", 1),
        ("own_drives", "no"),
        ("new_phase", "often"),
        ("phase_scatter", 0.0),
        ("frequency_scatter_hz", -1.0),
        ("population_error", 1.5),
    ],
)
def test_a_bad_value_is_refused_by_name(key, value):
    with pytest.raises(UsageError, match=f"simulation.{key}"):
        chip_of(**{key: value})
