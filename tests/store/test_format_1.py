"""A store of format version 1 must open in every later release. Never regenerate the fixture."""

import shutil
from pathlib import Path

import pytest

import qspe
from qspe.flows.launch import run_sweep
from qspe.flows.orders import rerun_order
from qspe.flows.refitting import run_refit
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage


@pytest.fixture
def store(tmp_path):
    return Store(shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "store"))


def test_it_opens_whole(store):
    snapshot = qspe.load(store.root)
    assert not find_damage(store)
    assert list(snapshot.gates["status"]) == ["flagged", "ok", "failed", "retired"]
    assert snapshot.fsim("q0_1", "q0_0").theta == pytest.approx(0.0983, abs=0.001)
    assert snapshot.crosstalk["coupling_hz"][0] == pytest.approx(20e3, abs=2e3)
    assert read_history(store, "q0_0-q0_1")["command"].to_pylist() == ["sweep", "acknowledge"]


def test_it_takes_a_refit_and_a_rerun(store, prefect_url):
    theta = qspe.load(store.root).gates["theta"][0]
    refitted = run_refit(store.find_run(None), store, None, publish=True)
    assert refitted.gates[0]["theta"] == pytest.approx(theta, abs=2e-4)
    rerun = run_sweep(rerun_order(store, None), store)
    assert [row["pair"] for row in rerun.gates] == ["q0_2-q0_3"]
    assert not find_damage(store)
