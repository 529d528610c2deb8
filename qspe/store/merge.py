"""How a run's rows change the chip's state."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from math import hypot, isnan

from qspe.experiments import EXPERIMENTS
from qspe.schemas.records import Flag, Row, columns
from qspe.schemas.results import BAD, Name, Verdict
from qspe_core.pairs import Pair

#: A flagged figure that grows by this factor is news.
_WORSE = 1.25


def _flags() -> list[tuple[str, Flag]]:
    """The columns that have a limit."""
    every = (each for experiment in EXPERIMENTS.values() for each in experiment.columns)
    return [(each.name, each.flag) for each in every if each.flag]


def if_trusted(row: Row) -> Row:
    """A failed row keeps its name and verdict alone, and what was not measured is null."""
    kept = without_values(row) if row["status"] == "failed" else row
    return {k: None if isinstance(v, float) and isnan(v) else v for k, v in kept.items()}


def without_values(row: Row) -> Row:
    return {each.name: row.get(each.name) for each in columns(Name, Verdict)}


def merge(
    previous: Iterable[Row],
    attempts: Iterable[Row],
    before_stale: Mapping[str, Sequence[str]] | None = None,
) -> list[Row]:
    """The next snapshot's rows. A failed attempt leaves the last trusted values, as stale.

    `before_stale` has the codes that each stale pair's values had, which its row no longer shows.
    """
    rows = {row["pair"]: row for row in previous}
    for attempt in attempts:
        old = rows.get(attempt["pair"], {})
        if is_superseded(attempt, old) or attempt["status"] == old.get("status") == "retired":
            continue
        if old.get("gate") != attempt.get("gate"):  # Another gate's values say nothing of this one.
            rows[attempt["pair"]] = attempt
            continue
        if attempt["status"] == "failed" and old.get("measured_at"):
            attempt = old | without_values(attempt) | {"status": "stale"}
        elif attempt["status"] in ("ok", "flagged"):
            codes = (before_stale or {}).get(attempt["pair"], old.get("reason_codes", ()))
            attempt = _with_unchecked_flags(attempt, codes)
        is_new = attempt.get("run_id") != old.get("run_id")  # A refresh settles this itself.
        if attempt["status"] == "flagged" and old.get("acknowledged") and is_new:
            attempt = attempt | {"acknowledged": not _has_new_reasons(attempt, old)}
        rows[attempt["pair"]] = attempt
    return sorted(rows.values(), key=lambda row: Pair(row["qubit_a"], row["qubit_b"]))


def _with_unchecked_flags(attempt: Row, old_codes: Sequence[str]) -> Row:
    """Counts that cannot see a figure cannot clear its flag."""
    kept = {
        code: f"{name} was out of limits when it was last measured."
        for column, (code, name, _) in _flags()
        if code in old_codes and code not in attempt["reason_codes"] and attempt.get(column) is None
    }
    if not kept:
        return attempt
    return attempt | {
        "status": "flagged",
        "reasons": [*attempt["reasons"], *kept.values()],
        "reason_codes": [*attempt["reason_codes"], *kept],
    }


def is_superseded(attempt: Row, current: Row) -> bool:
    """Whether the pair was tried, retired or invalidated after these counts were taken.

    A time that is still to come is from a wrong clock, and must not hold new values back.
    """
    times = attempt.get("attempted_at"), current.get("attempted_at")
    return (
        times[0] is not None and times[1] is not None and times[0] < times[1] <= datetime.now(UTC)
    )


def newly_bad(before: Iterable[Row], after: Iterable[Row]) -> list[Row]:
    """A pair that stays untrusted is no news, whatever its reasons."""
    old = {row["pair"]: row for row in before}
    untrusted = {pair for pair, row in old.items() if row["status"] in ("failed", "stale")}
    return [
        row
        for row in after
        if row["status"] in BAD and row != old.get(row["pair"])
        if row["status"] == "flagged" or row["pair"] not in untrusted
        if _has_new_reasons(row, old.get(row["pair"], {}))
    ]


def _has_new_reasons(row: Row, old: Row) -> bool:
    """A second jump is news even after a first, and so is a figure that has clearly worsened."""
    known = set(old.get("reason_codes", ()))
    if row.get("run_id") != old.get("run_id"):  # Else a refresh has only kept that flag.
        known -= {"jump"}
    known -= {f.code for column, f in _flags() if not f.watched and _has_worsened(column, row, old)}
    return bool(set(row["reason_codes"]) - known)


def _has_worsened(column: str, row: Row, old: Row) -> bool:
    if row.get(column) is None or old.get(column) is None:
        return False
    std = hypot(*(side.get(f"{column}_std") or 0 for side in (row, old)))
    return abs(row[column]) > _WORSE * abs(old[column]) + 3 * std
