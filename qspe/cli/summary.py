"""A table of pairs in a few lines: their statuses, the worst, and what it is all worth."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean, median

from qspe.cli.terminal import say, say_table
from qspe.experiments import GATES
from qspe.experiments.display import Display
from qspe.experiments.gates.result import OF_THE_PULSE
from qspe.schemas.records import Row
from qspe.schemas.results import BAD, STATUSES
from qspe_core.gates import SYMBOLS, idle_phase

_WORST_GATES = 5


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


def figures(view: Display, rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Headings, and each row's cells. A column that says nothing of these rows is left out."""
    names = [
        name
        for name in view.headings
        if any(name in view.known(row) and name != _idle(view, row) for row in rows)
    ]
    heads = [view.headings[name] for name in names]
    cells = [[view.concise(row, name) for name in names] for row in rows]
    if any(row.get("gate_error") for row in rows) and view is GATES.display:
        return [*heads, "error"], [
            [*own, _share(row["gate_error"])] for row, own in zip(rows, cells, strict=True)
        ]
    return heads, cells


def say_worth(rows: Sequence[Row]) -> None:
    """The gates that compensation leaves worst, and what it removes from all."""
    rows = [row for row in rows if row["status"] in ("ok", "flagged")]
    if not (worst := sorted(rows, key=lambda row: -(_left(row) or 0))[:_WORST_GATES]):
        return
    heads, cells = figures(GATES.display, worst)
    lines = [[r["pair"], *own, _share(_left(r))] for r, own in zip(worst, cells, strict=True)]
    priced = [row for row in rows if row["gate_error"] is not None]
    say(f"The {len(worst)} worst gates, in radians:" if rows[len(worst) :] else "In radians:")
    say_table(["pair", *heads, "compensated" * bool(priced)], lines)
    say()
    if priced:
        whole, removed, noise, rest = (
            fmean(row[f"{part}_error"] for row in priced)
            for part in ("gate", "compensable", "incoherent", "retune")
        )
        before, after = _share(whole), _share(whole - removed)
        change = f"leaves it at {after}" if before == after else f"lowers it to {after}"
        say(f"Error:  {before} a gate on average, and compensation {change}.")
        say(f"        Of that, {_share(noise)} is noise, and {_share(rest)} needs new pulses.")


def next_command(command: str, rows: Sequence[Row], can_measure: bool) -> tuple[str, str]:
    """And what it is for. The `rows` are those of the run's gates."""
    bad = [row for row in rows if row["status"] in BAD and not row["acknowledged"]]
    doubtful = [row for row in bad if not OF_THE_PULSE.issuperset(row["reason_codes"])]
    if command == "retune":
        return "apply", "writes the new pulses' phases into the stack, if qspe can reach that"
    if can_measure and doubtful and command != "rerun":
        return "rerun", "measures the bad pairs again, once you have mended what their reasons name"
    if command == "refresh":
        return "trends", "says how often this chip needs a refresh"
    if can_measure and (command == "apply" or not bad):
        return "prove", "tests the values on the device, and shows what compensation gains"
    return "report", "draws the chip and each pair's evidence"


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


def _idle(view: Display, row: Row) -> str | None:
    return idle_phase(row["gate"]) if view is GATES.display else None


def _left(row: Row) -> float | None:
    return row["gate_error"] and row["gate_error"] - row["compensable_error"]


def _share(error: float | None) -> str:
    return "" if error is None else f"{error:.2%}"


def _status(row: Row) -> str:
    return row["status"] + ", acknowledged" * bool(row.get("acknowledged"))
