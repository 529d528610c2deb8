"""Copying each publication to a mirror.

A process of its own does it, so that no mirror can hang or crash a run. Files go first and
`current.txt` last, so a reader sees a whole snapshot or the one before.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path
from warnings import warn

from filelock import FileLock

from qspe.errors import QspeError
from qspe.redaction import describe, public_url, redact
from qspe.schemas.records import Row
from qspe.store import files, private
from qspe.store.history import lineage, thinned
from qspe.store.layout import Store
from qspe.store.remote import RemoteStore

#: How long a command waits for the copy, which then goes on alone; and for how long at most.
_WAIT_SECONDS, _MOST_SECONDS = 15, 1800
_COPY = "import sys; from qspe.store.mirror import main; main(sys.argv[1])"


def choose(store: Store, url: str | None) -> None:
    """For all publications from now on, also those of commands that have no configuration."""
    if url:
        secret, root = private.keep({"mirror": url}), str(store.root.resolve())
        files.write_record(store.mirror, {"url": public_url(url), "secrets": secret, "store": root})
    elif chosen := _chosen(store):
        store.mirror.unlink()
        warn(f"this configuration has no mirror, so {chosen['url']} stays as it is", stacklevel=1)


def catch_up(store: Store) -> None:
    """Nothing that goes wrong here is more than a warning."""
    with suppress(QspeError, OSError):
        if lag(store):
            copier = subprocess.Popen(
                [sys.executable, "-P", "-c", _COPY, str(store.root.resolve())],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            (waiting := threading.Thread(target=copier.wait, daemon=True)).start()
            waiting.join(_WAIT_SECONDS)
        if trouble := lag(store):
            warn(trouble, stacklevel=1)


def lag(store: Store) -> str | None:
    """In words, if the mirror lacks the current snapshot."""
    if not ((chosen := _chosen(store)) and (current := store.current())):
        return None
    last = files.read_record(store.mirrored) if store.mirrored.exists() else {}
    last = last if last.get("secrets") == chosen["secrets"] else {}
    if last.get("snapshot") == current.name and not last.get("error"):
        return None
    cause = last.get("error") or "the copy has not ended"
    return (
        f"The mirror {chosen['url']} is behind: {cause.rstrip('.')}. Each publication tries again."
    )


def _chosen(store: Store) -> Row | None:
    """A copy of the store must not write to the mirror of the original."""
    record = files.read_record(store.mirror) if store.mirror.exists() else {}
    return record if record.get("store") == str(store.root.resolve()) else None


def main(root: str) -> None:
    (timer := threading.Timer(_MOST_SECONDS, os._exit, [1])).daemon = True
    timer.start()
    with FileLock((store := Store(root)).root / ".mirror.lock"):
        if not (lag(store) and (chosen := _chosen(store))):
            return
        outcome = {"secrets": chosen["secrets"], "tried_at": datetime.now(UTC).isoformat()}
        try:
            if not (secrets := private.kept(chosen["secrets"])):
                raise QspeError("only the user and machine that configured it have its address")
            outcome["snapshot"] = copy(store, RemoteStore(secrets["mirror"]))
        except Exception as error:
            outcome["error"] = (
                redact(str(error)) if isinstance(error, QspeError) else describe(error)
            )
        files.write_record(store.mirrored, outcome)


def copy(store: Store, mirror: RemoteStore) -> str:
    """What the mirror lacks, oldest first. Gives the snapshot that it then has."""
    there, target = mirror.current(), mirror.remote
    is_ours = not there or there.name in {*store.ids(store.snapshots), *thinned(store)}
    if not is_ours or (target / ".lock").exists():
        raise QspeError(f"{target} holds another store's results; give it a place of its own")

    def send(*paths: Path) -> None:
        for path in filter(Path.exists, paths):
            (target / path.relative_to(store.root).as_posix()).write_bytes(path.read_bytes())

    def lacks(name: str) -> bool:
        return not (mirror.snapshots / name / files.MANIFEST).exists()

    newest = store.current()
    assert newest
    send(store.identity, store.pruned)
    names = (manifest["snapshot_id"] for manifest in lineage(store, newest))
    for name in reversed(list(takewhile(lacks, names))):
        for folder in (store.runs / name, store.snapshots / name):
            tables = (x for x in folder.glob("*.parquet") if not x.name.startswith("counts"))
            send(*tables, folder / files.MANIFEST)
    if lacks(newest.name):
        raise QspeError(f"{newest} cannot be read; `qspe verify` says why")
    (target / store.pointer.name).write_bytes(f"{newest.name}\n".encode())
    send(store.history, store.refreshes)
    return newest.name
