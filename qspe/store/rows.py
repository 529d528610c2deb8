"""Putting a table's rows together from what the steps of a run found."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from qspe.schemas.tables import Row
from qspe.store.runs import OpenRun
from qspe_core.counts import Counts
from qspe_core.pairs import Pair


def attempt_rows(
    run: OpenRun, counts: Counts, valid_hours: float, parts: Iterable[Row]
) -> list[Row]:
    """A row for each measured pair: its name and origin, joined with the parts that name it."""
    rows = {}
    for pair in sorted(counts):
        now = datetime.now(UTC)
        # The first counts' time, so that values never look newer than a retune that they span.
        time = min((count.time for count in counts[pair] if count.time), default=now)
        rows[str(pair)] = _name(run, pair) | {
            "run_id": run.id,
            "measured_at": time,
            "attempted_at": time,
            "valid_until": time + timedelta(hours=valid_hours),
            "shots": sum(count.shots for count in counts[pair]),
        }
    for part in parts:
        rows[part["pair"]] |= part
    return list(rows.values())


def retired_rows(run: OpenRun, pairs: Iterable[Pair]) -> list[Row]:
    return [_name(run, pair) | retirement() for pair in pairs]


def retirement() -> Row:
    return {
        "status": "retired",
        "reasons": ["The configuration excludes it."],
        "reason_codes": ["excluded"],
        "attempted_at": datetime.now(UTC),
        "acknowledged": False,
    }


def _name(run: OpenRun, pair: Pair) -> Row:
    return {
        "pair": str(pair),
        "qubit_a": pair.a,
        "qubit_b": pair.b,
        **vars(run.owner),
        "acknowledged": False,
    }
