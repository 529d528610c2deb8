"""Making the next snapshot current."""

import shutil
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from qspe.schemas.tables import PUBLISHED, Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.merge import merge


def publish(store: Store, run_id: str, attempts: Mapping[str, Sequence[Row]]) -> None:
    """Merge a run's rows into the current snapshot. The caller holds the store's lock."""
    previous = store.current()
    tables = {
        name: merge(
            files.read_table(previous, name).to_pylist() if previous else [], attempts[name]
        )
        for name in PUBLISHED
    }
    manifest = {
        "snapshot_id": run_id,
        "previous": previous and previous.name,
        "published_at": datetime.now(UTC).isoformat(),
    }
    staged = store.staging / f"snapshot-{run_id}"
    files.write_folder(staged, tables, manifest)
    store.snapshots.mkdir(exist_ok=True)
    files.move(staged, store.snapshots / run_id)
    store.point_to(run_id)
    shutil.rmtree(store.staging)
