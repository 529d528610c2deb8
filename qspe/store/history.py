"""Every row that was ever current, in order.

`history.parquet` is only a cache of what the snapshots say, and is rebuilt if it is lost.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from math import isnan, pi

import pyarrow as pa
import pyarrow.compute as pc

from qspe.errors import QspeError
from qspe.schemas.tables import ANGLES, HISTORY, Key, Row
from qspe.store import files
from qspe.store.layout import Store
from qspe_core.gates import NOMINAL, Angles
from qspe_core.jumps import Reading

_RECENT_SNAPSHOTS = 100


def read_history(store: Store, pair: str | None = None) -> pa.Table:
    """The rows that each snapshot changed, with its id and command, oldest first."""
    cached = HISTORY.empty_table()
    with suppress(QspeError):
        cached = files.read_loose_table(store.history, "history")
    newest = cached["snapshot"][-1].as_py() if len(cached) else None
    missing = []
    for manifest in lineage(store):
        if manifest["snapshot_id"] == newest:
            break
        missing.append(manifest)
    else:
        cached = HISTORY.empty_table()
    if rows := [row for manifest in reversed(missing) for row in _changes(store, manifest)]:
        cached = pa.concat_tables([cached, pa.Table.from_pylist(rows, HISTORY)])
    return cached.filter(pc.equal(cached["pair"], pair)) if pair else cached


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


def recent_readings(store: Store) -> dict[str, dict[datetime, Reading]]:
    """Each pair's trusted values by time, since they were last withdrawn; the current last."""
    history = read_history(store)
    history = history.filter(pc.equal(history["table"], "gates"))
    recent = history["snapshot"].unique()[-_RECENT_SNAPSHOTS:]
    rows = history.filter(pc.is_in(history["snapshot"], recent)).select(
        ["pair", "measured_at", *_VALUES]
    )
    readings: dict[str, dict[datetime, Reading]] = defaultdict(dict)
    current = files.read_table(folder, "gates").to_pylist() if (folder := store.current()) else []
    gates = {row["pair"]: row["gate"] for row in current}
    for row in rows.to_pylist() + current:
        if row["measured_at"] is None:
            readings.pop(row["pair"], None)
        else:
            readings[row["pair"]].pop(row["measured_at"], None)
            readings[row["pair"]][row["measured_at"]] = to_reading(
                row | {"gate": gates.get(row["pair"])}
            )
    return readings


def to_reading(row: Row) -> Reading:
    """An angle that was not measured could be anything, and is put at nominal."""
    nominal = NOMINAL.get(row.get("gate") or "", Angles())
    values = [
        (usual, pi)
        if row.get(name) is None or isnan(row[name])
        else (row[name], row[f"{name}_std"])
        for name, usual in nominal._asdict().items()
    ]
    return Reading(*(Angles(*column) for column in zip(*values, strict=True)))


_VALUES = (*ANGLES, *(f"{angle}_std" for angle in ANGLES))


def _changes(store: Store, manifest: Row) -> list[Row]:
    def rows(name: str | None) -> dict[Key, Row]:
        try:
            return files.read_state(store.snapshots / name) if name else {}
        except QspeError:  # Damage in the past must not stop tonight's run; `verify` reports it.
            return {}

    before, after = rows(manifest["previous"]), rows(manifest["snapshot_id"])
    origin = {"snapshot": manifest["snapshot_id"], "command": manifest["command"]}
    return [row | origin | {"table": k[0]} for k, row in after.items() if row != before.get(k)]
