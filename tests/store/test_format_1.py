"""A store of format version 1 must open in every later release. Never regenerate the fixture."""

import json
import shutil
from pathlib import Path

import pytest

import qspe
from qspe.flows.launch import run_sweep
from qspe.flows.orders import rerun_order, resume_order
from qspe.flows.refitting import run_refit
from qspe.store import files
from qspe.store.counts import from_rows
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.counts import Cycle
from tests.stores import publish_angles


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


def test_its_counts_are_those_of_shared_frames_and_a_real_z(store):
    rows = files.read_table(store.find_run(None), "counts").to_pylist()
    for table in ("gates", "crosstalk"):
        counts = [count for found in from_rows(table, rows).values() for count in found]
        stored = {(c.setting.cycle, c.setting.lead, c.setting.hint, c.leaked) for c in counts}
        assert stored == {(Cycle("z", tagged=False, shared=True), 1, None, ())}


def test_a_new_run_is_of_format_2_and_leaves_the_other_rows_whole(store):
    before, gate = qspe.load(store.root), Angles(0.01, 0.1, 1.0, 0.0, 3.1)
    owner = {"device": before.owner.device, "simulated": before.owner.simulated}
    folder, _ = publish_angles(store.root, {"q0_2-q0_3": gate}, **owner, frame_step=0.5)
    after = qspe.load(store.root)
    assert files.read_manifest(folder)["format_version"] == 2
    assert [row["frame_step"] for row in after.rows("gates")] == [None, None, 0.5, None]
    assert after.rows("gates")[:2] == before.rows("gates")[:2]
    assert read_history(store, "q0_2-q0_3")["status"].to_pylist() == ["failed", "ok"]
    assert not find_damage(store)


def test_its_unfinished_run_is_measured_anew(store):
    finished = store.find_run(None)
    manifest = files.read_manifest(finished) | {"run_id": "20261226T000000Z-0000"}
    del manifest["status"]
    (folder := store.unfinished / manifest["run_id"]).mkdir(parents=True)
    (folder / files.MANIFEST).write_text(json.dumps(manifest))
    shutil.copy(finished / "counts.parquet", folder / "counts-000001.parquet")
    with pytest.warns(UserWarning, match="measured anew"):
        order = resume_order(store, None)
    assert (order.resumes, order.owner, order.command) == (None, store.owner(), "sweep")


def test_it_takes_a_refit_and_a_rerun(store, prefect_url):
    theta = qspe.load(store.root).gates["theta"][0]
    refitted = run_refit(store.find_run(None), store, None, publish=True)
    assert refitted.gates[0]["theta"] == pytest.approx(theta, abs=2e-4)
    rerun = run_sweep(rerun_order(store, None), store)
    assert [row["pair"] for row in rerun.gates] == ["q0_2-q0_3"]
    assert not find_damage(store)
