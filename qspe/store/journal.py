"""The record of a retune that is under way, from before its first change until its end.

Meanwhile the current snapshot is one that lacks the values of its pairs. So a job gets no
correction for a pulse that has changed, however the retune ends.
"""

from dataclasses import asdict, dataclass, fields
from pathlib import Path

from qspe.errors import QspeError
from qspe.store import files
from qspe.store.history import was_published
from qspe.store.layout import Store
from qspe.store.publication import State, current_state, with_measurements, write_snapshot
from qspe.store.rows import RETUNING, withdrawal
from qspe.store.tables import Key

#: The knobs' values of each pair, by the lab's own name of it.
Pulses = dict[str, dict[str, float]]
#: The command of the snapshot that lacks them.
WITHDRAW = "withdraw"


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
    if journal.snapshot:
        state = current_state(store)
        rows = [state[key].row for key in _keys(journal) if key in state]
        state = with_measurements(state, [withdrawal("gates", row, RETUNING) for row in rows])
        write_snapshot(store, store.new_id(), state, WITHDRAW, is_passing=True)


def state_once_restored(store: Store) -> State:
    """The current one, with what an unfinished retune has withdrawn put back.

    Values that were imported since are of the pulse that it left, and give way too.
    """
    state, journal = current_state(store), read_journal(store)
    if journal and journal.snapshot and not was_published(store, journal.run_id):
        old = current_state(store, journal.base(store))
        for key in old.keys() & _keys(journal):
            if (row := state[key].row)["measured_at"] or RETUNING[-1] in row["reason_codes"]:
                state[key] = old[key]
    return state


def _keys(journal: Journal) -> list[Key]:
    return [("gates", pair) for pair in journal.pairs]


def close_journal(store: Store, journal: Journal) -> None:
    """Once the chip has the pulses of the published retune, or else its old ones."""
    if (current := store.current()) and journal.snapshot:
        manifest = files.read_manifest(current)
        if (manifest["command"], manifest["previous"]) == (WITHDRAW, journal.snapshot):
            store.point_to(journal.snapshot)
        elif (state := state_once_restored(store)) != current_state(store):
            write_snapshot(store, store.new_id(), state, "restore")
    store.journal.unlink()
