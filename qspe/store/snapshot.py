"""Reading the chip's published state."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.experiments.gates.combined import MOVED
from qspe.experiments.gates.result import known_angles, stored_angles
from qspe.schemas.qubits import VIEWS
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.remote import to_read
from qspe_core.compensation import needed_angles
from qspe_core.gates import ANGLES, Angles, idle_phase
from qspe_core.pairs import Pair, qubit_name

if TYPE_CHECKING:
    import cirq
    import pandas as pd
    import pyarrow as pa

    from qspe.report.notebook import Plots


_pair = lru_cache(4096)(Pair.of)


class MissingAngles(UsageError):
    """A pair has trusted values, but not those that are needed."""


class Tables:
    """The published tables."""

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self._tables = dict(tables)
        self._rows: dict[str, list[Row]] = {}

    @cached_property
    def gates(self) -> pd.DataFrame:
        """One row a pair."""
        return self._tables["gates"].to_pandas(use_threads=False)

    @cached_property
    def crosstalk(self) -> pd.DataFrame:
        """One row for each two qubits whose idle coupling is measured."""
        return self._tables["crosstalk"].to_pandas(use_threads=False)

    @cached_property
    def qubits(self) -> pd.DataFrame:
        """One row a qubit."""
        return self._tables["qubits"].to_pandas(use_threads=False)

    @cached_property
    def neighbours(self) -> pd.DataFrame:
        """One row for each gate and each qubit next to it."""
        return self._tables["neighbours"].to_pandas(use_threads=False)

    def rows(self, table: str) -> list[Row]:
        if table not in self._rows:
            self._rows[table] = self._tables[table].to_pylist()
        return list(map(dict, self._rows[table]))


class Snapshot(Tables):
    """The whole chip's state after one publication. Later publications do not change it."""

    def __init__(self, store: Store, folder: Path) -> None:
        super().__init__({name: files.read_table(folder, name) for name in (*TABLES, *VIEWS)})
        self.store, self.id = store.settled(), folder.name
        self.owner = store.known_owner()
        self.gate = self.owner.gate
        #: The pairs that a back end has calibrated anew since they were measured.
        self.outdated: set[str] = set()

    @cached_property
    def backend(self) -> dict[str, str]:
        return self.store.backend(until=self.id)

    def plots(self, pair: object) -> Plots:
        """For a notebook. `pair` is a name, or two of Cirq's qubits."""
        from qspe.report.notebook import Plots

        return Plots.of(self.store, self.id, pair)

    def __repr__(self) -> str:
        return f"<Snapshot {self.id}: {self.owner}; pairs: {len(self._by_pair)}>"

    def _repr_html_(self) -> str:
        from qspe.report.notebook import summary

        rows = self.rows("gates")
        old = sum(
            bool(objection(row, False, True)) > bool(objection(row, True, True)) for row in rows
        )
        notes = [f"Pairs whose phases have expired: {old}."] * bool(old)
        return summary(f"Snapshot {self.id}: {self.owner}", notes, rows)

    def pair(self, a: cirq.Qid | str, b: cirq.Qid | str) -> Pair:
        """In the store's spelling."""
        try:
            return _pair(a, b, self.owner.named_qubits)
        except ValueError as error:
            raise UsageError(str(error)) from None

    def gate_of(self, a: cirq.Qid | str, b: cirq.Qid | str) -> str:
        """The name of the pair's own gate; `gate` for a pair that it lacks."""
        with suppress(UsageError, KeyError):
            return self._by_pair[str(self.pair(a, b))]["gate"]
        return self.gate

    @cached_property
    def all_gates(self) -> list[str]:
        return list(dict.fromkeys(row["gate"] for row in self._by_pair.values())) or [self.gate]

    def fsim(self, a: cirq.Qid | str, b: cirq.Qid | str) -> cirq.PhasedFSimGate:
        """The measured gate, as it acts on (a, b) in that order, whatever its age."""
        import cirq

        return cirq.PhasedFSimGate(*self.angles(a, b, allow_expired=True))

    def calibration_map(
        self, *, allow_expired: bool = False
    ) -> dict[tuple[cirq.Qid, cirq.Qid], cirq.PhasedFSimGate]:
        """What Cirq's `CalibrationTransformer` takes: the usable pairs, each in both orders."""
        usable = [
            self.pair(row["qubit_a"], row["qubit_b"]).qubits
            for row in self._by_pair.values()
            if not objection(row, allow_expired)
        ]
        return {order: self.fsim(*order) for a, b in usable for order in ((a, b), (b, a))}

    def angles(
        self, a: cirq.Qid | str, b: cirq.Qid | str, *, allow_expired: bool, to_correct: bool = False
    ) -> Angles:
        """A null angle that the purpose does not need is given as nominal."""
        row = self._usable(a, b, allow_expired, to_correct)
        angles = stored_angles(row)
        in_order = qubit_name(str(a), self.owner.named_qubits) == row["qubit_a"]
        return angles if in_order else angles.reversed()

    def _usable(
        self, a: cirq.Qid | str, b: cirq.Qid | str, allow_expired: bool, to_correct: bool
    ) -> Row:
        if str(pair := self.pair(a, b)) not in self._by_pair:
            raise UsageError(f"snapshot {self.id} has no pair {pair}")
        row = self._by_pair[str(pair)]
        if str(pair) in self.outdated and not allow_expired:
            raise UsageError(
                f"{pair} expired: the back end has another calibration now; refresh it"
            )
        if reason := objection(row, allow_expired, to_correct):
            lacking = row["measured_at"] and _missing_angles(row, to_correct)
            raise (MissingAngles if lacking else UsageError)(reason)
        return row

    @cached_property
    def _by_pair(self) -> dict[str, Row]:
        return {row["pair"]: row for row in self.rows("gates")}


def own_gate(snapshot: Snapshot) -> str:
    """For a message."""
    return snapshot.all_gates[0] if len(snapshot.all_gates) == 1 else "their pair's own gate"


def _missing_angles(row: Row, to_correct: bool) -> list[str]:
    if to_correct:
        return [name for name in needed_angles(row["gate"]) if name not in known_angles(row)]
    return [name for name in ANGLES if row[name] is None and name != idle_phase(row["gate"])]


def objection(row: Row, allow_expired: bool, to_correct: bool = False) -> str | None:
    """Why a gate's row must not be used as a whole unitary, or `to_correct` it, if it must not."""
    if missing := _missing_angles(row, to_correct):
        lack = " or ".join(missing) if row["measured_at"] else "values"
        return " ".join([f"{row['pair']} is {row['status']} and has no {lack}.", *row["reasons"]])
    # A refresh renews what compensation needs, and nothing else.
    moved = [code for code in MOVED if code in row["reason_codes"]]
    if moved and not (
        to_correct and (moved == ["theta_moved"] or row["refreshed_phi"] is not None)
    ):
        return f"{row['pair']} has changed since its sweep; rerun it. {' '.join(row['reasons'])}"
    own = row["phases_valid_until"] not in (None, row["valid_until"])
    for column in ["phases_valid_until"] * own + ["valid_until"] * (not (own and to_correct)):
        if not allow_expired and row[column] < datetime.now(UTC):
            return f"{row['pair']} expired: its {column} is {row[column]:%Y-%m-%d %H:%M} UTC."
    return None


def load(store: str | os.PathLike[str] | None = None) -> Snapshot:
    """The current snapshot of a store, or of its mirror's URL.

    The default is `QSPE_STORE`, then ./qspe-store.
    """
    found = to_read(store)
    found.known_owner()
    if not (folder := found.current()):
        raise UsageError(f"{found.root} has no published results; `qspe sweep` makes them")
    return Snapshot(found, folder)
