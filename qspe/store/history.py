"""Every row that was ever current, in order.

`history.parquet` is only a cache of what the snapshots say, and is rebuilt if it is lost.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc

from qspe.errors import QspeError
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.tables import Key, schema_of

_RECENT_SNAPSHOTS = 100


def read_history(store: Store, pairs: Sequence[str] | None = None) -> pa.Table:
    """The rows that each snapshot changed, with its id and command, oldest first."""
    schema = schema_of("history")
    cached = schema.empty_table()
    with suppress(QspeError):
        cached = files.read_loose_table(store.history, "history")
    newest = cached["snapshot"][-1].as_py() if len(cached) else None
    missing = []
    for manifest in lineage(store):
        if manifest["snapshot_id"] == newest:
            break
        missing.append(manifest)
    else:
        cached = schema.empty_table()
    if cached["gate"].null_count:  # It was written when a store had one gate.
        filled = cached["gate"].fill_null(store.known_owner().gate)
        cached = cached.set_column(schema.get_field_index("gate"), "gate", filled)
    if rows := [row for manifest in reversed(missing) for row in _changes(store, manifest)]:
        cached = pa.concat_tables([cached, pa.Table.from_pylist(rows, schema)])
    return cached.filter(pc.is_in(cached["pair"], pa.array(pairs))) if pairs else cached


def update_history(store: Store) -> None:
    with suppress(OSError, QspeError):  # Readers make up for a cache that lags.
        files.write_bytes(store.history, files.encode(read_history(store)))


def lineage(store: Store) -> Iterator[Row]:
    """The manifests of the current snapshot and of all before it, as far as they can be read."""
    folder = store.current()
    with suppress(QspeError):
        while folder:
            yield (manifest := files.read_manifest(folder))
            folder = manifest["previous"] and store.snapshots / manifest["previous"]


def codes_before_stale(store: Store, table: str, current: Sequence[Row]) -> dict[str, list[str]]:
    """For each stale pair of a current table, the codes that its values were published with."""
    stale = {row["pair"]: row["run_id"] for row in current if row["status"] == "stale"}
    if not stale:
        return {}
    history = read_history(store).select(["table", "pair", "run_id", "status", "reason_codes"])
    history = history.filter(pc.is_in(history["pair"], pa.array(stale.keys(), pa.string())))
    return {
        row["pair"]: row["reason_codes"]
        for row in history.to_pylist()
        if (row["table"], row["run_id"]) == (table, stale[row["pair"]]) and row["status"] != "stale"
    }


def recent_rows(store: Store, table: str) -> dict[str, list[Row]]:
    """Each pair's trusted rows, since its values were last withdrawn; the current one last."""
    history = read_history(store)
    history = history.filter(pc.equal(history["table"], table))
    recent = history["snapshot"].unique()[-_RECENT_SNAPSHOTS:]
    rows = history.filter(pc.is_in(history["snapshot"], recent)).to_pylist()
    current = files.read_table(folder, table).to_pylist() if (folder := store.current()) else []
    by_time: dict[str, dict[datetime, Row]] = defaultdict(dict)
    for row in rows + current:
        if row["measured_at"] is None:
            by_time.pop(row["pair"], None)
        else:
            by_time[row["pair"]].pop(row["measured_at"], None)
            by_time[row["pair"]][row["measured_at"]] = row
    return {pair: list(past.values()) for pair, past in by_time.items()}


def _changes(store: Store, manifest: Row) -> list[Row]:
    def rows(name: str | None) -> dict[Key, Row]:
        try:
            return files.read_state(store.snapshots / name) if name else {}
        except QspeError:  # Damage in the past must not stop tonight's run; `verify` reports it.
            return {}

    before, after = rows(manifest["previous"]), rows(manifest["snapshot_id"])
    origin = {"snapshot": manifest["snapshot_id"], "command": manifest["command"]}
    return [row | origin | {"table": k[0]} for k, row in after.items() if row != before.get(k)]
