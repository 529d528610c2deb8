"""Where things are in a store, whose it is, and who may write."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from qspe.errors import QspeError, UsageError
from qspe.store import files


@dataclass(frozen=True)
class Owner:
    """The one device and gate whose results a store holds."""

    device: str
    gate: str
    simulated: bool

    def __str__(self) -> str:
        return f"{self.gate} on {self.device}{' (simulated)' if self.simulated else ''}"


class Store:
    """A folder of results. Without a path: `QSPE_STORE`, then ./qspe-store."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.root = Path(path or os.environ.get("QSPE_STORE") or "qspe-store").expanduser()
        self.runs, self.snapshots = self.root / "runs", self.root / "snapshots"
        # Outside runs/ and snapshots/, which other programs scan.
        self.unfinished, self.staging = self.root / "unfinished", self.root / "staging"
        self.link, self.pointer = self.root / "current", self.root / "current.txt"
        self._identity = self.root / "store.json"

    def owner(self) -> Owner | None:
        if not self._identity.exists() and not self.runs.exists():
            return None
        record = files.read_record(self._identity)
        try:
            return Owner(record["device"], record["gate"], record["simulated"])
        except KeyError as key:
            raise QspeError(f"{self._identity} is damaged: it lacks {key}") from None

    def known_owner(self) -> Owner:
        if owner := self.owner():
            return owner
        raise UsageError(f"{self.root} is not a store; `qspe sweep` makes one")

    def current(self) -> Path | None:
        """The folder of the current snapshot, which never changes once it is named here."""
        self.owner()
        if self.link.is_symlink():
            return self.snapshots / self.link.readlink().name
        if self.pointer.exists():
            return self.snapshots / Path(self.pointer.read_text(errors="replace").strip()).name
        return None

    def admit(self, owner: Owner) -> None:
        """Refuse results that do not belong here."""
        if self.root.exists() and not self.root.is_dir():
            raise UsageError(f"the store {self.root} is a file, not a folder")
        known = self.owner()
        if known is None and any(p.exists() for p in (self.staging, self.link, self.snapshots)):
            raise UsageError(f"{self.root} holds other files; give --store a folder of its own")
        if known not in (None, owner):
            raise UsageError(
                f"{self.root} holds results of {known}, not of {owner}; give another --store"
            )

    @contextmanager
    def locked(self, owner: Owner) -> Iterator[None]:
        """Be the only writer. The system drops the lock if the process dies."""
        self.admit(owner)
        self.root.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.root / ".lock").acquire(blocking=False)
        except Timeout:
            raise QspeError(f"another run is writing to {self.root}; try when it ends") from None
        with lock:
            self.admit(owner)
            if self.owner():
                shutil.rmtree(self.staging, ignore_errors=True)
            yield

    def claim(self, owner: Owner) -> None:
        """Record the owner, with the first thing that is stored."""
        if self.owner() is None:
            files.write_record(self._identity, asdict(owner))

    def point_to(self, snapshot_id: str) -> None:
        """Publish a snapshot, by one atomic move of the link."""
        link = self.staging / "current"
        try:
            link.symlink_to(Path(self.snapshots.name, snapshot_id), target_is_directory=True)
        except OSError:
            if self.link.is_symlink():
                raise
            linked = False  # This file system has no links; the plain file serves alone.
        else:
            linked = True
        if self.link.exists() and not self.link.is_symlink():  # A copy of the store made it real.
            files.move(self.link, self.staging / "copied")
        if linked:
            files.move(link, self.link)
        files.write_bytes(self.pointer, f"{snapshot_id}\n".encode())
