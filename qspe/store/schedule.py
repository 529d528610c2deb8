"""The schedule that a store is served on, and whether its sweeps came."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from qspe.errors import QspeError, UsageError
from qspe.store import files
from qspe.store.layout import Store, is_held
from qspe.store.runs import measuring_runs

#: After an outage, the nights that were missed must not take the day's device time.
MAX_LATENESS = timedelta(hours=4)
#: How long a service that is idle may take to start a sweep.
_START = timedelta(minutes=5)
#: A refresh is not made this late, nor this soon before a sweep.
_NEAR = timedelta(minutes=15)


@dataclass(frozen=True)
class Served:
    """`since` is when this schedule was first served."""

    cron: str
    timezone: str
    since: datetime

    def after(self, time: datetime) -> Iterator[datetime]:
        return CronSim(self.cron, time.astimezone(ZoneInfo(self.timezone)))

    def last_before(self, time: datetime) -> datetime | None:
        local = time.astimezone(ZoneInfo(self.timezone))
        due = next(CronSim(self.cron, local, reverse=True), None)
        return due if due and due > self.since else None


def check_cron(cron: str, timezone: str, key: str = "cron") -> None:
    if len(cron.split()) != 5:  # Programs differ on whether the seconds come first or last.
        raise UsageError(
            f"schedule.{key}: {cron!r} has seconds; "
            "give only the five fields minute, hour, day, month and weekday"
        )
    try:
        next(Served(cron, timezone, now := datetime.now(UTC)).after(now))
    except (CronSimError, StopIteration) as error:
        cause = f" ({error})" if str(error) else ""
        raise UsageError(f"schedule.{key}: {cron!r} is not valid, or never fires{cause}") from None


def served(store: Store) -> Served | None:
    if not store.schedule.exists():
        return None
    record = files.read_record(store.schedule)
    try:
        return Served(record["cron"], record["timezone"], datetime.fromisoformat(record["since"]))
    except (KeyError, TypeError, ValueError):
        raise QspeError(f"{store.schedule} is damaged") from None


def begin_serving(store: Store, cron: str, timezone: str) -> Served:
    """The record outlives the service, so that a night without one is noticed."""
    new = Served(cron, timezone, datetime.now(UTC))
    with suppress(QspeError):
        if (
            (old := served(store))
            and (old.cron, old.timezone) == (cron, timezone)
            and old.since < new.since
        ):
            return old
    files.write_record(store.schedule, asdict(new))
    return new


def sweep_since(store: Store, due: datetime) -> str | None:
    """The last whole sweep, if it was under way at that time or came later."""
    for run in measuring_runs(store, failures=False):
        if run["command"] == "sweep" and not run.get("pairs") and run["status"] != "interrupted":
            now = datetime.now(UTC)
            end = datetime.fromisoformat(run["finished_at"]) if "finished_at" in run else now
            return run["run_id"] if due <= end <= now else None
    return None


def against_a_refresh(store: Store, due: datetime) -> str | None:
    """Why a refresh that was due then should give way, if it should."""
    now, schedule = datetime.now(UTC), served(store)
    if not store.current():
        return "Nothing has been swept yet."
    if now - due > _NEAR:
        return "This run is too late."
    if store.is_locked():
        return "Another run has the device."
    sweep = schedule and schedule.last_before(now + _NEAR)
    if sweep and now - sweep < MAX_LATENESS and not _was_tried(store, sweep):
        return f"The sweep that is due at {sweep:%H:%M %Z} goes first."
    if made := sweep_since(store, due):
        return f"Run {made} has swept the chip since this one was due."
    return None


def _was_tried(store: Store, due: datetime) -> bool:
    """A sweep that failed is not made again, so nothing waits for it."""
    first = f"{due.astimezone(UTC):%Y%m%dT%H%M%S}"
    since = takewhile(lambda run: run["run_id"] >= first, measuring_runs(store))
    return any(run["command"] == "sweep" for run in since) or bool(sweep_since(store, due))


def missed(store: Store) -> datetime | None:
    """The last time at which a sweep was due, if none came and none is about to."""
    if not (schedule := served(store)):
        return None
    patience = timedelta()
    if is_held(store.serving):
        patience = MAX_LATENESS if store.is_locked() else _START
    due = schedule.last_before(datetime.now(UTC) - patience)
    return due if due and not sweep_since(store, due) else None
