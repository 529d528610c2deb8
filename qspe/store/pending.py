"""The job that an unfinished run is waiting for, so that a resumed run can collect it."""

import time
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from qspe.store import files

_FILE = "job.json"


class SentJob(NamedTuple):
    """The `digest` is of its circuits. The run's jobs before it were `queued` so many seconds."""

    id: str
    digest: str
    sent_at: str
    queued: float


def last_job(folder: Path) -> SentJob | None:
    if not (path := folder / _FILE).exists():
        return None
    record = files.read_record(path)
    return SentJob(*(record[name] for name in SentJob._fields))


def time_in_queues(folder: Path, collected: Collection[str]) -> timedelta:
    """A job that was never collected may be waiting still."""
    if not (job := last_job(folder)):
        return timedelta()
    since = datetime.now(UTC) - datetime.fromisoformat(job.sent_at)
    return timedelta(seconds=job.queued) + since * (job.id not in collected)


class PendingJobs:
    """Without a `folder` it keeps nothing. The `earlier` job is that of the run that is resumed."""

    def __init__(
        self,
        folder: Path | None = None,
        earlier: SentJob | None = None,
        collected: Collection[str] = (),
    ) -> None:
        self._folder, self._job = folder, earlier
        self.earlier = None if earlier and earlier.id in collected else earlier
        self._queued, self._since = earlier.queued if earlier else 0.0, time.monotonic()
        self._waited = 0.0

    def note(self, job_id: str, digest: str, sent_at: str | None = None) -> None:
        now, self._since = datetime.now(UTC), time.monotonic()
        self._queued, self.earlier = self._queued + self._waited, None
        self._job = SentJob(job_id, digest, sent_at or now.isoformat(), self._queued)
        self._waited = (now - datetime.fromisoformat(self._job.sent_at)).total_seconds()
        self._since -= self._waited
        self.write()

    def waited(self, until: float) -> None:
        """The last job was in the queue up to this time, on the monotonic clock."""
        self._waited = max(until - self._since, self._waited)

    def collected(self) -> None:
        if self._job:
            self._queued, self._waited = self._queued + self._waited, 0.0
            self._job = self._job._replace(queued=self._queued)
            self.write()

    def write(self, folder: Path | None = None) -> None:
        if self._job and (folder := folder or self._folder):
            files.write_record(folder / _FILE, self._job._asdict())
