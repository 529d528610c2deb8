"""When a pair's values were measured, and until when they hold."""

from datetime import UTC, datetime

from qspe.experiments import Table
from qspe.schemas.records import Row

#: The parts of a row that have an age of their own, by their columns' prefix.
_PARTS = {"": "Values", "phases_": "Phases", "timing_": "Timing"}


def ages(row: Row) -> list[Row]:
    """Of the row, and of each part whose times read differently, to the minute."""
    now, found = datetime.now(UTC), dict[str, Row]()
    for prefix, name in _PARTS.items():
        start, end = row.get(f"{prefix}measured_at"), row.get(f"{prefix}valid_until")
        if start and end:
            age = {"name": name, "measured": start, "until": end, "expired": end < now}
            found.setdefault(f"{start:%F %R} {end:%F %R} {end < now}", age)
    return list(found.values())


def own_times(table: Table, row: Row) -> dict[str, datetime]:
    """Of the map's quantities that were not measured when the row was."""
    if not row["measured_at"]:
        return {}
    times = {q.key: view.time_of(row, q.key) for view in table.displays for q in view.mapped}
    return {key: time for key, time in times.items() if time != row["measured_at"]}
