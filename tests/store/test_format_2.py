"""A store of format version 2 must open in every later release. Never regenerate the fixture.

It has a sweep and a refresh of two pairs, whose θ are 0.0614 and 0, and an idle coupling of 30 kHz.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import qspe
from qspe.cli.report import report_command
from qspe.store.history import with_refreshes
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage

SWEEP = "20261231T061815Z-8111"


@pytest.fixture
def store(tmp_path):
    return Store(shutil.copytree(Path(__file__).parent / "format-2", tmp_path / "store"))


def test_it_opens_whole(store, tmp_path):
    snapshot = qspe.load(store.root)
    assert not find_damage(store)
    assert list(snapshot.gates["theta"]) == pytest.approx([0.062122, 0.001717], abs=1e-6)
    assert [row["theta_is_limit"] for row in snapshot.rows("gates")] == [None, None]
    assert snapshot.crosstalk["coupling_hz"][0] == pytest.approx(30e3, abs=3e3)
    assert with_refreshes(store, ["q0_0-q0_1"])["command"].to_pylist() == ["sweep", "refresh"]
    report_command(store.root, None, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    pairs = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["pairs"]
    assert all(np.std(pair["evidence"]["residuals"]) < 1.2 for pair in pairs)


def test_a_refit_leaves_out_a_theta_that_shows_no_peak(store):
    seen, unseen = qspe.refit(SWEEP, store=store.root).rows("gates")
    assert seen["theta"] == pytest.approx(0.062122, abs=1e-4)
    assert (unseen["status"], unseen["theta"], unseen["gate_error"]) == ("ok", None, None)
    assert unseen["zeta"] == pytest.approx(-0.0155, abs=4 * unseen["zeta_std"])


def test_it_takes_a_refresh_and_a_rerun(store):
    assert qspe.refresh(store=store.root, seed=1).published
    qspe.rerun(store=store.root, pairs=["q0_1-q0_2"], seed=1)
    assert [row["theta_is_limit"] for row in qspe.load(store.root).rows("gates")] == [None, True]
    assert with_refreshes(store, ["q0_1-q0_2"])["theta_is_limit"].to_pylist() == [None] * 3 + [True]
    assert not find_damage(store)


@pytest.mark.slow
def test_it_can_be_proven_and_applied(store):
    qspe.refresh(store=store.root, seed=1)
    assert set(qspe.prove(store=store.root, seed=2).proofs["verdict"]) == {"confirmed"}
    assert set(qspe.apply(store=store.root, seed=3).additions["outcome"]) == {"kept"}
    assert list(qspe.trends(store.root, table="gains")["outcome"]) == ["kept"] * 2
    assert not find_damage(store)
