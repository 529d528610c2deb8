"""The trends in words, for the terminal and for the report."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

from qspe.schemas.records import Row

_MOST_DRIFTS, _MOST_GAINS = 5, 12
_DAY_SECONDS = 86_400


class Answer(NamedTuple):
    """A table, which may have no lines, and the sentences under it."""

    question: str
    header: Sequence[str]
    lines: list[list[str]]
    notes: list[str]


def answers(found: Row) -> list[Answer]:
    """From `trends_of`."""
    return [
        *_drifts(found["pairs"], found["qubits"]),
        _refresh(found["refresh"], bool(found["pairs"])),
        _gains(found["gains"]),
        _costs(found["costs"]),
    ]


def duration(hours: float) -> str:
    for unit, size, least in (("days", 24, 48), ("h", 1, 1), ("min", 1 / 60, 1 / 60)):
        if hours >= least:
            return f"{hours / size:.{int(hours < 10 * size)}f} {unit}".replace(".0 ", " ")
    return f"{hours * 3600:.2g} s"


def _drifts(pairs: Sequence[Row], qubits: Sequence[Row]) -> list[Answer]:
    def steps(row: Row) -> list[str]:
        return [f"{row['step']:.4f}", duration(row["step_hours"])]

    if not pairs:
        return [Answer("Which pairs drift most?", (), [], ["No pair was measured twice."])]
    pairs, qubits = ([row for row in rows if row["step"]] for rows in (pairs, qubits))
    header = "pair", "step", "measured every", "largest change", "θ moved", "φ moved"
    lines = [
        [row["pair"], *steps(row), f"{row['largest_step']:.4f}"]
        + [_number(row[f"{angle}_change"], "+.4f") for angle in ("theta", "phi")]
        for row in pairs[:_MOST_DRIFTS]
    ]
    note = "In rad a gate. A step is a qubit's RMS change of phase, beyond the error bars."
    none = ["None, beyond the error bars."]
    own = [[row["qubit"], *steps(row)] for row in qubits[:_MOST_DRIFTS]]
    return [
        Answer("Which pairs drift most?", header, lines, [note] if lines else none),
        Answer("Which qubits drift most?", ("qubit", *header[1:3]), own, none * (not own)),
    ]


def _refresh(rows: Sequence[Row], was_repeated: bool) -> Answer:
    lines = [
        [f"{row['error']:.1e}", "out of reach: a refresh takes longer", ""]
        if (row["seconds_a_day"] or 0) > _DAY_SECONDS
        else [
            f"{row['error']:.1e}",
            duration(row["hours"]) + " *" * row["extrapolated"],
            _number(row["seconds_a_day"], ",.0f"),
        ]
        for row in rows
    ]
    notes = ["* The store has no measurements that far apart; a random walk is assumed."]
    notes *= any("*" in line[1] for line in lines)
    if not rows:
        notes = ["No drift stands clear of the error bars." if was_repeated else "Not known yet."]
    header = "mean error a gate from drift", "refresh every", "device seconds a day"
    header = *header[:2], header[2] * any(line[2] for line in lines)
    return Answer("How often does the chip need a refresh?", header, lines, notes)


def _gains(rows: Sequence[Row]) -> Answer:
    lines = []
    for _, group in groupby(rows, key=lambda row: row["run_id"]):
        first, *_ = own = list(group)
        tally = Counter(row["outcome"] for row in own)
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in tally.items())
        pairs = f"{first['pair']} {first['outcome']}" if len(own) == 1 else outcomes
        lines.append([f"{first['started_at']:%F %R}", first["command"], pairs, gain_in_words(own)])
    # Applies may come every hour, and must not crowd the retunes out.
    shown = [
        line
        for command in ("retune", "apply")
        for line in [line for line in lines if line[1] == command][-_MOST_GAINS // 2 :]
    ]
    notes = [f"Earlier ones, which `qspe trends --json` has: {len(lines) - len(shown)}."]
    notes = notes * (len(lines) > len(shown)) if rows else ["There was neither."]
    header = "when (UTC)", "command", "pairs", "mean error of what it mends"
    return Answer("What did each retune and apply gain?", header, sorted(shown), notes)


def gain_in_words(rows: Sequence[Row]) -> str:
    errors = [(row["error_before"], row["error_after"]) for row in rows]
    if not (known := [each for each in errors if None not in each]):
        return "not measured"
    before, after = map(fmean, zip(*known, strict=True))
    return f"{before:.1e}, unchanged" if before == after else f"{before:.1e} → {after:.1e}"


def _costs(rows: Sequence[Row]) -> Answer:
    header = "command", "runs", "jobs", "shots", "seconds"
    total = {key: sum(row[key] for row in rows) for key in (*header[1:], "untimed_runs")}
    lines = [
        [row["command"], *(_cost(row, key) for key in header[1:])]
        for row in [*rows, *[total | {"command": "all"}] * (len(rows) > 1)]
    ]
    notes = [f"Runs that did not record their jobs and seconds: {total['untimed_runs']}."]
    notes = notes * bool(total["untimed_runs"]) if rows else ["No run used the device."]
    return Answer("What did it cost in device time?", header, lines, notes)


def _cost(row: Row, key: str) -> str:
    is_unknown = key in ("jobs", "seconds") and row["untimed_runs"] == row["runs"]
    return "unknown" if is_unknown else f"{row[key]:,.{int(key == 'seconds')}f}"


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
