"""The chip's state, and making the next one current. A writer holds the store's lock."""

import shutil
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from qspe.errors import QspeError
from qspe.experiments import TABLES
from qspe.experiments.gates.combined import EXPIRY
from qspe.schemas.records import Row
from qspe.store import files, mirror, upgrade
from qspe.store.current import Current, current
from qspe.store.history import update_history
from qspe.store.layout import Store
from qspe.store.qubits import views
from qspe.store.tables import Key, key_order
from qspe_core.pairs import Pair

State = dict[Key, Current]


def read_state(folder: Path | None) -> State:
    """Of a snapshot, or of a run by itself."""
    rows = files.read_rows(folder) if folder else {}
    if folder and "measurements.parquet" not in files.read_manifest(folder)["sha256"]:
        of_run = cache(lambda name: files.read_rows(folder.parent.parent / "runs" / name))
        return {
            key: Current(row, upgrade.measurements(key, row, of_run)) for key, row in rows.items()
        }
    found = by_key(files.read_table(folder, "measurements").to_pylist() if folder else ())
    return {key: Current(row, found[key]) for key, row in rows.items()}


def by_key(measurements: Iterable[Row]) -> dict[Key, list[Row]]:
    found = defaultdict(list)
    for each in measurements:
        found[each["table"], each["pair"]].append(each)
    return found


def with_measurements(state: State, new: Iterable[Row]) -> State:
    now, changed = datetime.now(UTC), {}
    for key, own in by_key(new).items():
        kept = state[key].measurements if key in state else []
        if not (kept and state[key].row["status"] == own[-1]["status"] == "retired"):
            changed[key] = current(TABLES[key[0]], kept, own, now)
    return state | changed


def rows_of(state: State) -> dict[str, list[Row]]:
    """By table, in the order of the pairs."""
    keys = sorted(state, key=key_order)
    return {name: [state[key].row for key in keys if key[0] == name] for name in TABLES}


def tables_of(state: State) -> dict[str, list[Row]]:
    """With those that are drawn from the pairs' measurements."""
    return rows_of(state) | views([state[key] for key in sorted(state, key=key_order)])


def current_state(store: Store, base: Path | None = None) -> State:
    """`base` is a snapshot that stands in for the current one."""
    try:
        return read_state(base or store.current())
    except QspeError as error:
        raise QspeError(
            f"{error}. `qspe rollback` publishes an earlier snapshot; without one, "
            "`qspe refit RUN_FOLDER --publish --store NEW` starts a store from a run"
        ) from None


def current_rows(store: Store) -> dict[str, list[Row]]:
    return rows_of(current_state(store))


def live_pairs(store: Store) -> dict[str, list[Pair]]:
    """The pairs of each current table that are not retired."""
    return {
        table: [Pair.settled(row["pair"]) for row in rows if row["status"] != "retired"]
        for table, rows in current_rows(store).items()
    }


def rows_with_values(state: State) -> list[Row]:
    return [row for row in rows_of(state)["gates"] if row["measured_at"]]


def disturbed_rows(store: Store) -> set[str]:
    """The pairs whose phases a turned knob has ended."""
    return {
        pair
        for (_, pair), (row, measurements) in current_state(store).items()
        for each in measurements
        if each["experiment"] == EXPIRY and row["measured_at"]
        if each["attempted_at"] > row["phases_measured_at"]
    }


def ended_rows(store: Store) -> set[Key]:
    """Those that a sweep need not keep for another configuration: idle couplings, and the old."""
    now = datetime.now(UTC)
    return {
        key
        for key, (row, _) in current_state(store).items()
        if not TABLES[key[0]].on_couplers or (row["valid_until"] or now + timedelta(1)) < now
    }


def write_snapshot(
    store: Store,
    name: str,
    state: State,
    command: str,
    base: Path | None = None,
    is_passing: bool = False,
) -> None:
    """One that `is_passing` is meant to drop out of the history again."""
    previous = base or store.current()
    manifest: Row = {
        "snapshot_id": name,
        "previous": previous and previous.name,
        "command": command,
        "published_at": datetime.now(UTC).isoformat(),
    }
    staged = store.staging / f"snapshot-{name}"
    measurements = [each for own in state.values() for each in own.measurements]
    manifest |= {"has_new_rows": any(own.row["run_id"] == name for own in state.values())}
    files.write_folder(staged, tables_of(state) | {"measurements": measurements}, manifest)
    store.snapshots.mkdir(exist_ok=True)
    files.move(staged, store.snapshots / name)
    store.point_to(name)
    shutil.rmtree(store.staging, ignore_errors=True)
    if not is_passing:
        update_history(store)
    mirror.catch_up(store)


def return_to(store: Store, name: str) -> None:
    """Make the snapshot before a passing one current again."""
    store.point_to(name)
    mirror.catch_up(store)
