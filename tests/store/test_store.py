import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cirq
import pandas as pd
import pytest

import qspe
from qspe.store import files
from qspe.store.counts import from_table
from qspe.store.edits import invalidate, rollback
from qspe.store.history import read_history
from qspe.store.layout import Owner, Store
from qspe.store.runs import RunWriter
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.stores import publish_angles

OWNER = Owner("fridge", "cz", False)
PAIR = Pair.parse("q9_6-q10_6")
ANGLES = Angles(0.03, 0.2, -1.0, 0.1, 3.0)


def publish_one(path, angles=ANGLES):
    return publish_angles(path, {str(PAIR): angles, "q1_1-q1_2": None})


def test_counts_come_back_as_they_were_saved(tmp_path):
    folder, counts = publish_one(tmp_path)
    found = from_table(files.read_table(folder, "counts"), ["gates"])["gates"]
    assert found.keys() == counts.keys()
    for ours, theirs in zip(found[PAIR], counts[PAIR], strict=True):
        # Two π pulses give the entangler's phase only to rounding.
        assert ours.train.phase == pytest.approx(theirs.train.phase, abs=1e-12)
        assert replace(ours, setting=ours.train._replace(phase=theirs.train.phase)) == theirs


def test_fsim_is_the_same_unitary_in_either_order(tmp_path):
    publish_one(tmp_path)
    snapshot, (a, b) = qspe.load(tmp_path), PAIR.qubits
    expected = cirq.unitary(cirq.PhasedFSimGate(*ANGLES))
    for order in ((a, b), (b, a)):
        assert cirq.Circuit(snapshot.fsim(*order).on(*order)).unitary() == pytest.approx(expected)
    with pytest.raises(qspe.QspeError, match="q1_1-q1_2 is failed"):
        snapshot.fsim("q1_1", "q1_2")
    with pytest.raises(qspe.QspeError, match="no pair q0-q1"):
        snapshot.fsim(*cirq.LineQubit.range(2))


@pytest.mark.parametrize("ignore", [None, shutil.ignore_patterns("current")])
def test_a_copy_that_lost_the_link_still_works(tmp_path, ignore):
    publish_one(tmp_path / "store")
    copy = shutil.copytree(tmp_path / "store", tmp_path / "copy", ignore=ignore)
    first = qspe.load(copy)
    publish_one(copy, ANGLES._replace(theta=0.04))
    assert first.gates["theta"].max() == 0.03
    assert pd.read_parquet(copy / "current" / "gates.parquet")["theta"].max() == 0.04


def test_a_damaged_table_is_refused(tmp_path):
    publish_one(tmp_path)
    with (tmp_path / "current" / "gates.parquet").open("r+b") as file:
        file.seek(100)
        file.write(b"oops")
    with pytest.raises(qspe.QspeError, match=r"gates\.parquet is damaged"):
        qspe.load(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    publish_one(tmp_path)
    (tmp_path / "store.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(qspe.QspeError, match="format version 99"):
        qspe.load(tmp_path)


def test_a_second_writer_is_refused(tmp_path):
    with Store(tmp_path).locked(OWNER), pytest.raises(qspe.QspeError, match="another run"):
        publish_one(tmp_path)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "staging").mkdir()
    with pytest.raises(qspe.QspeError, match="holds other files"):
        publish_one(tmp_path)
    assert (tmp_path / "staging").exists()


@pytest.mark.slow
@pytest.mark.long
def test_no_crash_or_full_disk_harms_the_store(tmp_path):
    command = [sys.executable, "-W", "ignore", "-m", "tests.store.crashes", tmp_path, "20"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.split()[0]) > 100


@pytest.mark.parametrize("damage", ["change", "delete"])
def test_verify_finds_any_damaged_file(tmp_path, damage):
    publish_one(tmp_path)
    publish_one(tmp_path)
    paths = [path for path in tmp_path.rglob("[!.]*") if path.is_file()]
    assert len(paths) > 15
    for path in paths:
        whole = path.read_bytes()
        if damage == "change":
            digit = next(i for i in range(len(whole) // 3, len(whole)) if whole[i] in b"0123456789")
            path.write_bytes(whole[:digit] + bytes([whole[digit] ^ 1]) + whole[digit + 1 :])
        elif path.name in ("history.parquet", "refreshes.parquet"):
            continue  # A cache, which is rebuilt.
        else:
            path.unlink()
        assert path.name in " ".join(find_damage(Store(tmp_path))), path
        path.write_bytes(whole)
    assert not find_damage(Store(tmp_path))


def test_verify_looks_at_copies_unfinished_runs_and_old_runs(tmp_path):
    first, counts = publish_one(tmp_path / "store")
    publish_one(tmp_path / "store")
    store = Store(shutil.copytree(tmp_path / "store", tmp_path / "copy"))
    run = RunWriter(store, OWNER, {"command": "sweep"})
    run.begin()
    run.save("gates", counts)
    assert not find_damage(store)
    damaged = [store.link / "gates.parquet", run.folder / "counts-000001.parquet"]
    for path in damaged:
        path.write_text("")
    shutil.rmtree(gone := store.runs / first.name)
    assert all(str(path) in " ".join(find_damage(store)) for path in (*damaged, gone))


def test_a_rollback_brings_back_no_values_of_a_pulse_that_is_gone(tmp_path):
    first, _ = publish_angles(tmp_path, dict.fromkeys(["q0-q1", "q2-q3", "q4-q5"], ANGLES))
    invalidate(Store(tmp_path), [Pair("q0", "q1")])
    other = ANGLES._replace(theta=0.5)
    publish_angles(tmp_path, {"q2-q3": other}, own_gate="sqrt_iswap")
    publish_angles(tmp_path, {"q4-q5": other})
    with pytest.warns(UserWarning, match="a pulse that is gone: 2, such as q0-q1"):
        rollback(Store(tmp_path), first.name)
    rows = qspe.load(tmp_path).rows("gates")
    assert [(row["gate"], row["theta"]) for row in rows] == [
        ("cz", None),
        ("sqrt_iswap", None),
        ("cz", ANGLES.theta),
    ]


def test_a_rollback_is_a_new_snapshot_even_over_a_damaged_one(tmp_path):
    good, _ = publish_one(tmp_path)
    bad, _ = publish_one(tmp_path, ANGLES._replace(theta=0.5))
    (tmp_path / "current" / "gates.parquet").write_text("")
    rollback(Store(tmp_path), good.name[-12:])
    assert qspe.load(tmp_path).gates["theta"].max() == 0.03
    assert qspe.load(tmp_path).id > bad.name
    assert read_history(Store(tmp_path), [str(PAIR)])["theta"].to_pylist()[-1] == 0.03
