"""Drivers that round, and pulses that someone else has changed."""

import json
from copy import deepcopy
from math import ceil

import pytest

import qspe
from qspe.backends import base
from qspe.config_file import read_config
from qspe.device.knobs import Knobs, restore_knobs
from qspe.device.thread import DriverThread
from qspe.errors import QspeError
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.stores import publish_angles

ONE, OTHER = Pair("q0", "q1"), Pair("q2", "q3")
CONFIG = read_config(
    {
        "simulation": {"pulse_errors": 1.0},
        "retune": {"knobs": {"ns": {"min": 24, "max": 36, "step": 1}}},
    }
)


class Driver(base.Driver):
    def __init__(self, rounded=float, start=33):
        self.values, self._rounded = {str(pair): {"ns": start} for pair in (ONE, OTHER)}, rounded

    def get(self):
        return deepcopy(self.values)

    def set(self, pulses):
        assert all(24 <= own["ns"] <= 36 for own in pulses.values())
        self.values |= {pair: {"ns": self._rounded(own["ns"])} for pair, own in pulses.items()}


@pytest.fixture
def store(tmp_path):
    publish_angles(tmp_path, dict.fromkeys(["q0-q1", "q1-q2", "q2-q3", "q4-q5"], Angles(phi=3.0)))
    return Store(tmp_path)


@pytest.mark.parametrize("rounded", [int, ceil, round])
def test_a_knob_goes_to_the_nearest_point_of_its_grid(rounded):
    knobs = Knobs(Driver(rounded), CONFIG, [ONE])
    for wanted in (29.8, 29.3, 29.55, 31.0, 35.7, 24.2, 30.97):
        assert knobs.turn({ONE: {"ns": wanted}}) == {ONE: {"ns": round(wanted)}}


def test_a_knob_that_does_not_turn_is_named():
    with pytest.raises(QspeError, match="ns of q0-q1 was set to 32, and reads 33"):
        Knobs(Driver(lambda value: 33), CONFIG, [ONE]).turn({ONE: {"ns": 32.0}})


def test_an_old_value_that_is_off_the_grid_blocks_nothing(store):
    knobs = Knobs(driver := Driver(int, start=33.4), CONFIG, [ONE])
    with knobs.borrowed(store, store.new_id(), None, (told := []).append):
        knobs.turn({ONE: {"ns": 30.0}})
    assert driver.values[str(ONE)] == {"ns": 33} and not store.journal.exists()
    assert told[0].endswith("need a rerun: q0-q1")
    assert qspe.load(store.root).rows("gates")[0]["status"] == "failed"


def test_a_grid_may_be_coarser_than_the_step():
    knobs = Knobs(Driver(lambda value: 4 * (value // 4), start=28), CONFIG, [ONE])
    found = [knobs.turn({ONE: {"ns": wanted}})[ONE]["ns"] for wanted in (29.0, 31.0, 28.7, 25.0)]
    assert found == [32, 32, 28, 24]


def killed(store, driver):
    knobs = Knobs(driver, CONFIG, [ONE, OTHER])
    (borrowing := knobs.borrowed(store, store.new_id(), None, pytest.fail)).__enter__()
    knobs.turn({ONE: {"ns": 30.0}, OTHER: {"ns": 31.0}})
    return borrowing


def test_a_pulse_that_was_mended_after_a_kill_stays_and_has_no_values(store):
    _alive = killed(store, driver := Driver())
    driver.values[str(ONE)] = {"ns": 29.9}
    assert restore_knobs(store, driver, DriverThread(), 1).endswith("need a rerun: q0-q1")
    assert driver.values == {"q0-q1": {"ns": 29.9}, "q2-q3": {"ns": 33}}
    rows = qspe.load(store.root).rows("gates")
    assert [row["status"] for row in rows] == ["failed", "ok", "ok", "ok"]
    ended = [row["phases_valid_until"] < row["valid_until"] for row in rows[1:]]
    assert ended == [True, True, False]


def test_the_journal_of_format_2_is_still_undone(store):
    _alive = killed(store, driver := Driver())
    record = json.loads(store.journal.read_text())
    later = ("slack", "ours", "checksum")
    files.write_record(store.journal, {k: x for k, x in record.items() if k not in later})
    restore_knobs(store, driver, DriverThread(), 1)
    assert driver.values == Driver().values


def test_a_kill_between_the_two_pointers_is_no_damage(store):
    _alive = killed(store, driver := Driver())
    behind = store.pointer.read_bytes()
    restore_knobs(store, driver, DriverThread(), 1)
    store.pointer.write_bytes(behind)
    assert store.pointer.read_text().strip() != store.current().name and not find_damage(store)
