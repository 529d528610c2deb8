"""A table of pairs in a few lines: how many have each status, and the worst."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from qspe.cli.terminal import say, say_table
from qspe.experiments import GATES
from qspe.experiments.display import Display
from qspe.schemas.records import Row
from qspe.schemas.results import STATUSES
from qspe_core.gates import SYMBOLS


def say_summary(display: Display, rows: Sequence[Row], most: int | None = None) -> None:
    tally = Counter(row["status"] for row in rows)
    statuses = ", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status])
    if rows:
        say(f"{len(rows)} {display.noun}{'s' * (len(rows) != 1)}: {statuses}")
    if listed := display.worth_listing(rows):
        lines = [
            [row["pair"], _status(row), display.headline(row)[1], " ".join(row["reasons"])]
            for row in listed[:most]
        ]
        say()
        say_table(["pair", "status", display.headline(listed[0])[0], "reasons"], lines)
        if len(listed) > len(lines):
            say(f"  and {len(listed) - len(lines)} more; `qspe report` shows them all")
        say()
    for note in display.notes(rows):
        say(note)


def say_phase_changes(before: Sequence[Row], after: Sequence[Row]) -> None:
    """How far a refresh moved ζ and γ."""
    old = {row["pair"]: row for row in before}
    changes = [
        (abs(change.size), change, f"{SYMBOLS[name]} of {row['pair']}")
        for row in after
        if row["phases_measured_at"] != old.get(row["pair"], row)["phases_measured_at"]
        for name, change in GATES.display.changes(old[row["pair"]], row).items()
        if name in ("zeta", "gamma") and change.size
    ]
    if changes:
        usual, (_, most, which) = median(size for size, *_ in changes), max(changes)
        say(f"Moved:  {usual:.4f} rad (median); most {which}, by {most.size:+.4f} ± {most.std:.4f}")


def _status(row: Row) -> str:
    return row["status"] + ", acknowledged" * bool(row.get("acknowledged"))
