"""A table of pairs in a few lines: how many have each status, and the worst."""

from collections import Counter
from collections.abc import Sequence

from qspe.cli.terminal import say, say_table
from qspe.schemas.tables import ANGLES, BAD, STATUSES, Row
from qspe_core.compensation import needed_angles
from qspe_core.gates import SYMBOLS


def say_pairs(rows: Sequence[Row], most: int | None = None) -> None:
    bad = sorted((row for row in rows if row["status"] in BAD), key=_badness)
    _say_section(rows, "pair", "θ", [(row, _theta(row)) for row in bad], most)
    lacks = Counter(
        (row["gate"], tuple(angle for angle in ANGLES if row.get(angle) is None))
        for row in rows
        if row.get("measured_at")
    )
    for (gate, missing), count in lacks.items():
        if missing:
            say(_lack(gate, missing, count))


def _lack(gate: str, missing: Sequence[str], count: int) -> str:
    """What follows for pairs whose counts leave these angles null."""
    if missing == ("gamma", "phi"):
        return (
            f"Pairs without Ramsey circuits: {count}. Their γ and φ are null, so they cannot be "
            "compensated, and their θ assumes a typical dephasing."
        )
    names = " or ".join(SYMBOLS[angle] for angle in missing)
    unchecked = " or ".join(SYMBOLS[angle] for angle in missing if angle in ("theta", "phi"))
    verb = "cannot" if set(missing).intersection(needed_angles(gate)) else "can still"
    return (
        f"Pairs whose circuits do not determine {names}: {count}. They {verb} be compensated."
        + f" No limit on {unchecked} was checked." * bool(unchecked)
    )


def say_crosstalk(rows: Sequence[Row], most: int | None = None) -> None:
    measured = [row for row in rows if row["status"] != "retired"]
    measured.sort(key=lambda row: (row["status"] == "ok", -(row.get("coupling_hz") or 0)))
    lines = [(row, _coupling(row)) for row in measured]
    _say_section(rows, "crosstalk pair", "coupling", lines, most)


def _say_section(
    rows: Sequence[Row], noun: str, quantity: str, lines: list[tuple[Row, str]], most: int | None
) -> None:
    tally = Counter(row["status"] for row in rows)
    statuses = ", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status])
    if rows:
        say(f"{len(rows)} {noun}{'s' * (len(rows) != 1)}: {statuses}")
    if lines:
        say()
        say_table(
            ["pair", "status", quantity, "reasons"],
            [[r["pair"], _status(r), value, " ".join(r["reasons"])] for r, value in lines[:most]],
        )
        if most and len(lines) > most:
            say(f"  and {len(lines) - most} more; `qspe report` shows them all")
        say()


def _badness(row: Row) -> tuple[int, float]:
    return BAD.index(row["status"]), -(row.get("gate_error") or 0)


def _status(row: Row) -> str:
    return row["status"] + ", acknowledged" * bool(row.get("acknowledged"))


def _theta(row: Row) -> str:
    if row.get("theta") is None:
        return "not determined" if row.get("measured_at") else ""
    return f"{row['theta']:.5f} ± {row['theta_std']:.5f}"


def _coupling(row: Row) -> str:
    if row.get("coupling_hz") is None:
        return ""
    value = f"{row['coupling_hz'] / 1e3:.1f} ± {row['coupling_hz_std'] / 1e3:.1f} kHz"
    return value + ", consistent with zero" * row["consistent_with_zero"]
