"""Publications that measure nothing: an engineer's decisions about the current rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from warnings import warn

import numpy as np

from qspe.errors import QspeError, UsageError, suggestion
from qspe.experiments.gates.combined import MOVED
from qspe.experiments.gates.result import to_reading
from qspe.schemas.records import Row
from qspe.store.current import ACKNOWLEDGEMENT, Current
from qspe.store.history import read_history
from qspe.store.layout import Store
from qspe.store.publication import (
    State,
    current_state,
    live_pairs,
    read_state,
    rows_with_values,
    with_measurements,
    write_snapshot,
)
from qspe.store.rows import INVALIDATED, RETIRED, expiry, withdrawal
from qspe.store.tables import schema_of
from qspe_core import jumps
from qspe_core.gates import Angles, nominal_angles
from qspe_core.pairs import Pair

#: A rollback may undo changes of this much, as a few hours' drift does.
_HARMLESS = Angles(0.02, 0.1, 0.1, 0.1, 0.1)


def invalidate(store: Store, pairs: Sequence[Pair]) -> None:
    _decide(store, pairs, "invalidate", lambda table, own: withdrawal(table, own.row, INVALIDATED))


def acknowledge(store: Store, pairs: Sequence[Pair]) -> None:
    def seen(table: str, own: Current) -> Row | None:
        if own.row["status"] != "flagged":
            return None
        found = {name: own.row.get(name) for name in schema_of("measurements").names}
        for each in own.measurements:  # The row shows the sweep's angles, and not what moved.
            for code in (
                MOVED.keys() & each["reason_codes"] if each["experiment"] == "phases" else ()
            ):
                found |= {name: each[name] for name in (MOVED[code], f"{MOVED[code]}_std")}
        last = max(each["run_id"] or "" for each in own.measurements)
        return found | {"table": table, "experiment": ACKNOWLEDGEMENT, "run_id": last}

    _decide(store, pairs, "acknowledge", seen)


def retire_excluded(store: Store, excludes: Callable[[Pair], bool]) -> None:
    live = {pair for pairs in live_pairs(store).values() for pair in pairs}
    if pairs := sorted(filter(excludes, live)):
        _decide(store, pairs, "retire", lambda table, own: withdrawal(table, own.row, RETIRED))


def rollback(store: Store, name: str) -> str:
    """Publish an earlier snapshot's rows again, as a new snapshot. Returns the earlier one's id."""
    with store.locked(store.known_owner()):
        if store.journal.exists():
            raise UsageError(
                "a retune was cut short, so no earlier values fit its pulses; `qspe rerun` or "
                "`qspe refresh` puts the old pulses back"
            )
        if store.applying.exists():
            raise UsageError("an apply was cut short; `qspe refresh` takes its Zs back")
        folder = store.find(name, store.snapshots)
        state = read_state(folder)
        changed = _since_new_pulses(store, folder, state)
        ends = _contradicted(store, state | changed)
        write_snapshot(store, store.new_id(), with_measurements(state | changed, ends), "rollback")
    if ends:
        warn(
            "pairs whose phases have expired, since a later run found another gate: "
            f"{len(ends)}, such as {ends[0]['pair']}. `qspe refresh` measures them",
            stacklevel=1,
        )
    if changed:
        warn(
            "pairs that stay as a later retune, apply, invalidation or change of gate left them, "
            f"since their older values are of a pulse that is gone: {len(changed)}, such as "
            f"{min(changed)[1]}",
            stacklevel=1,
        )
    return folder.name


def _contradicted(store: Store, state: State) -> list[Row]:
    """The device decides whether the older or the later values were the wrong ones."""
    try:
        later = {row["pair"]: row for row in rows_with_values(current_state(store))}
    except QspeError:
        return []

    def differs(old: Row, new: Row) -> bool:
        nominal = nominal_angles(old["gate"])
        change, std = jumps.change(to_reading(old, nominal), to_reading(new, nominal))
        least = np.maximum(jumps.SIGNIFICANT_STDS * np.array(std), _HARMLESS)
        flags = (MOVED.keys() & new["reason_codes"]).difference(old["reason_codes"])
        return bool(flags or any(np.abs(change) > least))

    rows = [row for row in rows_with_values(state) if differs(row, later.get(row["pair"], row))]
    return [expiry(row) for row in rows]


def _since_new_pulses(store: Store, folder: Path, state: State) -> State:
    """The pairs whose pulse has changed since that snapshot, each as it was just afterwards."""
    events, changed = {}, State()
    for row in read_history(store).to_pylist():
        key = row["table"], row["pair"]
        if row["snapshot"] > folder.name:
            is_other_gate = key in state and row["gate"] != state[key].row["gate"]
            if row["command"] in ("invalidate", "retune", "restore", "apply"):
                events[key] = row["snapshot"], row["gate"]
            elif is_other_gate and row["gate"] != events.get(key, ("", ""))[1]:
                events[key] = None, row["gate"]
    read = cache(lambda name: read_state(store.snapshots / name))
    for key, (snapshot, gate) in events.items():
        if key in state:
            gone = withdrawal(key[0], state[key].row | {"gate": gate}, INVALIDATED)
            changed |= with_measurements({}, [gone])
        with suppress(QspeError):  # A damaged snapshot is one reason for a rollback.
            changed |= {key: read(snapshot)[key]} if snapshot else {}
    return changed


def _decide(
    store: Store,
    pairs: Sequence[Pair],
    command: str,
    decision: Callable[[str, Current], Row | None],
) -> None:
    with store.locked(store.known_owner()):
        state, decisions = current_state(store), list[Row]()
        for name in map(str, pairs):
            if not (own := {table: each for (table, pair), each in state.items() if pair == name}):
                hint = suggestion(name, [pair for _, pair in state])
                raise UsageError(f"the store has no pair {name}{hint}")
            made = [decision(*each) for each in own.items() if each[1].row["status"] != "retired"]
            if not any(made):
                status = next(iter(own.values())).row["status"]
                raise UsageError(f"cannot {command} {name}: it is {status}")
            decisions += filter(None, made)
        write_snapshot(store, store.new_id(), with_measurements(state, decisions), command)
