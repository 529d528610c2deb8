"""What `qspe retune` prints of the knobs."""

from itertools import groupby
from math import floor, inf, log10

from qspe.cli.terminal import say, say_table
from qspe.schemas.records import Row


def say_knobs(rows: list[Row]) -> None:
    """From the rows of `knobs.parquet`."""
    lines, reasons = [], []
    for pair, group in groupby(rows, key=lambda row: row["pair"]):
        first, *rest = group
        errors = (f"{x:.1e}" for name in ("error_before", "error_after") if (x := first[name]))
        lines.append([pair, first["outcome"], " → ".join(errors), *_knob(first)])
        lines += [["", "", "", *_knob(row)] for row in rest]
        if first["outcome"] in ("restored", "untouched"):
            reasons.append(f"{pair} has its old values. {first['reason']}")
    say()
    say_table(["pair", "outcome", "error", "knob", "old", "best"], lines)
    say()
    for reason in reasons:
        say(reason)
    if any(row["outcome"] == "proposed" for row in rows):
        say("This was a dry run: every pair has its old values again.")


def _knob(row: Row) -> list[str]:
    best, std = "", row["proposed_std"]
    if row["proposed"] is not None:
        digits = 1 - floor(log10(std)) if 0 < std < inf else 12  # Those of its error.
        best = f"{round(row['proposed'], digits):.12g} ± {std:.2g}"
    return [row["knob"], f"{row['old']:.6g}", best]
