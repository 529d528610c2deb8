"""Making the next snapshot current. The caller holds the store's lock."""

import shutil
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from qspe.errors import QspeError
from qspe.experiments import EXPERIMENTS
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.history import codes_before_stale, update_history
from qspe.store.layout import Store
from qspe.store.merge import merge
from qspe_core.pairs import Pair


def current_rows(store: Store, base: Path | None = None) -> dict[str, list[Row]]:
    """`base` is a snapshot that stands in for the current one."""
    folder = base or store.current()
    try:
        return {n: files.read_table(folder, n).to_pylist() if folder else [] for n in EXPERIMENTS}
    except QspeError as error:
        raise QspeError(
            f"{error}. `qspe rollback` publishes an earlier snapshot; without one, "
            "`qspe refit RUN_FOLDER --publish --store NEW` starts a store from a run"
        ) from None


def live_pairs(store: Store) -> dict[str, list[Pair]]:
    """The pairs of each current table that are not retired."""
    return {
        table: [Pair.settled(row["pair"]) for row in rows if row["status"] != "retired"]
        for table, rows in current_rows(store).items()
    }


def publish(
    store: Store,
    run_id: str,
    attempts: Mapping[str, Sequence[Row]],
    command: str = "sweep",
    base: Path | None = None,
) -> None:
    """Merge a run's rows into the current snapshot."""
    tables = {
        name: merge(rows, attempts.get(name, ()), codes_before_stale(store, name, rows))
        for name, rows in current_rows(store, base).items()
    }
    write_snapshot(store, run_id, tables, command, base)


def write_snapshot(
    store: Store,
    name: str,
    tables: Mapping[str, Sequence[Row]],
    command: str,
    base: Path | None = None,
    is_passing: bool = False,
) -> None:
    """One that `is_passing` is meant to drop out of the history again."""
    previous = base or store.current()
    manifest = {
        "snapshot_id": name,
        "previous": previous and previous.name,
        "command": command,
        "published_at": datetime.now(UTC).isoformat(),
    }
    staged = store.staging / f"snapshot-{name}"
    files.write_folder(staged, tables, manifest)
    store.snapshots.mkdir(exist_ok=True)
    files.move(staged, store.snapshots / name)
    store.point_to(name)
    shutil.rmtree(store.staging, ignore_errors=True)
    if not is_passing:
        update_history(store)
