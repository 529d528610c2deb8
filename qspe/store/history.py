"""Every row that was ever current, in order.

Two files are caches of what the snapshots say, and are rebuilt if they are lost. Refreshes are
many, and change few columns, so they have a narrow one of their own that is read pair by pair.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qspe.errors import QspeError, past_damage
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.tables import Key, schema_of

_RECENT_SNAPSHOTS = 100
#: Reading a pair's refreshes unpacks about this many rows that are not its own.
_GROUP = 8192


def read_history(store: Store, pairs: Sequence[str] | None = None) -> pa.Table:
    """The rows that each snapshot but a refresh changed, with its id and command, oldest first."""
    return _read(store, "history", pairs)


def with_refreshes(store: Store, pairs: Sequence[str] | None = None) -> pa.Table:
    """The same and the refreshes, whose other columns are those of the pair's row before them."""
    whole, narrow = read_history(store, pairs), _read(store, "refreshes", pairs)
    both = pa.concat_tables([whole, narrow], promote_options="default")
    order = pc.sort_indices(both, [(name, "ascending") for name in ("table", "pair", "snapshot")])
    both = both.take(order)
    last_whole = np.maximum.accumulate(np.arange(len(both)) * (order.to_numpy() < len(whole)))
    columns = {
        name: both[name] if name in narrow.column_names else both[name].take(last_whole)
        for name in both.column_names
    }
    return pa.table(columns).sort_by("snapshot")


def update_history(store: Store) -> None:
    with suppress(OSError, QspeError):  # Readers make up for a cache that lags.
        through = getattr(store.current(), "name", "")
        files.write_bytes(store.history, files.encode(read_history(store), through))
        kept = _read(store, "refreshes")
        kept = kept.filter(pc.invert(pc.is_in(kept["snapshot"], _names(thinned(store)))))
        files.write_bytes(store.refreshes, files.encode(kept.sort_by("pair"), through, _GROUP))


def _names(names: Sequence[str] | dict[str, str]) -> pa.Array:
    return pa.array(list(names), pa.string())


def _read(store: Store, name: str, pairs: Sequence[str] | None = None) -> pa.Table:
    schema, is_narrow = schema_of(name), name == "refreshes"
    cached, through = schema.empty_table(), None
    with past_damage():
        cached, through = files.read_cache(getattr(store, name), name, pairs if is_narrow else None)
    missing = []
    for manifest in lineage(store):
        if manifest["snapshot_id"] == through:
            break
        only_phases = manifest["command"] == "refresh" and not manifest.get("has_new_rows")
        missing += [manifest] * (only_phases == is_narrow)
    else:
        cached = schema.empty_table()
    news = [pa.Table.from_pylist(_changes(store, each), schema) for each in reversed(missing)]
    table = pa.concat_tables([cached, *news])
    return table.filter(pc.is_in(table["pair"], _names(pairs))) if pairs else table


def thinned(store: Store) -> dict[str, str]:
    """The refreshes that `prune` has deleted, each with the snapshot that takes its place."""
    return files.read_record(store.pruned).get("thinned", {}) if store.pruned.exists() else {}


def previous_of(store: Store, manifest: Row) -> str | None:
    """The snapshot before this one, of those that are still there."""
    name = manifest["previous"]
    if name and not (store.snapshots / name).exists():
        deleted = thinned(store)
        while name in deleted:
            name = deleted[name]
    return name


def lineage(store: Store, newest: Path | None = None) -> Iterator[Row]:
    """The manifests of the current snapshot and of all before it, as far as they can be read."""
    name = getattr(newest or store.current(), "name", None)
    with past_damage():
        while name:
            yield (manifest := files.read_manifest(store.snapshots / name))
            name = previous_of(store, manifest)


def was_published(store: Store, run_id: str) -> bool:
    since = takewhile(run_id.__le__, (manifest["snapshot_id"] for manifest in lineage(store)))
    return run_id in since


def recent_rows(store: Store, table: str) -> dict[str, list[Row]]:
    """Each pair's trusted rows, since it was last retuned or withdrawn; the current one last."""
    history = read_history(store)
    is_whole = pc.invert(pc.is_in(history["command"], _names(["apply", "prove"])))
    history = history.filter(pc.and_(pc.equal(history["table"], table), is_whole))
    recent = history["snapshot"].unique()[-_RECENT_SNAPSHOTS:]
    rows = history.filter(pc.is_in(history["snapshot"], recent)).to_pylist()
    current = files.read_table(folder, table).to_pylist() if (folder := store.current()) else []
    by_time: dict[str, dict[datetime, Row]] = defaultdict(dict)
    for row in rows + current:
        if row["measured_at"] is None or row.get("command") == "retune":
            by_time.pop(row["pair"], None)
        if row["measured_at"]:
            by_time[row["pair"]].pop(row["measured_at"], None)
            by_time[row["pair"]][row["measured_at"]] = row
    return {pair: list(past.values()) for pair, past in by_time.items()}


def _changes(store: Store, manifest: Row) -> list[Row]:
    def rows(name: str | None) -> dict[Key, Row]:
        with past_damage():
            return files.read_rows(store.snapshots / name) if name else {}
        return {}

    before, after = rows(previous_of(store, manifest)), rows(manifest["snapshot_id"])
    origin = {"snapshot": manifest["snapshot_id"], "command": manifest["command"]}
    return [row | origin | {"table": k[0]} for k, row in after.items() if row != before.get(k)]
