"""A table of pairs in a few lines: how many have each status, and the worst."""

from collections import Counter
from collections.abc import Sequence

from qspe.cli.terminal import say, say_table
from qspe.schemas.tables import STATUSES, Row
from qspe_core.gates import NOMINAL

_URGENCY = ("failed", "stale", "flagged")


def say_pairs(rows: Sequence[Row], most: int | None = None) -> None:
    tally = Counter(row["status"] for row in rows)
    statuses = ", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status])
    say(f"{len(rows)} pair{'s' * (len(rows) != 1)}: {statuses}")
    bad = sorted((row for row in rows if row["status"] in _URGENCY), key=_badness)
    if bad:
        say()
        say_table(
            ["pair", "status", "θ", "reasons"],
            [[r["pair"], r["status"], _theta(r), " ".join(r["reasons"])] for r in bad[:most]],
        )
        if most and len(bad) > most:
            say(f"  and {len(bad) - most} more")
        say()


def _badness(row: Row) -> tuple[int, float]:
    """By status, and then by the coherent error that Z rotations cannot remove."""
    if row.get("theta") is None:
        return _URGENCY.index(row["status"]), 0.0
    nominal = NOMINAL[row["gate"]]
    error = (row["theta"] - nominal.theta) ** 2 + (row["phi"] - nominal.phi) ** 2 / 8
    return _URGENCY.index(row["status"]), -error - row["depolarizing_rate"] * 15 / 8


def _theta(row: Row) -> str:
    return "" if row.get("theta") is None else f"{row['theta']:.5f} ± {row['theta_std']:.5f}"
