"""Finding damage, and pruning old raw counts."""

import shutil
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

from qspe.errors import NewerFormat, QspeError
from qspe.experiments import TABLES
from qspe.store import files
from qspe.store.history import lineage, previous_of, thinned, update_history
from qspe.store.journal import WITHDRAW, state_once_restored
from qspe.store.layout import Store
from qspe.store.runs import UPKEEP


def pruned_runs(store: Store) -> dict[str, str]:
    """When each run's counts were pruned."""
    return files.read_record(store.pruned)["runs"] if store.pruned.exists() else {}


def prune(store: Store, before: datetime) -> tuple[list[str], list[str]]:
    """Delete the raw counts of runs that started earlier, unless current values came from them.

    Refreshes of that age are thinned too. Returns the runs of either kind.
    """
    with store.locked(store.known_owner()):
        needed = {
            m["run_id"] for own in state_once_restored(store).values() for m in own.measurements
        }
        gone = thinned(store) | (surplus := _surplus_refreshes(store, before))
        old = [
            folder
            for folder in (*store.folders(store.runs), *store.folders(store.unfinished))
            if folder.name not in needed
            and folder.name not in gone
            and any(folder.glob("counts*.parquet"))
            and datetime.fromisoformat(files.read_manifest(folder)["started_at"]) < before
        ]
        # Recorded first, so that a crash never leaves a file missing without a word.
        record = {folder.name: datetime.now(UTC).isoformat() for folder in old}
        files.write_record(store.pruned, {"runs": record | pruned_runs(store), "thinned": gone})
        for folder in old:
            if folder.parent == store.runs:
                for path in sorted(folder.glob("counts*.parquet")):
                    path.unlink()
            else:
                store.discard(folder)
        for folder in (*store.folders(store.snapshots), *store.folders(store.runs)):
            if folder.name in gone:
                store.discard(folder)
        shutil.rmtree(store.staging, ignore_errors=True)
        if gone:
            update_history(store)
    return list(record), list(surplus)


def _surplus_refreshes(store: Store, before: datetime) -> dict[str, str]:
    """Those that another refresh followed on the same day, each with the snapshot before it."""
    found, ancestor = {}, ""
    for manifest, later in pairwise(reversed(list(lineage(store)))):
        name, day = manifest["snapshot_id"], manifest["published_at"][: len("2026-01-01")]
        repeated = manifest["command"] == later["command"] == "refresh"
        old = datetime.fromisoformat(manifest["published_at"]) < before
        if repeated and old and later["published_at"].startswith(day):
            found[name] = ancestor
        else:
            ancestor = name
    return found


def find_damage(store: Store) -> list[str]:
    """A sentence for each file that is not as it was written."""
    if not store.runs.exists():
        store.known_owner()
    problems = []
    for check in _checks(store):
        try:
            check()
        except NewerFormat:
            raise
        except QspeError as error:
            problems.append(str(error))
    return list(dict.fromkeys(problems))


def _checks(store: Store) -> Iterator[Callable[[], object]]:
    yield partial(files.check_record, store.identity)
    yield partial(_check_pointers, store)
    failures = (folder / files.MANIFEST for folder in store.folders(store.failures))
    records = store.pruned, store.schedule, store.journal, store.applying, store.mirror
    for path in (*records, store.mirrored, *failures):
        if path.exists():
            yield partial(files.check_record, path)
    for path in (store.history, store.refreshes):
        if path.exists():
            yield partial(files.read_loose_table, path, path.stem)
    for folder in [] if store.is_locked() else store.folders(store.unfinished):
        yield partial(files.check_record, folder / files.MANIFEST)
        for path in sorted(folder.glob("counts-*")):
            yield partial(files.read_loose_table, path, "counts")
    # In a copy that followed the link, downstream jobs read that folder.
    copied = [store.link] if store.link.is_dir() and not store.link.is_symlink() else []
    for folder in (*store.folders(store.runs), *store.folders(store.snapshots), *copied):
        yield partial(files.check_record, folder / files.MANIFEST)
        yield partial(_check_complete, store, folder)
        for path in sorted(folder.glob("*.parquet")):
            yield partial(files.read_checked, path)


def _check_complete(store: Store, folder: Path) -> None:
    manifest = files.read_manifest(folder)
    absent = [folder / name for name in manifest.get("sha256", ())]
    if (
        not (folder / "counts.parquet").exists()
        and folder.parent == store.runs
        and folder.name in pruned_runs(store)
    ):
        absent = [path for path in absent if not path.name.startswith("counts")]
    if folder.parent == store.snapshots:
        if manifest.get("previous"):
            absent.append(store.snapshots / str(previous_of(store, manifest)))
        if manifest.get("command") in ("sweep", "rerun", "refit", "import", *UPKEEP):
            absent.append(store.runs / folder.name)
        if folder == store.current():
            sources = (files.read_table(folder, name)["run_id"].to_pylist() for name in TABLES)
            absent += [store.runs / run for runs in sources for run in set(runs) if run]
    if missing := [str(path) for path in dict.fromkeys(absent) if not path.exists()]:
        raise QspeError(f"missing: {', '.join(missing)}")


def _check_pointers(store: Store) -> None:
    current = store.current()
    if current is None:
        if len(store.folders(store.snapshots)) > 1:
            raise QspeError(f"{store.link} is missing; `qspe rollback` publishes a snapshot again")
        return
    # A crash between the two moves leaves the plain file one step behind. That is the snapshot
    # before; or the one with which a retune withdrew its pairs, which follows one of these.
    fine = current.name, files.read_manifest(current).get("previous")
    named = store.pointer.read_text(errors="replace").strip() if store.pointer.exists() else None
    passing = store.snapshots / Path(named or "").name
    if named in store.ids(store.snapshots) and files.read_manifest(passing)["command"] == WITHDRAW:
        named = files.read_manifest(passing)["previous"]
    if named not in fine:
        raise QspeError(f"{store.pointer} does not name the current snapshot, {current.name}")
