"""A year of nights on the virtual Willow chip: false alarms, the cost of a kill, and queries."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

import qspe
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.runs import RunWriter
from tests.stores import publish

STEADY_SWEEPS = 6


def query_seconds(store, *command):
    def once():
        start = time.perf_counter()
        arguments = [sys.executable, "-m", "qspe", *command, "--store", store.root]
        subprocess.run(arguments, check=True, capture_output=True)
        return time.perf_counter() - start

    return min(once() for _ in range(5))


def fill(store, outcome, runs):
    """Publish copies of a sweep's table, with other values and times, until there are so many."""
    owner, swept = store.owner(), files.read_table(outcome.folder, "measurements").to_pylist()
    for night in range(len(store.folders(store.runs)), runs):
        with store.locked(owner):
            (run := RunWriter(store, owner, {"command": "sweep"})).begin()
            later = {"run_id": run.id, "attempted_at": datetime.now(UTC)}
            publish(store, run, [m | later | {"theta": m["theta"] + 1e-7 * night} for m in swept])


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"PREFECT_HOME": folder, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR"}
        store, alarms = Store(Path(folder, "store")), 0
        for seed in range(STEADY_SWEEPS):
            outcome = qspe.sweep(store=store.root, seed=seed)
            alarms += sum("jump" in codes for codes in outcome.gates["reason_codes"])
        print(f"False alarms in {STEADY_SWEEPS - 1} sweeps after the first: {alarms}")
        counts = pd.read_parquet(outcome.folder / "counts.parquet")
        calls = counts.groupby("time")[["n00", "n01", "n10", "n11"]].sum().sum(axis=1)
        print(f"Shots of a killed and resumed sweep: at most {1 + calls.max() / calls.sum():.3f}×")
        seconds = []
        for runs in (10, 365):
            fill(store, outcome, runs)
            seconds.append([query_seconds(store, *c) for c in (["status"], ["history", "3_6-3_7"])])
        for name, few, many in zip(("status", "history"), *seconds, strict=True):
            print(f"{name} with 365 runs against 10: {many / few:.2f}× ({many:.2f} s)")


if __name__ == "__main__":
    main()
