"""Publications that measure nothing: an engineer's decisions about the current rows."""

import shlex
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from warnings import warn

from qspe.errors import UsageError, suggestion
from qspe.experiments import EXPERIMENTS
from qspe.schemas.records import Row
from qspe.schemas.results import Verdict
from qspe.store import files
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe.store.merge import without_values
from qspe.store.publication import current_rows, live_pairs, write_snapshot
from qspe_core.pairs import Pair


def invalidate(store: Store, pairs: Sequence[Pair]) -> None:
    """Withdraw values. The time keeps a refit of older counts from bringing them back."""
    verdict = decision("failed", "Its values were withdrawn.", "invalidated").row()
    _edit(store, pairs, "invalidate", lambda row: without_values(row | verdict))


def acknowledge(store: Store, pairs: Sequence[Pair]) -> None:
    def mark(row: Row) -> Row | None:
        return row | {"acknowledged": True} if row["status"] == "flagged" else None

    _edit(store, pairs, "acknowledge", mark)


def retire_excluded(store: Store, excludes: Callable[[Pair], bool]) -> None:
    live = {pair for pairs in live_pairs(store).values() for pair in pairs}
    if pairs := sorted(filter(excludes, live)):
        _edit(store, pairs, "retire", lambda row: without_values(row | retirement().row()))


def retirement() -> Verdict:
    return decision("retired", "The configuration excludes it.", "excluded")


def decision(status: str, reason: str, code: str) -> Verdict:
    now = datetime.now(UTC)
    return Verdict(status=status, reasons=[reason], reason_codes=[code], attempted_at=now)


def rollback(store: Store, name: str) -> str:
    """Publish an earlier snapshot's rows again, as a new snapshot. Returns the earlier one's id."""
    with store.locked(store.known_owner()):
        if store.journal.exists():
            raise UsageError(
                "a retune was cut short, so no earlier values fit its pulses; `qspe rerun` or "
                "`qspe refresh` puts the old pulses back"
            )
        folder = store.find(name, store.snapshots)
        tables = {table: files.read_table(folder, table).to_pylist() for table in EXPERIMENTS}
        withdrawn = {
            row["pair"]
            for row in read_history(store).to_pylist()
            if row["command"] in ("invalidate", "retune") and row["snapshot"] > folder.name
        }
        write_snapshot(store, store.new_id(), tables, "rollback")
    if withdrawn:
        names = shlex.quote(",".join(sorted(withdrawn)))
        warn(
            "this brings back values from before an invalidation or a retune. If their pulses "
            f"have changed, run: qspe invalidate --pairs {names}",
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
        write_snapshot(store, store.new_id(), tables, command)
