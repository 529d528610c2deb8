"""The record of a retune that is under way, from before its first change until its end.

Meanwhile the current snapshot is one that lacks the values of its pairs. So a job gets no
correction for a pulse that has changed, however the retune ends.
"""

from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from qspe.errors import QspeError
from qspe.store import files, upgrade
from qspe.store.history import was_published
from qspe.store.layout import Store
from qspe.store.publication import (
    State,
    current_state,
    return_to,
    rows_with_values,
    with_measurements,
    write_snapshot,
)
from qspe.store.rows import INVALIDATED, RETUNING, expiries, withdrawal
from qspe.store.tables import Key
from qspe_core.pairs import Pair

#: The knobs' values of each pair, by the lab's own name of it.
Pulses = dict[str, dict[str, float]]
#: The command of the snapshot that lacks them.
WITHDRAW = "withdraw"


@dataclass(frozen=True)
class Journal:
    """`setter` is the lab's function, and `snapshot` the one that goes with the `old` values.

    For each pair that was turned, `ours` has the values that this run last read back, and any
    that it was about to set. `slack` says how far each knob may be rounded.
    """

    run_id: str
    pairs: list[str]
    old: Pulses
    getter: str | None
    setter: str | None
    config_path: str | None
    snapshot: str | None
    slack: dict[str, float]
    ours: dict[str, list[dict[str, float]]] | None

    def base(self, store: Store) -> Path | None:
        return store.snapshots / self.snapshot if self.snapshot else None


def read_journal(store: Store) -> Journal | None:
    if not store.journal.exists():
        return None
    record = upgrade.JOURNAL | files.read_record(store.journal)
    try:
        return Journal(**{each.name: record[each.name] for each in fields(Journal)})
    except KeyError as key:
        raise QspeError(f"{store.journal} is damaged: it lacks {key}") from None


def write_journal(store: Store, journal: Journal) -> None:
    files.write_record(store.journal, asdict(journal))


def open_journal(store: Store, journal: Journal) -> None:
    write_journal(store, journal)
    if journal.snapshot:
        state = current_state(store)
        rows = [state[key].row for key in _keys(journal) if key in state]
        ends = expiries(rows_with_values(state), map(Pair.settled, journal.pairs))
        ends += [withdrawal("gates", row, RETUNING) for row in rows]
        state = with_measurements(state, ends)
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


def close_journal(
    store: Store, journal: Journal, undone: Collection[str] = (), mended: Collection[str] = ()
) -> None:
    """Once the chip has the pulses of the published retune, or else its old ones.

    The `undone` pairs were turned and put back. The `mended` ones have a pulse from someone else.
    """
    if (current := store.current()) and journal.snapshot:
        manifest, base = files.read_manifest(current), None
        if (manifest["command"], manifest["previous"]) == (WITHDRAW, journal.snapshot):
            base = journal.base(store)
        state = current_state(store, base) if base else state_once_restored(store)
        rows = rows_with_values(state)
        ends = expiries(rows, map(Pair.settled, [*undone, *mended]))
        ends += [withdrawal("gates", row, INVALIDATED) for row in rows if row["pair"] in mended]
        if ends or state != current_state(store, base):
            write_snapshot(store, store.new_id(), with_measurements(state, ends), "restore", base)
        elif base:
            return_to(store, journal.snapshot)
    store.journal.unlink()
