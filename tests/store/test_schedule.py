"""Nights that came, did not come, or came by a wrong clock."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from filelock import FileLock

import qspe
from qspe.cli.queries import runs_command
from qspe.cli.status import run_notes, status_command
from qspe.errors import UsageError
from qspe.store import files, layout, schedule
from qspe.store.layout import Owner, Store
from qspe.store.runs import RunWriter, record_failure
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from tests.stores import publish_angles

GATE, OWNER = {"q0-q1": Angles(0.01)}, Owner("fridge", "cz", False)


def empty_sweep(store, **provenance):
    run = RunWriter(store, OWNER, {"command": "sweep"} | provenance)
    run.begin()
    run.finish({}, [])
    run.close()
    return run.id


@pytest.mark.parametrize(
    "cron", ["0 0 2 * * *", "0 0 2 * * 1", "0 2 31 2 *", "0 2 30,31 2,2 *", "61 * * * *"]
)
def test_a_schedule_that_would_misfire_is_refused(cron):
    with pytest.raises(UsageError, match=r"schedule\.cron"):
        schedule.check_cron(cron, "UTC")


def test_the_next_times_follow_the_zone():
    start = datetime(2027, 3, 27, tzinfo=UTC)
    times = schedule.Served("30 4 * * *", "Europe/Berlin", start).after(start)
    assert [f"{next(times).astimezone(UTC):%d %H:%M}" for _ in range(2)] == ["27 03:30", "28 02:30"]


def test_a_night_that_never_ran_needs_attention(tmp_path):
    store = Store(tmp_path)
    publish_angles(tmp_path, GATE)
    first = schedule.begin_serving(store, "* * * * *", "UTC")
    assert schedule.begin_serving(store, "* * * * *", "UTC") == first
    assert first.last_before(first.since) is None
    files.write_record(store.schedule, vars(first) | {"since": first.since - timedelta(minutes=3)})
    empty_sweep(store, pairs={"gates": ["q0-q1"]})
    with pytest.raises(qspe.QspeError, match=r"was due at .* has not run\. Start `qspe serve`"):
        status_command(tmp_path, False, check=True)
    with FileLock(store.serving):
        assert not schedule.missed(store)  # It has a few minutes to start.
    made = empty_sweep(store)
    assert schedule.sweep_since(store, first.since) == made
    assert not schedule.sweep_since(store, datetime.now(UTC) + timedelta(seconds=1))


def test_a_run_that_could_not_start_is_listed_until_one_works(tmp_path, capsys):
    store = Store(tmp_path)
    publish_angles(tmp_path, GATE)
    record_failure(store, "sweep", None, "cannot import mylab")
    empty_sweep(store, pairs={"gates": ["q0-q1"]})
    with pytest.raises(qspe.QspeError, match="failed: cannot import mylab"):
        status_command(tmp_path, False, check=True)
    capsys.readouterr()
    runs_command(tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out)[1]["error"] == "cannot import mylab"
    empty_sweep(store)
    assert not run_notes(store, []) + find_damage(store)


def test_a_reader_who_may_not_write_sees_that_a_run_is_under_way(tmp_path):
    code = """
import os, sys
from qspe.store.layout import Store
import fcntl
os.chdir(sys.argv[1])
if not os.getuid():
    os.setuid(65534)
print(Store(".").is_locked())"""
    tmp_path.chmod(0o755)
    with Store(tmp_path).locked(OWNER):
        (tmp_path / ".lock").chmod(0o444)
        assert (
            subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "True\n"
        )
    assert not Store(tmp_path).is_locked()


def test_a_clock_that_once_ran_ahead_holds_nothing_back(tmp_path, monkeypatch):
    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=1)

    with monkeypatch.context() as patch:
        patch.setattr(layout, "datetime", Tomorrow)
        publish_angles(tmp_path, GATE, hours_ago=-24)
    with pytest.raises(qspe.QspeError, match="dated in the future"):
        status_command(tmp_path, False, check=True)
    folder, _ = publish_angles(tmp_path, {"q0-q1": Angles(0.02)})
    assert (qspe.load(tmp_path).gates["theta"][0], Store(tmp_path).find_run(None)) == (0.02, folder)
    status_command(tmp_path, False, check=True)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_readers_exit_cleanly(tmp_path):
    publish_angles(tmp_path, GATE)
    command = [sys.executable, "-m", "benchmarks.exits", tmp_path, "40"]
    assert subprocess.check_output(command, text=True).startswith("40 of 40 exits are clean")
