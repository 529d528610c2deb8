"""Qubits in the terminal: those that need attention, and one qubit's past."""

from collections import Counter
from collections.abc import Sequence

from qspe.cli.terminal import say, say_table, say_wide_table
from qspe.schemas.qubits import SHOWN, shown
from qspe.schemas.records import Row
from qspe.schemas.results import STATUSES


def say_qubits(rows: Sequence[Row], most: int | None = None) -> None:
    tally, bad = Counter(row["status"] for row in rows), [row for row in rows if row["reasons"]]
    if rows:
        statuses = ", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status])
        say(f"{len(rows)} qubits: {statuses}")
    if bad:
        say()
        lines = [[row["qubit"], row["status"], " ".join(row["reasons"])] for row in bad[:most]]
        say_table(["qubit", "status", "reasons"], lines)
        if len(bad) > len(lines):
            say(f"  and {len(bad) - len(lines)} more; `qspe report` shows them all")
        say()


def say_qubit_history(rows: Sequence[Row]) -> None:
    lines = [
        [row["snapshot"], row["command"], row["status"], *(shown(row, name) for name in SHOWN)]
        for row in rows
    ]
    say_wide_table(
        ["snapshot", "command", "status", *(each.title for each in SHOWN.values())], lines
    )
