"""Kills a publishing process at every write, and at random times. Run as a program, with a folder.

It forks, so it must not share a process with the tests' threads.
"""

import errno
import gc
import itertools
import os
import random
import re
import shutil
import signal
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq

import qspe
from qspe.store import edits, upkeep
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe_core import Angles
from tests.stores import publish_angles

WRITES = {"os.rename", "os.symlink", "os.mkdir", "os.remove", "os.rmdir"}


def publish(path, theta):
    publish_angles(path, dict.fromkeys(["q0-q1", "q1-q2"], Angles(theta)))


def state(path):
    """The one θ that the whole store shows, if nothing in it is damaged."""
    assert not upkeep.find_damage(Store(path))
    (theta,) = {row["theta"] for row in qspe.load(path).rows("gates")}
    assert pq.ParquetFile(path / "current" / "gates.parquet").read()["theta"][0].as_py() == theta
    assert read_history(Store(path))["theta"][-1].as_py() == theta
    return theta


def remains(path, base):
    """What a fault has left: each entry, and whether it is empty, as in `base`, or new."""
    known = {folder.name for folder in (base / "snapshots").iterdir()}

    def content(entry):
        if entry.is_symlink():
            return entry.readlink()
        return entry.read_bytes() if entry.is_file() else None

    def line(entry):
        name, held = entry.relative_to(path), content(entry)
        text = f"{name} {bool(held)} {held == content(base / name)}"
        return re.sub(r"\d{8}T\d{6}Z-\w{4}", lambda m: m[0] if m[0] in known else "new", text)

    return frozenset(map(line, path.rglob("*")))


def in_a_child(work):
    if pid := os.fork():
        return pid
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def fail_at(step, fault, work):
    def child():
        steps = itertools.count()

        def trip():
            if fault == "full" and next(steps) >= step:
                raise OSError(errno.ENOSPC, "No space left on device")
            if fault != "full" and next(steps) == step:
                os.kill(os.getpid(), fault)

        def audit(event, arguments):
            if event in WRITES or (event == "open" and "w" in str(arguments[1])):
                trip()

        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(audit)
        os.fsync = lambda descriptor: trip()
        work()

    return os.waitpid(in_a_child(child), 0)[1]


def at_every_write(root):
    publish(root / "base", 0.1)
    first = Store(root / "base").current().name
    publish(root / "base", 0.2)
    path, failures, recovered = root / "copy", 0, set()

    def tend():
        edits.rollback(Store(path), first)
        upkeep.prune(Store(path), datetime.now(UTC))

    works = [
        (lambda: publish(path, 0.1), fault) for fault in (signal.SIGKILL, signal.SIGINT, "full")
    ]
    for work, fault in [*works, (tend, signal.SIGKILL)]:
        seen = set()
        for step in itertools.count():
            shutil.rmtree(path, ignore_errors=True)
            shutil.copytree(root / "base", path, symlinks=True)
            if not fail_at(step, fault, work):
                break
            seen.add(state(path))
            failures += 1
            # Many faults leave the same files, such as those just before and after an fsync.
            if (left := remains(path, root / "base")) not in recovered:
                recovered.add(left)
                publish(path, 0.3)
                assert state(path) == 0.3
        assert seen == {0.1, 0.2}
    return failures


def at_random_times(root, kills):
    """A reader looks on while the writer publishes as fast as it can."""
    delays, reads = random.Random(0), 0
    for kill in range(kills):
        path = root / f"random-{kill // 10}"
        publish(path, 1.0)
        pid = in_a_child(lambda path=path: [publish(path, theta) for theta in range(2, 999)])
        end, last = time.monotonic() + delays.uniform(0, 0.08), 1.0
        while time.monotonic() < end:
            (theta,) = {row["theta"] for row in qspe.load(path).rows("gates")}
            assert theta >= last
            last, reads = theta, reads + 1
        os.kill(pid, signal.SIGKILL)
        assert os.waitpid(pid, 0)[1] == signal.SIGKILL
        assert state(path) >= last
    return reads


if __name__ == "__main__":
    folder, kills = Path(sys.argv[1]), int(sys.argv[2])
    gc.freeze()  # Or each child would copy every page that the collector looks at.
    print(f"{at_every_write(folder)} faults at writes: the store is whole after each")
    print(f"{kills} kills at random times, with {at_random_times(folder, kills)} reads: the same")
