"""Where things are in a store, whose it is, and who may write."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import AcquireReturnProxy, FileLock, Timeout

from qspe.errors import QspeError, StoreBusy, UsageError, expect, past_damage
from qspe.store import files

if TYPE_CHECKING:
    from qspe.schemas.config import Config

#: The seconds for which a command waits for another writer.
AT_ONCE = 1.0
#: As a path has it, with one slash. One letter is a drive of Windows.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/")
_ID = re.compile(r"[0-9]{8}T[0-9]{6}Z-[0-9a-f]{4}")


@dataclass(frozen=True)
class Owner:
    """The one device whose results a store holds, and the gate of its pairs that name no other."""

    device: str
    gate: str
    simulated: bool
    named_qubits: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, config: "Config") -> "Owner":
        device = config.device
        return cls(device.label, device.gate, device.is_simulated, device.named)

    def __str__(self) -> str:
        return f"{self.gate} on {self.device}{' (simulated)' if self.simulated else ''}"


def check_local(path: Path, name: str, advice: str = "") -> None:
    if url := _URL.match(path.as_posix()):
        raise UsageError(f"{name} is a folder of this machine, and no {url[1]}:// URL{advice}")


def is_held(lock: Path) -> bool:
    """Whether some process holds this lock. Where it can, it asks without the right to write."""
    try:
        if sys.platform == "win32":
            FileLock(lock).acquire(blocking=False).lock.release()
        else:
            import fcntl

            with lock.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, Timeout | BlockingIOError)
    return False


class Store:
    """A folder of results. Without a path: `QSPE_STORE`, then ./qspe-store."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        expect("store", path, str | os.PathLike | None, "the path of a folder")
        root = Path(path or os.environ.get("QSPE_STORE") or "qspe-store").expanduser()
        check_local(root, "the store", "; only load, history, trends and export read a mirror")
        self._lay_out(root)

    def _lay_out(self, root: Path) -> None:
        self.root = root
        self.runs, self.snapshots = self.root / "runs", self.root / "snapshots"
        # Outside runs/ and snapshots/, which other programs scan.
        self.unfinished, self.staging = self.root / "unfinished", self.root / "staging"
        self.link, self.pointer = self.root / "current", self.root / "current.txt"
        self.identity, self.pruned = self.root / "store.json", self.root / "pruned.json"
        self.history, self.failures = self.root / "history.parquet", self.root / "failures"
        self.refreshes, self.journal = self.root / "refreshes.parquet", self.root / "retune.json"
        self.applying = self.root / "apply.json"
        self.schedule, self.serving = self.root / "schedule.json", self.root / ".serve.lock"
        self.mirror, self.mirrored = self.root / "mirror.json", self.root / "mirrored.json"

    def settled(self) -> "Store":
        """The same, wherever the process goes afterwards."""
        return Store(self.root.resolve())

    def owner(self) -> Owner | None:
        if not self.identity.exists() and not self.runs.exists():
            return None
        record = files.read_record(self.identity)
        try:
            named = record.get("named_qubits", False)
            return Owner(record["device"], record["gate"], record["simulated"], named)
        except KeyError as key:
            raise QspeError(f"{self.identity} is damaged: it lacks {key}") from None

    @property
    def named(self) -> bool:
        """Whether it keeps the lab's own names of the qubits."""
        return bool((owner := self.owner()) and owner.named_qubits)

    def known_owner(self) -> Owner:
        if owner := self.owner():
            return owner
        raise UsageError(f"{self.root} is not a store; `qspe sweep` makes one")

    def current(self) -> Path | None:
        """The folder of the current snapshot, which never changes once it is named here."""
        self.owner()
        if self.link.is_symlink():
            return self.snapshots / self.link.readlink().name
        return self._pointed_at()

    def _pointed_at(self) -> Path | None:
        if not self.pointer.exists():
            return None
        return (
            self.snapshots / Path(self.pointer.read_bytes().decode(errors="replace").strip()).name
        )

    def backend(self, until: str = "~") -> dict[str, str]:
        """What its last run on a device recorded of that, or the last `until` some id."""
        refitted: dict[str, str] = {}  # A store may have been started from another's run.
        for name in reversed(self.ids(self.runs)) if self.current() else ():
            with past_damage(), suppress(KeyError):
                run = files.read_manifest(self.runs / name) if name <= until else {}
                if run["command"] != "refit":
                    return run["backend"] or {}
                if (self.snapshots / name).exists():
                    refitted = refitted or run["backend"]
        return refitted or {}

    def admit(self, owner: Owner) -> None:
        """Refuse results that do not belong here."""
        if self.root.exists() and not self.root.is_dir():
            raise UsageError(f"the store {self.root} is a file, not a folder")
        known = self.owner()
        if known is None and any(p.exists() for p in (self.staging, self.link, self.snapshots)):
            raise UsageError(f"{self.root} holds other files; give --store a folder of its own")
        if known and known.simulated != owner.simulated and "name" in self.backend():
            owner = replace(owner, simulated=known.simulated)  # The back end's name will tell.
        if known not in (None, owner):
            unused = "" if self.current() else ", or delete this one, which has published nothing"
            raise UsageError(
                f"{self.root} holds results of {known}, not of {owner}; "
                f"give another --store{unused}"
            )
        if known and known.named_qubits != owner.named_qubits and self.current():
            was = "named" if known.named_qubits else "auto"
            raise UsageError(f'{self.root} was made with qubits = "{was}"; give another --store')

    def check_free(self, wait: float) -> None:
        """Refuse now, if `locked` would refuse at once."""
        if wait <= AT_ONCE and self.root.is_dir():
            with self._lock(wait):
                pass

    def _lock(self, wait: float) -> AcquireReturnProxy:
        try:
            return FileLock(self.root / ".lock").acquire(timeout=wait)
        except Timeout:
            raise StoreBusy(f"another run is writing to {self.root}; try when it ends") from None

    @contextmanager
    def locked(self, owner: Owner, wait: float = AT_ONCE) -> Iterator[None]:
        """Be the only writer. The system drops the lock if the process dies."""
        self.admit(owner)
        self.root.mkdir(parents=True, exist_ok=True)
        with self._lock(wait):
            self.admit(owner)
            if self.owner():
                shutil.rmtree(self.staging, ignore_errors=True)
                self._mend_pointer()
            yield

    def is_locked(self) -> bool:
        return is_held(self.root / ".lock")

    def new_id(self) -> str:
        """An id that sorts by time, and after all others even if the clock once ran ahead."""
        parts = self.runs, self.snapshots, self.unfinished, self.failures
        now = datetime.now(UTC)
        own = f"{now:%Y%m%dT%H%M%SZ}-{now.microsecond // 16:04x}"
        newest = max((name for part in parts for name in self.ids(part)), default="")
        if own > newest:
            return own
        stamp, tick = newest.split("-")
        seconds, rest = divmod(int(tick, 16) + 1, 0x10000)
        later = datetime.fromisoformat(stamp) + timedelta(seconds=seconds)
        return f"{later:%Y%m%dT%H%M%SZ}-{rest:04x}"

    def ids(self, parent: Path) -> list[str]:
        """Those of the runs or snapshots in a part of the store, oldest first."""
        return sorted(filter(_ID.fullmatch, self._names(parent)))

    def _names(self, parent: Path) -> list[str]:
        return os.listdir(parent) if parent.is_dir() else []  # noqa: PTH208

    def folders(self, parent: Path) -> list[Path]:
        return [parent / name for name in self.ids(parent)]

    def find(self, name: str, *parents: Path) -> Path:
        """The one run or snapshot whose id holds `name`, from the first parent that has it."""
        found = {f.name: f for p in reversed(parents) for f in self.folders(p) if name in f.name}
        if len(found) != 1 or not name:
            kind = "published run" if parents == (self.snapshots,) else "run"
            many = f"{len(found)} runs match" if found else f"no {kind} matches"
            raise UsageError(f"{many} {name!r} in {self.root}; `qspe runs` lists them")
        return found.popitem()[1]

    def find_run(self, run: str | os.PathLike[str] | None) -> Path:
        """A run by its folder, or by its id or a part of that; by default the latest."""
        expect("run", run, str | os.PathLike | None, "a run's id or its folder")
        name = None if run is None else os.fspath(run)
        if name and Path(name).is_dir() and Path(name, files.MANIFEST).exists():
            return Path(name)
        self.known_owner()
        if name is not None:
            return self.find(name, self.runs)
        if not (runs := self.folders(self.runs)):
            raise UsageError(f"{self.root} holds no finished run")
        return runs[-1]

    def discard(self, folder: Path) -> None:
        """Delete a folder by way of staging/, so that no half of it stays where it was."""
        self.staging.mkdir(exist_ok=True)
        files.move(folder, self.staging / f"discarded-{folder.name}")
        shutil.rmtree(self.staging / f"discarded-{folder.name}", ignore_errors=True)

    def claim(self, owner: Owner) -> None:
        """Record the owner, with the first thing that is stored."""
        if self.owner() != owner or self.named != owner.named_qubits:
            files.write_record(self.identity, asdict(owner))

    def _mend_pointer(self) -> None:
        """A crash between the two moves of `point_to` leaves the plain file behind the link."""
        if current := self.current():
            name = f"{current.name}\n".encode()
            if not self.pointer.exists() or self.pointer.read_bytes() != name:
                files.write_bytes(self.pointer, name)

    def point_to(self, snapshot_id: str) -> None:
        """Publish a snapshot, by one atomic move of the link."""
        self.staging.mkdir(exist_ok=True)
        (link := self.staging / "current").unlink(missing_ok=True)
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
