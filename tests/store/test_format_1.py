"""A store of format version 1 must open in every later release. Never regenerate the fixture."""

import json
import re
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qspe
from qspe.cli.report import report_command
from qspe.steps.past_runs import interrupted
from qspe.store import files, upgrade
from qspe.store.counts import from_table
from qspe.store.history import read_history
from qspe.store.layout import Owner, Store
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.counts import since_restart
from qspe_core.trains import Cycle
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
    assert read_history(store, ["q0_0-q0_1"])["command"].to_pylist() == ["sweep", "acknowledge"]


def test_its_counts_are_those_of_shared_frames_and_a_real_z(store):
    stored_counts = files.read_table(store.find_run(None), "counts")
    for table in ("gates", "crosstalk"):
        counts = [c for own in from_table(stored_counts, [table])[table].values() for c in own]
        stored = {(c.setting.cycle, c.setting.lead, c.belief.hint, c.leaked) for c in counts}
        assert stored == {(Cycle("z", tagged=False, shared=True), 1, None, ())}


def test_a_new_run_is_of_format_3_and_leaves_the_other_rows_whole(store):
    before, gate = qspe.load(store.root), Angles(0.01, 0.1, 1.0, 0.0, 3.1)
    owner = {"device": before.owner.device, "simulated": before.owner.simulated}
    folder, _ = publish_angles(store.root, {"q0_2-q0_3": gate}, **owner, frame_step=0.5)
    after = qspe.load(store.root)
    assert files.read_manifest(folder)["format_version"] == 3
    assert [row["frame_step"] for row in after.rows("gates")] == [None, None, 0.5, None]
    assert after.rows("gates")[:2] == before.rows("gates")[:2]
    assert read_history(store, ["q0_2-q0_3"])["status"].to_pylist() == ["failed", "ok"]
    assert not find_damage(store)


def test_its_retired_pair_can_be_measured_again(store):
    owner, gate = store.owner(), Angles(0.01, 0.1, 1.0, 0.0, 3.1)
    publish_angles(store.root, {"q0_3-q0_4": gate}, device=owner.device, simulated=owner.simulated)
    assert qspe.load(store.root).rows("gates")[3]["status"] == "ok"


def test_its_unfinished_run_is_measured_anew(store):
    finished = store.find_run(None)
    manifest = files.read_manifest(finished) | {"run_id": "20261226T000000Z-0000"}
    del manifest["status"]
    (folder := store.unfinished / manifest["run_id"]).mkdir(parents=True)
    (folder / files.MANIFEST).write_text(json.dumps(manifest))
    shutil.copy(finished / "counts.parquet", folder / "counts-000001.parquet")
    with pytest.warns(UserWarning, match="measured anew"):
        run = interrupted(store, None, None)
    assert (run.resumes, Owner.of(run.setup.config), run.command) == (None, store.owner(), "sweep")


def test_it_takes_a_refit_and_a_rerun(store):
    theta = qspe.load(store.root).gates["theta"][0]
    refitted = qspe.refit(store=store.root, publish=True)
    assert refitted.rows("gates")[0]["theta"] == pytest.approx(theta, abs=2e-4)
    rerun = qspe.rerun(store=store.root)
    assert [row["pair"] for row in rerun.rows("gates")] == ["q0_2-q0_3"]
    assert not find_damage(store)


def test_its_runs_get_their_fits_for_the_report(store, tmp_path):
    report_command(store.root, None, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    gate, *_, idle = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["pairs"]
    refitted = json.loads((Path(__file__).parents[1] / "flows/pinned/expected.json").read_text())[
        "refit"
    ]
    for pair in (gate, idle):
        chi2 = refitted[f"{pair['table']} {pair['pair']}"]["reduced_chi2"]
        assert pair["evidence"]["reduced_chi2"] == pytest.approx(chi2, rel=1e-4)
    assert gate["decay"] and gate["confusion"]


def test_a_restart_is_found_in_counts_that_do_not_record_it(store):
    rows = pq.read_table(store.find_run(None) / "counts.parquet").to_pylist()
    rows = [row for row in rows if (row["experiment"], row["pair"]) == ("gates", "q0_0-q0_1")]
    again = [row | {"round": row["round"] + 10} for row in rows if row["kind"] != "readout"]
    table = upgrade.table("counts", pa.Table.from_pylist(rows + again), {})
    (counts,) = from_table(table, ["gates"])["gates"].values()
    assert {c.round >= 10 for c in since_restart(counts) if c.setting.depth} == {True}
    assert len(since_restart(counts)) == len(rows)
