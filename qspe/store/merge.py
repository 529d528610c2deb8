"""How a run's rows change the chip's state."""

from collections.abc import Iterable

from qspe.schemas.tables import NAME_COLUMNS, VERDICT_COLUMNS, Row
from qspe_core.pairs import Pair


def if_trusted(row: Row) -> Row:
    """A failed row keeps its name and verdict alone, so that no untrusted number is stored."""
    return _without_values(row) if row["status"] == "failed" else row


def _without_values(row: Row) -> Row:
    return {column: row.get(column) for column in (*NAME_COLUMNS, *VERDICT_COLUMNS)}


def merge(previous: Iterable[Row], attempts: Iterable[Row]) -> list[Row]:
    """The next snapshot's rows. A failed attempt leaves the last trusted values, as stale."""
    rows = {row["pair"]: row for row in previous}
    for attempt in attempts:
        old = rows.get(attempt["pair"], {})
        if attempt["status"] == "failed" and old.get("measured_at"):
            attempt = old | _without_values(attempt) | {"status": "stale"}
        rows[attempt["pair"]] = attempt
    return sorted(rows.values(), key=lambda row: Pair(row["qubit_a"], row["qubit_b"]))
