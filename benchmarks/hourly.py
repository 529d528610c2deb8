"""Queries of a store with a year of hourly refreshes, against one with its nightly sweeps alone."""

import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pyarrow as pa

import qspe
from benchmarks.year import query_seconds
from qspe.store import files
from qspe.store.history import update_history
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage, prune
from qspe_core import Angles
from tests.stores import publish_angles


def filled(folder, pairs, days, runs_a_day):
    """The folders are written directly, and the caches are then made as after their loss."""
    names = [f"q{k}-q{k + 1}" for k in range(pairs)]
    publish_angles(folder, dict.fromkeys(names, Angles(0.01, 0, 0, 0, np.pi)))
    store, start = Store(folder), datetime.now(UTC) + timedelta(minutes=1)
    previous, random = store.current().name, np.random.default_rng(0)
    table = files.read_table(store.current(), "gates")
    for hour in range(0, 24 * days, 24 // runs_a_day):
        when, command = start + timedelta(hours=hour), "refresh" if hour % 24 else "sweep"
        moved = ["zeta", "gamma", "zeta_std", "gamma_std", "z_a", "z_b", "gate_error"]
        for column in moved + ["theta", "phi", "theta_std", "phi_std"] * (command == "sweep"):
            values = pa.array(random.uniform(0, 0.01, pairs))
            table = table.set_column(table.column_names.index(column), column, values)
        name, stamp = f"{when:%Y%m%dT%H%M%SZ}-0000", when.isoformat()
        run = {"run_id": name, "command": command, "status": "accepted", "started_at": stamp}
        files.write_folder(store.runs / name, {}, run)
        about = {
            "snapshot_id": name,
            "previous": previous,
            "command": command,
            "published_at": stamp,
        }
        files.write_folder(store.snapshots / (previous := name), {"gates": table}, about)
    store.point_to(previous)
    update_history(store)
    return store


def seconds(store):
    def of(call):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    return {
        "status": query_seconds(store, "status"),
        "history": query_seconds(store, "history", "q3-q4"),
        "load": min(of(lambda: qspe.load(store.root).gates) for _ in range(20)),
    }


def main(pairs=182, days=365):
    with TemporaryDirectory() as folder, patch("os.fsync"):
        nightly, hourly = (filled(Path(folder, str(n)), pairs, days, n) for n in (1, 24))
        few, many = seconds(nightly), seconds(hourly)
        for name in few:
            print(f"{name}: {many[name] / few[name]:.2f}× ({many[name]:.3f} s)", flush=True)
        start = time.perf_counter()
        update_history(hourly)
        print(f"The caches cost each publication {time.perf_counter() - start:.1f} s")
        _, thinned = prune(hourly, datetime.now(UTC) + timedelta(days=days - 7))
        print(f"Pruning all but a week deletes {len(thinned)}; damage: {find_damage(hourly)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
