"""What the store knows of one run, and of the chip around it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.counts import from_table
from qspe.store.history import lineage, previous_of, read_history
from qspe.store.layout import Store
from qspe.store.publication import read_state
from qspe.store.runs import PARTIAL, finished_manifest
from qspe.store.tables import Key, details, key_order
from qspe_core.counts import Counts


@dataclass(frozen=True)
class FinishedRun:
    """A finished run. `store` is None for a folder that was copied out of its store.

    With a `state`, that snapshot is shown, and the run is the last that led to it.
    """

    folder: Path
    manifest: Row
    store: Store | None
    state: Path | None = None

    @classmethod
    def open(cls, folder: Path) -> "FinishedRun":
        manifest, folder = finished_manifest(folder), folder.resolve()
        store = Store(folder.parent.parent)
        return cls(folder, manifest, store if store.identity.exists() else None)

    @classmethod
    def find(cls, store: Store, name: str | None) -> "FinishedRun":
        """A run, or a publication that measured nothing. By default the current state."""
        if name is None:
            state = store.current()
        elif Path(name, files.MANIFEST).exists():
            state = None
        else:
            store.known_owner()
            found = store.find(name, store.runs, store.snapshots, store.unfinished, store.failures)
            if found.parent in (store.unfinished, store.failures):
                raise UsageError(f"run {found.name} did not finish, so it has no report")
            state = found if found.parent == store.snapshots else None
        if not state:
            return cls.open(store.find_run(name))
        last: str | None = state.name
        while last and not (store.runs / last).exists():
            last = previous_of(store, files.read_manifest(store.snapshots / last))
        return replace(cls.open(store.find_run(last)), state=state.resolve())

    @property
    def is_decision(self) -> bool:
        """Whether what is shown was published after the run, with no measurement."""
        return bool(self.state and self.state.name != self.id)

    def source_of(self, key: Key) -> "FinishedRun | None":
        """The run whose counts are drawn for a pair. For a `state`, that which gave its row."""
        if self.tried(key) and self.manifest["command"] not in PARTIAL:
            return self
        name = self.after[key]["run_id"] or self._failed_in.get(key)
        if not (self.state and self.store and name and (self.store.runs / name).exists()):
            return None
        return self._other(name)

    def retune_of(self, key: Key) -> dict[str, list[Row]]:
        """The details of this run if it retuned the pair, or else of the pair's source."""
        source = self.source_of(key)
        return (self if self.details[key]["knobs"] or not source else source).details[key]

    def proof_of(self, key: Key) -> "FinishedRun | None":
        """The run that last put a pair's row to the test, unless it has been swept since."""
        if self.details[key]["proofs"]:
            return self
        own = [m for m in self._measurements[key] if m["experiment"] in ("gates", "proof")][-1:]
        names = [m["run_id"] for m in own if m["experiment"] == "proof"]
        is_kept = names and self.store and (self.store.runs / names[0]).exists()
        return self._other(names[0]) if is_kept else None

    @cached_property
    def _measurements(self) -> dict[Key, list[Row]]:
        state = read_state(self.snapshot)
        return defaultdict(list, {key: own.measurements for key, own in state.items()})

    def _other(self, name: str) -> "FinishedRun":
        assert self.store
        if name not in self._others:
            self._others[name] = self if name == self.id else self.open(self.store.runs / name)
        return self._others[name]

    @cached_property
    def _failed_in(self) -> dict[Key, str]:
        """The publication that last changed each row, for those that have no values of any run."""
        if not (self.state and self.store):
            return {}
        rows = read_history(self.store).select(["table", "pair", "snapshot"]).to_pylist()
        last = {
            (r["table"], r["pair"]): r["snapshot"] for r in rows if r["snapshot"] <= self.state.name
        }
        return {
            key: name
            for key, name in last.items()
            if self.after.get(key, {}).get("status") == "failed"
        }

    @cached_property
    def _others(self) -> dict[str, "FinishedRun"]:
        return {}

    @property
    def id(self) -> str:
        return self.manifest["run_id"]

    def table(self, name: str) -> list[Row]:
        return files.read_table(self.folder, name).to_pylist()

    @cached_property
    def details(self) -> dict[Key, dict[str, list[Row]]]:
        """Each pair's rows of the tables that back the results, by table."""
        found: dict[Key, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
        for table in details():
            for row in self.table(table):
                found[row["experiment"], row["pair"]][table].append(row)
        return found

    @cached_property
    def counts(self) -> dict[str, Counts] | None:
        """Each experiment's, of the attempts that gave its rows; None if they were pruned."""
        if not (self.folder / "counts.parquet").exists():
            return None
        used = {
            key: rows[0]["attempt"]
            for key, own in self.details.items()
            for rows in own.values()
            if rows
        }
        stored, found = files.read_table(self.folder, "counts"), dict[str, Counts]()
        for name, table in TABLES.items():
            attempts = {pair: number for (own, pair), number in used.items() if own == name}
            found |= from_table(stored, table.experiments, attempts.get)
        return found

    @cached_property
    def snapshot(self) -> Path | None:
        """What is shown, if it was published."""
        return self.state or next((each for each in self._snapshots if each.name == self.id), None)

    @cached_property
    def previous(self) -> Path | None:
        """The snapshot that was current when the run began."""
        if self.snapshot:
            assert self.store
            name = previous_of(self.store, files.read_manifest(self.snapshot))
            return self.snapshot.with_name(name) if name else None
        earlier = (m["snapshot_id"] for m in (lineage(self.store) if self.store else ()))
        return next(
            (self._snapshots[0].with_name(name) for name in earlier if name < self.id), None
        )

    @cached_property
    def attempts(self) -> dict[Key, Row]:
        return files.read_rows(self.folder)

    @cached_property
    def before(self) -> dict[Key, Row]:
        return files.read_rows(self.previous) if self.previous else {}

    @cached_property
    def after(self) -> dict[Key, Row]:
        """The whole chip: as published, or else the run's own rows among the earlier ones."""
        rows = files.read_rows(self.snapshot) if self.snapshot else self.before | self.attempts
        return {key: rows[key] for key in sorted(rows, key=key_order)}

    @cached_property
    def qubits(self) -> list[Row]:
        return files.read_table(self.snapshot or self.folder, "qubits").to_pylist()

    def tried(self, key: Key) -> bool:
        """Whether the row's verdict is this run's. A refit of old counts yields to newer rows."""
        time = self.attempts.get(key, {}).get("attempted_at")
        return time is not None and time == self.after[key]["attempted_at"]

    @cached_property
    def history(self) -> dict[Key, list[Row]]:
        """Each pair's published values up to this run, and its own, oldest first."""
        last = self.snapshot or self.previous
        published = read_history(self.store).to_pylist() if self.store and last else []
        rows = [row for row in published if last and row["snapshot"] <= last.name]
        rows += [row | {"table": table} for (table, _), row in self.after.items()]
        by_time: dict[Key, dict[tuple, Row]] = defaultdict(dict)
        for row in rows:
            key = row["table"], row["pair"]
            if row["measured_at"] and row["gate"] == self.after.get(key, row)["gate"]:
                times = row["measured_at"], row.get("phases_measured_at") or row["measured_at"]
                # A refit keeps its counts' time, and stands. The command is the one that measured.
                command = by_time[key].get(times, row).get("command")
                by_time[key][times] = row | {"command": command}
        return {key: [past[time] for time in sorted(past)] for key, past in by_time.items()}

    @cached_property
    def gates(self) -> list[str]:
        """Those that the chip's pairs have."""
        own = {row["gate"] for (table, _), row in self.after.items() if table == "gates"}
        return sorted(own) or [self.manifest["gate"]]

    @cached_property
    def can_rerun(self) -> bool:
        """A store of imported counts knows no device to measure."""
        folders = self.store.folders(self.store.runs) if self.store else [self.folder]
        commands = (files.read_manifest(folder)["command"] for folder in reversed(folders))
        return any(command in ("sweep", "rerun") for command in commands)

    @cached_property
    def _snapshots(self) -> list[Path]:
        return self.store.folders(self.store.snapshots) if self.store else []
