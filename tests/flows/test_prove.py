"""The device confirms what is right, contradicts what is not, and no value changes."""

import shutil
from dataclasses import replace
from math import pi

import cirq
import numpy as np
import pytest

import qspe
from benchmarks.neighbours import BUSY, chip_of
from benchmarks.prove import FAULTS
from benchmarks.seconds import Billing
from qspe.report.data import page_data
from qspe.report.source import FinishedRun
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.compensation import coherent_error
from qspe_core.gates import ANGLES
from tests.labs.grid import Grid, cycle_angles
from tests.labs.lab import Lab
from tests.labs.pairs import random_stack, realistic_pair
from tests.stores import publish_angles

CHIP = chip_of((1, 4), BUSY, seed=4)
FIRST, MIDDLE, LAST = PAIRS = sorted(CHIP.couplers)
COSTS = {"shot_us": 250, "call_seconds": 2}
CONFIG = {
    "device": {"pairs": list(map(str, PAIRS))},
    "protocol": {"design": "uniform", "shots_per_pair": 400_000, "phase_model_share": 0.3},
}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    qspe.sweep(CONFIG, sampler=Grid(CHIP), store=(path := tmp_path_factory.mktemp("swept")))
    return path


@pytest.fixture
def store(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "store", symlinks=True)


def moved(change, chip=CHIP, pair=FIRST):
    angles = Angles(*np.add(chip.couplers[pair].angles, change))
    return replace(
        chip, couplers=chip.couplers | {pair: replace(chip.couplers[pair], angles=angles)}
    )


def test_a_sound_chip_is_confirmed_with_its_true_errors_and_its_plots(store):
    before = qspe.load(store).gates
    found = qspe.prove(sampler=Grid(CHIP, 1), store=store, seed=1).proofs
    assert list(found["verdict"]) == ["confirmed"] * 3
    assert qspe.load(store).gates.equals(before)
    # This lab mixes each qubit's reading by 0.004 a gate.
    assert found["incoherent"].mean() == pytest.approx(0.8 * 2 * 0.003, abs=1.5e-3)
    assert found["xeb_compensated"].mean() == pytest.approx(
        found["error_predicted"].mean(), abs=2e-3
    )
    angles = cycle_angles(CHIP, MIDDLE)
    assert found["coherent_plain"][1] == pytest.approx(
        coherent_error(Angles(**angles), "cz"), rel=0.4
    )
    assert (found["error_plain"] > found["error_compensated"]).all()
    pair, *_ = page_data(FinishedRun.find(Store(store), None), [])["pairs"]
    assert sum(plot["title"].startswith("Proof") for plot in pair["plots"]) == 4
    assert any("confirmed" in remark for remark in pair["remarks"])
    assert not find_damage(Store(store))


@pytest.mark.parametrize(
    "change", [*FAULTS.values(), Angles(zeta=pi / 2, gamma=pi / 2), Angles(gamma=2 * pi / 14)]
)
def test_a_fault_is_contradicted_in_its_own_pair_alone(change, store):
    given = {"sampler": Grid(moved(change), 2), "store": store, "seed": 2}
    found = qspe.prove(**given, pairs=[str(FIRST), str(LAST)]).proofs
    assert list(found["verdict"]) == ["contradicted", "confirmed"]


def test_a_contradicted_pair_keeps_its_values_until_a_rerun_clears_it(store):
    given, before = {"sampler": Grid(moved(Angles(phi=0.05)), 3), "store": store}, qspe.load(store)
    qspe.prove(**given, pairs=str(FIRST), seed=3)
    after = qspe.load(store).gates
    assert after[[*ANGLES, "z_a"]].equals(before.gates[[*ANGLES, "z_a"]])
    assert list(after["reason_codes"][0]) == ["contradicted"]
    (row,) = qspe.rerun(**given).rows("gates")
    assert "contradicted" not in row["reason_codes"]


def test_a_circuit_gives_the_layers_and_a_phase_on_a_neighbour_shows_only_there(store):
    old = CHIP.couplers[FIRST]
    near = {"q0_2": old.neighbour_phases["q0_2"] + 0.04}
    lab = Grid(replace(CHIP, couplers=CHIP.couplers | {FIRST: replace(old, neighbour_phases=near)}))
    gates = [cirq.CZ(*pair.qubits) for pair in (FIRST, LAST)]
    for moments, verdict in ((gates, "confirmed"), ([gates], "contradicted")):
        circuit = cirq.Circuit.from_moments(*moments)
        found = qspe.prove(sampler=lab, store=store, circuit=circuit, seed=4).proofs
        assert list(found["verdict"]) == ["confirmed", verdict]


@pytest.mark.parametrize("new_phase", [None, "shot"])
def test_it_catches_a_swap_that_a_shared_frame_or_a_repeating_phase_would_hide(new_phase, tmp_path):
    """Earlier releases published such a gate's θ as 0.0006."""
    random, qubits = np.random.default_rng(5), tuple(cirq.LineQubit.range(2))
    pair = realistic_pair(random, Angles(0.015, 0.08, 0.0, -0.05, pi + 0.06))
    lab = Lab({qubits: (pair, random_stack(random, new_phase=new_phase))}, random)
    for theta, verdict in ((0.015, "confirmed"), (0.0006, "contradicted")):
        publish_angles(
            store := tmp_path / verdict, {"q0-q1": pair.angles._replace(theta=theta)}, device="lab"
        )
        config = {"device": {"name": "lab"}}
        (row,) = qspe.prove(config, sampler=lab, store=store, seed=5).rows("proofs")
        assert row["verdict"] == verdict
    assert "a scan shows θ = 0.01" in row["reasons"][0]


def test_it_is_one_job_within_a_third_of_a_sweep_and_keeps_to_a_cap(store):
    config = {"device": CONFIG["device"] | COSTS}
    whole = qspe.plan(config, sampler=Billing(CHIP, 0)).seconds
    found = qspe.prove(config, sampler=(device := Billing(CHIP, 0)), store=store, seed=6)
    assert (device.jobs, found.seconds < whole / 3) == (1, True)
    qspe.prove(config, sampler=(device := Billing(CHIP, 1)), store=store, seconds=12, seed=7)
    assert 11 < device.seconds < 12


@pytest.mark.filterwarnings("ignore")
def test_a_dead_qubit_is_unproven_and_a_device_that_fails_changes_nothing(store):
    dead = CHIP.qubits | {"q0_0": replace(CHIP.qubits["q0_0"], misread=(0.5, 0.5))}
    lab, before = Grid(replace(CHIP, qubits=dead)), qspe.load(store).id
    lab.run_sweep = lambda *_: int("down")
    assert (
        "The device failed" in qspe.prove(sampler=lab, store=store, pairs=str(FIRST)).rejections[0]
    )
    assert qspe.load(store).id == before
    del lab.run_sweep
    found = qspe.prove(sampler=lab, store=store, pairs=str(FIRST), seed=8)
    assert (found.proofs["verdict"][0], list(found.gates["reason_codes"][0])) == (
        "unproven",
        ["no_proof"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["sqrt_iswap", "sycamore", {"theta": 0.0, "phi": 1.0}])
def test_other_gates_are_proven_too(gate, tmp_path):
    config = {"device": {"virtual": "grid", "gate": gate}, "simulation": {"grid": [1, 2]}}
    qspe.sweep(config, store=tmp_path, seed=1)
    (row,) = qspe.prove(store=tmp_path, seed=2).rows("proofs")
    assert row["verdict"] == "confirmed"
    assert row["error_compensated"] == pytest.approx(row["error_predicted"], abs=3e-3)
    config["simulation"]["angle_errors"] = {"q0_0-q0_1": {"gamma": 0.03}}
    assert qspe.prove(config, store=tmp_path, seed=3).proofs["verdict"][0] == "contradicted"
