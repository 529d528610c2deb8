"""Reading the chip's published state."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qspe.errors import UsageError
from qspe.schemas.tables import ANGLES, PUBLISHED, Row
from qspe.store import files
from qspe.store.layout import Store
from qspe_core.gates import Angles
from qspe_core.pairs import Pair, qubit_name

if TYPE_CHECKING:
    import cirq
    import pandas as pd


class Snapshot:
    """The whole chip's state after one publication. Later publications do not change it."""

    def __init__(self, folder: Path) -> None:
        self.id = folder.name
        self._tables = {name: files.read_table(folder, name) for name in PUBLISHED}

    @cached_property
    def gates(self) -> pd.DataFrame:
        """One row a pair."""
        return self._tables["gates"].to_pandas()

    @cached_property
    def crosstalk(self) -> pd.DataFrame:
        """One row for each two qubits whose idle coupling is measured."""
        return self._tables["crosstalk"].to_pandas()

    def fsim(self, a: cirq.Qid | str, b: cirq.Qid | str) -> cirq.PhasedFSimGate:
        """The measured gate, as it acts on (a, b) in that order."""
        import cirq

        pair = Pair.of(a, b)
        row = self._rows.get(str(pair))
        if row is None:
            raise UsageError(f"snapshot {self.id} has no pair {pair}")
        if any(row[name] is None for name in ANGLES):
            reasons = " ".join(row["reasons"])
            raise UsageError(f"{pair} is {row['status']} and lacks angles. {reasons}")
        angles = Angles(*(row[name] for name in ANGLES))
        return cirq.PhasedFSimGate(*(angles if qubit_name(str(a)) == pair.a else angles.reversed()))

    @cached_property
    def _rows(self) -> dict[str, Row]:
        return {row["pair"]: row for row in self._tables["gates"].to_pylist()}


def current_folder(store: Store) -> Path:
    folder = store.current()
    if folder is None:
        state = "has no published results" if store.owner() else "is not a store"
        raise UsageError(f"{store.root} {state}; `qspe sweep` makes them")
    return folder


def load(store: str | os.PathLike[str] | None = None) -> Snapshot:
    """The current snapshot of a store; by default of `QSPE_STORE`, then ./qspe-store."""
    return Snapshot(current_folder(Store(store)))
