"""Publications that measure nothing: an engineer's decisions about the current rows."""

import shlex
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from warnings import warn

from qspe.errors import UsageError, suggestion
from qspe.schemas.tables import PUBLISHED, Row
from qspe.store import files
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe.store.merge import if_trusted, without_values
from qspe.store.publication import current_rows, write_snapshot
from qspe.store.rows import retirement
from qspe.store.runs import new_id
from qspe_core.pairs import Pair


def invalidate(store: Store, pairs: Sequence[Pair]) -> None:
    """Withdraw values. The time keeps a refit of older counts from bringing them back."""
    verdict = {
        "status": "failed",
        "reasons": ["Its values were withdrawn."],
        "reason_codes": ["invalidated"],
        "attempted_at": datetime.now(UTC),
        "acknowledged": False,
    }
    _edit(store, pairs, "invalidate", lambda row: if_trusted(row | verdict))


def acknowledge(store: Store, pairs: Sequence[Pair]) -> None:
    def mark(row: Row) -> Row | None:
        return row | {"acknowledged": True} if row["status"] == "flagged" else None

    _edit(store, pairs, "acknowledge", mark)


def retire(store: Store, pairs: Sequence[Pair]) -> None:
    _edit(store, pairs, "retire", lambda row: without_values(row | retirement()))


def rollback(store: Store, name: str) -> str:
    """Publish an earlier snapshot's rows again, as a new snapshot. Returns the earlier one's id."""
    with store.locked(store.known_owner()):
        folder = store.find(name, store.snapshots)
        tables = {table: files.read_table(folder, table).to_pylist() for table in PUBLISHED}
        withdrawn = {
            row["pair"]
            for row in read_history(store).to_pylist()
            if row["command"] == "invalidate" and row["snapshot"] > folder.name
        }
        write_snapshot(store, new_id(), tables, "rollback")
    if withdrawn:
        warn(
            "this brings back values from before an invalidation. If these pairs were retuned, "
            f"run: qspe invalidate --pairs {shlex.quote(','.join(sorted(withdrawn)))}",
            stacklevel=1,
        )
    return folder.name


def _edit(
    store: Store, pairs: Sequence[Pair], command: str, change: Callable[[Row], Row | None]
) -> None:
    with store.locked(store.known_owner()):
        tables = current_rows(store)
        everything = [row for rows in tables.values() for row in rows]
        for name in map(str, pairs):
            rows = [row for row in everything if row["pair"] == name]
            if not rows:
                hint = suggestion(name, [row["pair"] for row in everything])
                raise UsageError(f"the store has no pair {name}{hint}")
            changes = [
                (row, new) for row in rows if row["status"] != "retired" and (new := change(row))
            ]
            if not changes:
                raise UsageError(f"cannot {command} {name}: it is {rows[0]['status']}")
            for row, new in changes:
                row.clear()
                row.update(new)
        write_snapshot(store, new_id(), tables, command)
