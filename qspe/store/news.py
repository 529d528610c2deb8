"""Which bad rows people have yet to hear of."""

from collections.abc import Iterable
from math import hypot

from qspe.experiments import Table
from qspe.schemas.records import Row
from qspe.schemas.results import BAD

#: A flagged figure that grows by this factor is news.
_WORSE = 1.25


def newly_bad(table: Table, before: Iterable[Row], after: Iterable[Row]) -> list[Row]:
    """A pair that stays untrusted is no news, whatever its reasons."""
    old = {row["pair"]: row for row in before}
    untrusted = {pair for pair, row in old.items() if row["status"] in ("failed", "stale")}
    return [
        row
        for row in after
        if row["status"] in BAD and row != old.get(row["pair"])
        if row["status"] == "flagged" or row["pair"] not in untrusted
        if _has_new_reasons(table, row, old.get(row["pair"], {}))
    ]


def _has_new_reasons(table: Table, row: Row, old: Row) -> bool:
    """A second jump is news even after a first, and so is a figure that has clearly worsened."""
    known = {c for c in old.get("reason_codes", ()) if not has_worsened(table, c, row, old)}
    if row.get("run_id") != old.get("run_id"):  # Else a refresh has only kept that flag.
        known -= {"jump"}
    return bool(set(row["reason_codes"]) - known)


def has_worsened(table: Table, code: str, new: Row, old: Row) -> bool:
    """Whether a figure with this flag has. The test for jumps tells that of the `watched` ones."""
    names = [c.name for c in table.columns if c.flag and c.flag.code == code and not c.flag.watched]
    return any(
        abs(new[name]) > _WORSE * abs(old[name]) + 3 * hypot(*stds)
        for name in names
        if new.get(name) is not None and old.get(name) is not None
        for stds in [[each.get(f"{name}_std") or 0 for each in (new, old)]]
    )
