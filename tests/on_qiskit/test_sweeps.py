"""Whole runs on Qiskit's back ends."""

from math import pi

import pytest
from qiskit_aer import AerSimulator

import qspe
from benchmarks.qiskit_aer import name_of
from qspe.cli.check import check_command
from qspe.config_file import parse_config
from qspe.steps.inputs import read_setup
from qspe.store.layout import Store
from qspe.store.runs import finished_manifest
from qspe_core import Angles
from qspe_core.gates import nominal_angles, wrap
from tests.on_qiskit import labs

LAB = {"sampler": "tests.on_qiskit.labs:connect", "acquire": "tests.on_qiskit.labs:book"}
ADAPTIVE = {"max_depth": 5, "shots_per_pair": 60_000}
QUICK = {"design": "uniform", "max_depth": 3, "shots_per_pair": 40_000}


@pytest.fixture(autouse=True)
def no_calls():
    labs.CALLS.clear()


def assert_found(rows, truth, names):
    assert [row["pair"] for row in rows] == list(map(name_of, truth))
    for row, angles in zip(rows, truth.values(), strict=True):
        for name in names[row["gate"]]:
            assert abs(wrap(row[name] - getattr(angles, name))) < 4 * row[f"{name}_std"] < 0.05


@pytest.mark.slow
@pytest.mark.long
def test_an_adaptive_sweep_needs_no_pairs_and_can_be_refreshed(sweep, tmp_path):
    result = sweep(device=LAB, protocol=ADAPTIVE)
    assert_found(result.rows("gates"), labs.TRUTH, {"cz": ("theta", "zeta", "gamma", "phi")})
    assert labs.CALLS == ["connect", "book"]
    refreshed = qspe.refresh(store=tmp_path)
    assert refreshed.tally == f"{len(labs.TRUTH)} ok"
    assert_found(refreshed.rows("gates"), labs.TRUTH, {"cz": ("zeta", "gamma")})
    assert set(qspe.prove(store=tmp_path, seed=1).proofs["verdict"]) == {"confirmed"}


@pytest.mark.slow
@pytest.mark.long
def test_timing_leakage_and_crosstalk_with_each_pairs_own_durations(sweep, tmp_path):
    """With its pairs listed, the lab's function is called only once the device is held."""
    result = sweep(
        device=LAB | {"pairs": ["q0-q1", "q2-q3"]},
        pairs=["q2-q3", "q1-q2"],
        protocol=QUICK,
        timing={"shots_per_pair": 30_000},
        leakage={"shots_per_pair": 10_000, "depth": 10},
        crosstalk={
            "pairs": ["q1-q2"],
            "depth": 3,
            "shots_per_pair": 10_000,
            "detuning_hz": {"q1-q2": 0},
        },
    )
    assert labs.CALLS == ["book", "connect"]
    (row,), (idle,) = result.rows("gates"), result.rows("crosstalk")
    assert (row["gate_ns"], row["pulse_ns"]) == (96, 32)
    assert abs(row["zeta_alone"] - labs.TRUTH[3, 2].zeta) < 4 * row["zeta_alone_std"] < 0.05
    assert row["leakage"] < 4 * row["leakage_std"] < 0.05
    assert (idle["wait_ns"], idle["consistent_with_zero"]) == (200, True)
    manifest = finished_manifest(Store(tmp_path).find_run(None))
    assert manifest["backend"] == {"name": "aer_simulator", "width": "4", "dt_ns": "4"}
    assert parse_config(manifest["config"], "run").timed_as("q0-q1").durations == (68, 32)


@pytest.mark.slow
@pytest.mark.long
def test_an_iswap_and_a_cphase_survive_an_interruption(tmp_path):
    gates = {"q0-q1": "iswap", "q2-q3": "fsim(0, 1.5)"}
    iswap = nominal_angles("iswap")
    truth = {
        (1, 0): Angles(pi / 2 - 0.04, 0.0, iswap.chi - 0.2, 0.1, 0.05),
        (3, 2): Angles(0.03, -0.3, 1.0, 0.15, 1.55),
    }

    def interrupt(circuits):
        if len(backend.jobs) == 2 and not stops:
            stops.append(len(backend.jobs))
            raise KeyboardInterrupt

    target = labs.untimed(["r"], {(1, 0): "iswap", (3, 2): "cp"})
    config = {"device": {"gates": gates}, "protocol": ADAPTIVE}
    backend, stops = labs.Provider(target, truth, before=interrupt), []
    with pytest.raises(KeyboardInterrupt):
        qspe.sweep(config, sampler=backend, store=tmp_path)
    rows = qspe.sweep(sampler=backend, store=tmp_path, resume=True).rows("gates")
    names = dict(zip((row["gate"] for row in rows), ("chi", "zeta"), strict=True))
    assert_found(rows, truth, {g: ("theta", "gamma", "phi", own) for g, own in names.items()})
    spent = sum(len(circuits) * shots for circuits, shots in backend.jobs.values())
    assert spent == sum(row["shots"] for row in rows)


def test_the_hook_up_is_checked_without_a_physical_z(tmp_path, capsys):
    check_command({"device": LAB}, ["q2-q3"], Store(tmp_path))
    shown = capsys.readouterr().out
    assert "The hook-up is right" in shown
    assert "physical Z" not in shown


def test_a_bare_simulator_takes_the_pairs_that_are_asked_for():
    assert read_setup(None, AerSimulator(), None, ["q1-q2"]).config.device.pairs == ["q1-q2"]
    assert read_setup(None, labs.connect(), None, ["q0-q1"]).config.device.pairs is None
