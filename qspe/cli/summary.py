"""A table of pairs in a few lines: how many have each status, and the worst."""

from collections import Counter
from collections.abc import Sequence

from qspe.cli.terminal import say, say_table
from qspe.experiments import Experiment
from qspe.schemas.records import Row
from qspe.schemas.results import STATUSES


def say_summary(experiment: Experiment, rows: Sequence[Row], most: int | None = None) -> None:
    tally = Counter(row["status"] for row in rows)
    statuses = ", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status])
    if rows:
        say(f"{len(rows)} {experiment.noun}{'s' * (len(rows) != 1)}: {statuses}")
    if listed := experiment.worth_listing(rows):
        lines = [
            [row["pair"], _status(row), experiment.headline(row)[1], " ".join(row["reasons"])]
            for row in listed[:most]
        ]
        say()
        say_table(["pair", "status", experiment.headline(listed[0])[0], "reasons"], lines)
        if len(listed) > len(lines):
            say(f"  and {len(listed) - len(lines)} more; `qspe report` shows them all")
        say()
    for note in experiment.notes(rows):
        say(note)


def _status(row: Row) -> str:
    return row["status"] + ", acknowledged" * bool(row.get("acknowledged"))
