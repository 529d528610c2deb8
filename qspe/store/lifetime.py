"""How long measured phases hold: by the schedule, and by how fast they have drifted."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from math import sqrt
from statistics import median
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from qspe.errors import QspeError
from qspe.experiments.gates.result import has_corrections, to_reading
from qspe.experiments.phases import drifting_angles
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.history import lineage
from qspe.store.layout import Store
from qspe_core import jumps
from qspe_core.gates import nominal_angles

#: An RMS error of this in ζ and in γ costs an infidelity of 2e-3, which is half of a good gate's.
_TOLERATED = 0.05
#: Phases outlast two refreshes that fail, and never end before a job could use them.
_REFRESHES, _LEAST_HOURS = 3, 0.5
_SNAPSHOTS, _LEAST_CHANGES = 16, 3
#: The median of a normal variable's square, over its variance.
_MEDIAN_SQUARE = 0.455


def phases_end(time: datetime, config: Config, drift: float | None) -> datetime:
    """Of phases that were measured at `time`, and walk at random by `drift` in an hour."""
    limits, schedule = config.limits, config.schedule
    if limits.phases_valid_hours:
        return time + timedelta(hours=limits.phases_valid_hours)
    by_drift = max((_TOLERATED / drift) ** 2, _LEAST_HOURS) if drift else limits.valid_hours
    ends = [time + timedelta(hours=min(by_drift, limits.valid_hours))]
    if schedule.refresh_cron:
        with suppress(CronSimError):  # `qspe serve` says what is wrong with it.
            due = CronSim(schedule.refresh_cron, time.astimezone(ZoneInfo(schedule.timezone)))
            ends += islice(due, _REFRESHES - 1, _REFRESHES)
    return min(ends).astimezone(time.tzinfo)


def recent_drifts(store: Store) -> dict[str, float]:
    """Each pair's, in radians in an hour. It is a median, so that a single jump is no drift."""
    rates: dict[str, list[float]] = defaultdict(list)
    later: dict[str, tuple[datetime, Row]] = {}
    measuring = (each for each in lineage(store) if each["command"] != "prove")
    for manifest in islice(measuring, _SNAPSHOTS):
        with suppress(QspeError):  # `verify` tells of damage in the past.
            rows = files.read_table(store.snapshots / manifest["snapshot_id"], "gates").to_pylist()
            for row in filter(has_corrections, rows):
                time, pair = row["phases_measured_at"] or row["measured_at"], row["pair"]
                if pair in later and time < later[pair][0]:
                    rates[pair].append(_rate(time, row, *later[pair]))
                later[pair] = time, row
        if manifest["command"] == "apply":  # It has moved them on purpose.
            later.clear()
    return {
        pair: sqrt(max(median(own), 0) / _MEDIAN_SQUARE)
        for pair, own in rates.items()
        if len(own) >= _LEAST_CHANGES
    }


def _rate(then: datetime, old: Row, now: datetime, new: Row) -> float:
    """The squared change in an hour, beyond what the errors explain."""
    nominal, names = nominal_angles(new["gate"]), drifting_angles(new["gate"])
    change, std = jumps.change(to_reading(old, nominal), to_reading(new, nominal))
    excess = max(getattr(change, n) ** 2 - (2 * getattr(std, n)) ** 2 for n in names)
    # Between measurements that follow at once, a little jitter would pass for a fast drift.
    return excess / max((now - then) / timedelta(hours=1), _LEAST_HOURS)
