"""Every table that a store can hold, and its columns."""

from dataclasses import dataclass

import pyarrow as pa

import qspe.schemas.proofs
import qspe.schemas.retunes  # noqa: F401  (its tables are among the details)
from qspe.experiments import TABLES
from qspe.schemas.counts import StoredCount
from qspe.schemas.qubits import VIEWS
from qspe.schemas.records import Column, Record, arrow_schema, column, columns
from qspe.schemas.results import (
    Check,
    Detail,
    Measurement,
    Modelled,
    Name,
    Origin,
    Readout,
    Subject,
    Verdict,
)
from qspe_core.pairs import Pair

#: A table's name and a pair's.
Key = tuple[str, str]
LONE_COUNTS = "counts_of_qubits"
#: What the history keeps of every row, beside the results' columns that are `in_history`.
_ALWAYS_IN_HISTORY = ("pair", "status", "run_id", "reason_codes", "measured_at", "gate")
#: Those of its columns that a refresh can change.
_REFRESHED = (
    *("snapshot", "command", "table", "pair", "status", "reason_codes", "phases_measured_at"),
    *(
        f"{name}{kind}"
        for name in ("zeta", "gamma")
        for kind in ("", "_std", "_alone", "_alone_std")
    ),
    *("chi", "chi_std", "z_a", "z_b", "gate_error", "gate_error_std", "z_a_std", "z_b_std"),
)


@dataclass(frozen=True, kw_only=True)
class Publication(Record):
    snapshot: str = column("The snapshot in which the row became current")
    command: str = column("What made that")
    table: str = column("The row's table")


def key_order(key: Key) -> tuple[int, Pair]:
    return list(TABLES).index(key[0]), Pair.settled(key[1])


def details() -> dict[str, type[Detail]]:
    return {kind.table: kind for kind in Detail.__subclasses__()}


def columns_of(table: str) -> tuple[Column, ...]:
    if table in TABLES:
        return TABLES[table].columns
    if table in VIEWS:
        return columns(*VIEWS[table])
    if table == "measurements":
        results = (e.result for each in TABLES.values() for e in each.experiments.values())
        carried = tuple(each for each in columns(Modelled) if each.stored)
        every = columns(Measurement) + carried + columns(Name, Verdict, Origin, Readout, *results)
        return tuple(each for each in every if each.name != "acknowledged")
    if table == "history":
        every = tuple(column for each in TABLES.values() for column in each.columns)
        named = {each.name: each for each in every}
        kept = dict.fromkeys([*_ALWAYS_IN_HISTORY, *(e.name for e in every if e.in_history)])
        return *columns(Publication), *(named[name] for name in kept)
    if table == "refreshes":
        return tuple(each for each in columns_of("history") if each.name in _REFRESHED)
    if table in details():
        return columns(Subject, details()[table])
    return columns({"counts": StoredCount, LONE_COUNTS: StoredCount, "checks": Check}[table])


def schema_of(table: str) -> pa.Schema:
    return arrow_schema(columns_of(table))
