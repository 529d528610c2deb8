"""What the store knows of the Zs that were added to a stack's gates."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields

from qspe.errors import QspeError
from qspe.experiments.gates.result import renamed, stored_angles
from qspe.schemas.proofs import Addition
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.current import Current
from qspe.store.history import read_history
from qspe.store.journal import WITHDRAW
from qspe.store.layout import Store
from qspe.store.publication import (
    State,
    current_state,
    return_to,
    with_measurements,
    write_snapshot,
)
from qspe.store.qubits import neighbours_of
from qspe.store.rows import expiry
from qspe.store.tables import schema_of
from qspe_core.compensation import with_rotations

#: The `experiment` of a gate's phases on its neighbours, where they are no longer its sweep's. With
#: no `measured_at` they are only expected, and the next refresh measures them.
NEIGHBOURS = "neighbours"


def steady_measurements(state: State) -> list[Row]:
    """The sweeps that had a phase model, and what has replaced their terms. The oldest first."""
    found = [
        each
        for _, measurements in state.values()
        for each in measurements
        if each["experiment"] == NEIGHBOURS
        or (each["experiment"] == "gates" and each["status"] != "failed" and each["length_ns"])
    ]
    return sorted(found, key=lambda each: each["attempted_at"])


def expected_after(own: Current, additions: Sequence[Addition], run_id: str) -> list[Row]:
    """The measurements that say so of a pair. They keep the age and the errors of its row."""
    row, after = own.row, {each.qubit: each.angle for each in additions}
    before, names = {x.qubit: x.angle_before for x in additions}, (row["qubit_a"], row["qubit_b"])
    zs = ([each.get(name, 0.0) for name in names] for each in (before, after))
    angles = renamed(with_rotations(stored_angles(row), *zs))._asdict()
    moved = [x | {"phase": x["phase"] + after.get(x["qubit"], 0.0)} for x in neighbours_of(own)]
    kept = {f"{name}_std": row[f"{name}_std"] for name in angles}
    kept |= {"length_ns": row["length_ns"], "valid_until": row["valid_until"]}
    kept["phases_valid_until"] = row["phases_valid_until"] or row["valid_until"]
    kept["measured_at"] = row["phases_measured_at"] or row["measured_at"]
    phases = _record(row, "phases", moved) | angles | kept | {"run_id": run_id}
    return [phases, *[_record(row, NEIGHBOURS, moved)] * bool(after.keys() - set(names))]


def confirmed_neighbours(state: State, new: Sequence[Row]) -> list[Row]:
    """From a refresh's `new` measurements, in place of those that were only expected."""
    unsure = unsure_pairs(steady_measurements(state))
    return [
        _record(each, NEIGHBOURS, each["neighbours"]) | {"measured_at": each["measured_at"]}
        for each in new
        if each["pair"] in unsure and each["status"] != "failed" and each["neighbours"]
    ]


def unsure_pairs(steady: Sequence[Row]) -> set[str]:
    newest = {each["pair"]: each for each in steady}
    return {pair for pair, each in newest.items() if not each["measured_at"]}


def _record(row: Row, experiment: str, neighbours: Sequence[Row]) -> Row:
    own = {"experiment": experiment, "neighbours": neighbours, "command": "apply", "shots": 0}
    return dict.fromkeys(schema_of("measurements").names) | expiry(row) | own


def standing_additions(store: Store) -> Iterator[dict[str, list[Addition]]]:
    """By pair, those of each published run that have not been undone. The newest run first."""
    history, undone = (
        read_history(store).select(["command", "snapshot"]).to_pylist(),
        Counter[str](),
    )
    for name in sorted({x["snapshot"] for x in history if x["command"] == "apply"}, reverse=True):
        found = defaultdict(list)
        for row in files.read_table(store.runs / name, Addition.table).to_pylist():
            if row["outcome"] != "restored":
                own: Row = {k: float("nan") if x is None else x for k, x in row.items()}
                found[row["pair"]].append(
                    Addition(**{x.name: own[x.name] for x in fields(Addition)})
                )
        standing = {}
        for pair, additions in found.items():
            undone[pair] += 1 if additions[0].outcome == "undone" else -1
            if undone[pair] < 0:
                standing[pair], undone[pair] = additions, 0
        if standing:
            yield standing


@dataclass(frozen=True)
class Journal:
    """An apply that is under way. `snapshot` goes with the stack as it was found.

    Since then the lab's function `add` has taken what is `sent`, and may have taken the `unsure`.
    """

    run_id: str
    snapshot: str
    add: str | None
    config_path: str | None
    sent: dict[str, dict[str, float]]
    unsure: dict[str, dict[str, float]]

    @classmethod
    def read(cls, store: Store) -> "Journal | None":
        if not store.applying.exists():
            return None
        record = files.read_record(store.applying)
        try:
            return cls(**{each.name: record[each.name] for each in fields(cls)})
        except KeyError as key:
            raise QspeError(f"{store.applying} is damaged: it lacks {key}") from None

    def write(self, store: Store) -> None:
        files.write_record(store.applying, asdict(self))

    def open(self, store: Store, pairs: Sequence[str]) -> None:
        """Meanwhile their phases have expired, so that no job corrects them a second time."""
        self.write(store)
        state = current_state(store)
        state = with_measurements(state, [expiry(state["gates", pair].row) for pair in pairs])
        write_snapshot(store, store.new_id(), state, WITHDRAW, is_passing=True)

    def close(self, store: Store, unknown: Mapping[str, Mapping[str, float]]) -> None:
        """Of a run that was not published. Only a refresh can tell the `unknown` phases."""
        manifest, base = files.read_manifest(store.current() or store.root), None
        if (manifest["command"], manifest["previous"]) == (WITHDRAW, self.snapshot):
            base = store.snapshots / self.snapshot
        state, ends = current_state(store, base), list[Row]()
        for pair, qubits in unknown.items():
            own = state["gates", pair]
            ends.append(expiry(own.row))
            if qubits.keys() - {own.row["qubit_a"], own.row["qubit_b"]}:
                ends.append(_record(own.row, NEIGHBOURS, neighbours_of(own)))
        if ends:
            write_snapshot(store, store.new_id(), with_measurements(state, ends), "restore", base)
        elif base:
            return_to(store, self.snapshot)
        store.applying.unlink()
