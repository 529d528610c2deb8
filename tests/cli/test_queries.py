import json
import re
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.dataset as ds
import pytest

from qspe.store.layout import Store
from qspe.store.publication import current_rows, current_state, with_measurements, write_snapshot
from qspe_core import Angles
from tests.stores import publish_angles

OLD = Angles(0.01, 0.1, 1.0, 0.0, 3.1)


@pytest.fixture
def runs(tmp_path):
    store = tmp_path / "qspe-store"
    first, _ = publish_angles(store, {"q0-q1": OLD, "q1-q2": OLD, "q2-q3": OLD}, hours_ago=30)
    second, _ = publish_angles(store, {"q0-q1": OLD._replace(theta=0.02), "q1-q2": None})
    return first.name, second.name


def test_history_diff_and_runs(cli, runs, tmp_path):
    (tmp_path / "qspe-store/history.parquet").write_text("lost")
    assert [row["theta"] for row in json.loads(cli("history", "1-0", "--json").stdout)] == [
        0.01,
        0.02,
    ]
    assert re.search(
        r"stale +0\.01000\(10\) .*\n +reasons: readout", cli("history", "q1-q2").stdout
    )
    assert "did you mean q2-q3" in cli("history", "q2-q33").stderr
    changes = cli("diff", runs[0][-12:], runs[1]).stdout
    assert "2 of 3 pairs changed" in changes
    assert re.search(r"q0-q1 +ok → ok +\+0\.01000\n +q1-q2 +ok → stale\n", changes)
    assert "2 runs match" in cli("diff", "T", runs[1]).stderr
    assert cli("invalidate", "--pairs", "q2-q3").returncode == 0
    listed = json.loads(cli("runs", "--json").stdout)
    assert [(row["command"], row["current"]) for row in listed][1:] == [
        ("import", False),
        ("invalidate", True),
    ]


def test_crosstalk_has_a_history_and_a_diff(cli, tmp_path):
    store = Store(shutil.copytree(Path(__file__).parents[1] / "store/format-1", tmp_path / "s"))
    first, (row,) = store.current().name, current_rows(store)["crosstalk"]
    state = current_state(store)
    again = state["crosstalk", row["pair"]].measurements[-1] | {"coupling_hz": 90e3}
    write_snapshot(store, store.new_id(), with_measurements(state, [again]), "sweep")
    assert re.search(r"90000\(\d+\)", cli("history", row["pair"], "--store", "s").stdout)
    shown = cli("diff", first, store.current().name, "--store", "s").stdout
    assert f"{90e3 - row['coupling_hz']:+.0f}" in shown


def test_resume_without_a_configuration_starts_nothing(cli, tmp_path):
    assert cli("sweep", "--resume").returncode == 2
    assert not list(tmp_path.iterdir())


def test_status_shows_age_and_fails_for_monitoring(cli, runs):
    done = cli("status", "--check")
    assert done.returncode == 1
    assert "30.0 hours ago" in done.stdout
    assert "past their valid_until: 2" in done.stderr
    assert "neither ok nor acknowledged: 1" in done.stderr


def test_other_readers_can_query_the_history(runs, tmp_path):
    pattern = tmp_path / "qspe-store/snapshots"
    paths = sorted(map(str, pattern.glob("*/gates.parquet")))
    query = f"select max(theta) from read_parquet('{pattern}/*/gates.parquet')"
    assert duckdb.sql(query).fetchall() == [(0.02,)]
    assert len(pd.concat(map(pd.read_parquet, paths))) == ds.dataset(paths).count_rows() == 6


def test_a_name_cannot_drive_the_terminal(cli, tmp_path):
    publish_angles(tmp_path / "qspe-store", {"[red]a-[red]b": None}, device="\x1b[2Jfridge")
    shown = cli("status").stdout
    assert "\x1b" not in shown
    assert "[red]a-[red]b" in shown
