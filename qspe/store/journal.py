"""The record of a retune that is under way, from before its first change until its end.

Meanwhile the current snapshot is one that lacks the values of its pairs. So a job gets no
correction for a pulse that has changed, however the retune ends.
"""

from dataclasses import asdict, dataclass, fields
from pathlib import Path

from qspe.errors import QspeError
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.edits import decision
from qspe.store.history import was_published
from qspe.store.layout import Store
from qspe.store.merge import without_values
from qspe.store.publication import current_rows, write_snapshot

#: The knobs' values of each pair, by the lab's own name of it.
Pulses = dict[str, dict[str, float]]
#: The command of the snapshot that lacks them, and the code of their rows.
WITHDRAW, _CODE = "withdraw", "retuning"


@dataclass(frozen=True)
class Journal:
    """`setter` is the lab's function, and `snapshot` the one that goes with the `old` values."""

    run_id: str
    pairs: list[str]
    old: Pulses
    getter: str | None
    setter: str | None
    config_path: str | None
    snapshot: str | None

    def base(self, store: Store) -> Path | None:
        return store.snapshots / self.snapshot if self.snapshot else None


def read_journal(store: Store) -> Journal | None:
    if not store.journal.exists():
        return None
    record = files.read_record(store.journal)
    try:
        return Journal(**{each.name: record[each.name] for each in fields(Journal)})
    except KeyError as key:
        raise QspeError(f"{store.journal} is damaged: it lacks {key}") from None


def open_journal(store: Store, journal: Journal) -> None:
    files.write_record(store.journal, asdict(journal))
    verdict = decision("failed", "A retune is changing its pulse, or was cut short.", _CODE).row()
    tables = current_rows(store)
    tables["gates"] = [
        without_values(row | verdict) if row["pair"] in journal.pairs else row
        for row in tables["gates"]
    ]
    if journal.snapshot:
        write_snapshot(store, store.new_id(), tables, WITHDRAW, is_passing=True)


def rows_once_restored(store: Store) -> dict[str, list[Row]]:
    """The current rows, with what an unfinished retune has withdrawn put back.

    Values that were imported since are of the pulse that it left, and give way too.
    """
    tables, journal = current_rows(store), read_journal(store)
    if journal and journal.snapshot and not was_published(store, journal.run_id):
        old = {row["pair"]: row for row in current_rows(store, journal.base(store))["gates"]}
        tables["gates"] = [
            old.get(row["pair"], row)
            if row["pair"] in journal.pairs and (row["measured_at"] or _CODE in row["reason_codes"])
            else row
            for row in tables["gates"]
        ]
    return tables


def close_journal(store: Store, journal: Journal) -> None:
    """Once the chip has the pulses of the published retune, or else its old ones."""
    if (current := store.current()) and journal.snapshot:
        manifest = files.read_manifest(current)
        if (manifest["command"], manifest["previous"]) == (WITHDRAW, journal.snapshot):
            store.point_to(journal.snapshot)
        elif (tables := rows_once_restored(store)) != current_rows(store):
            write_snapshot(store, store.new_id(), tables, "restore")
    store.journal.unlink()
