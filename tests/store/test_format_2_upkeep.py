"""A store of format version 2 with timing, leakage and upkeep. Never regenerate the fixture.

Its first pair leaks, which was acknowledged. A refresh found the second one's phases moved. The
third leaks too, and then failed a sweep.
"""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import qspe
from qspe.cli.report import report_command
from qspe.experiments import GATES
from qspe.store.current import current
from qspe.store.layout import Store
from qspe.store.publication import current_state
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from tests.stores import publish_angles

SWEEP, LAST = "20261231T092655Z-7ba8", "20261231T092702Z-9657"


@pytest.fixture
def store(tmp_path):
    return Store(shutil.copytree(Path(__file__).parent / "format-2-upkeep", tmp_path / "store"))


def test_it_opens_whole_and_is_reported(store, tmp_path):
    stored = pq.read_table(store.snapshots / LAST / "gates.parquet").to_pylist()
    for old, new in zip(stored, qspe.load(store.root).rows("gates"), strict=True):
        assert old.items() <= new.items()
    assert not find_damage(store)
    report_command(store.root, SWEEP, tmp_path / "report.html")
    assert "leakage" in (tmp_path / "report.html").read_text("utf-8")


def test_the_measurements_that_are_read_off_its_rows_give_them_again(store):
    for row, measurements in current_state(store).values():
        again = current(GATES, measurements, [], datetime.now(UTC)).row
        for name, value in row.items():
            if value is not None and not (row["status"] == "stale" and "reason" in name):
                assert again[name] == (pytest.approx(value) if type(value) is float else value), (
                    name
                )


def test_a_new_sweep_keeps_its_leakage_with_the_flag_and_the_acknowledgement(store):
    before = qspe.load(store.root).rows("gates")
    angles = {row["pair"]: Angles(*(row[name] for name in Angles._fields)) for row in before}
    publish_angles(store.root, angles, device="grid", simulated=True)
    after = qspe.load(store.root).rows("gates")
    assert [row["reason_codes"] for row in after] == [["leakage"], [], ["leakage"]]
    assert [row["acknowledged"] for row in after] == [True, False, False]
    for name in ("leakage", "tail_a", "zz_hz"):
        assert [row[name] for row in after] == [row[name] for row in before]


@pytest.mark.slow
def test_a_published_refit_keeps_what_was_measured_since(store):
    before, refit = qspe.load(store.root), qspe.refit(SWEEP, store=store.root, publish=True)
    (_, moved, stale), stored = qspe.load(store.root).rows("gates"), before.rows("gates")[1]
    found = pq.read_table(refit.folder / "gates.parquet").to_pylist()[1]
    assert refit.published and abs(found["zeta"] - stored["zeta"]) > 0.4
    assert moved["zeta"] == pytest.approx(stored["zeta"]) and stale["status"] == "stale"
    assert moved["reason_codes"] == ["phases_moved"]
    for name in ("theta", "leakage", "tail_a", "zz_hz"):
        assert moved[name] == pytest.approx(stored[name], abs=0.3 * stored[f"{name}_std"])
