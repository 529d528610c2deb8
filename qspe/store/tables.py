"""Every table that a store can hold, and its columns."""

from dataclasses import dataclass

import pyarrow as pa

from qspe.experiments import EXPERIMENTS
from qspe.schemas.counts import StoredCount
from qspe.schemas.records import Column, Record, arrow_schema, column, columns
from qspe.schemas.results import Check, Confusion, Detail, Subject
from qspe_core.pairs import Pair

#: An experiment's name and a pair's.
Key = tuple[str, str]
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
    *("chi", "chi_std", "z_a", "z_b", "gate_error"),
)


@dataclass(frozen=True, kw_only=True)
class Publication(Record):
    snapshot: str = column("The snapshot in which the row became current")
    command: str = column("What made that")
    table: str = column("The row's table")


def key_order(key: Key) -> tuple[int, Pair]:
    return list(EXPERIMENTS).index(key[0]), Pair.settled(key[1])


def details() -> dict[str, type[Detail]]:
    kinds = [kind for experiment in EXPERIMENTS.values() for kind in experiment.details]
    return {Confusion.table: Confusion} | {kind.table: kind for kind in kinds}


def columns_of(table: str) -> tuple[Column, ...]:
    if table in EXPERIMENTS:
        return EXPERIMENTS[table].columns
    if table == "history":
        every = [each for experiment in EXPERIMENTS.values() for each in experiment.columns]
        named = {each.name: each for each in every}
        kept = dict.fromkeys([*_ALWAYS_IN_HISTORY, *(e.name for e in every if e.in_history)])
        return *columns(Publication), *(named[name] for name in kept)
    if table == "refreshes":
        return tuple(each for each in columns_of("history") if each.name in _REFRESHED)
    if table in details():
        return columns(Subject, details()[table])
    return {"counts": columns(StoredCount), "checks": columns(Check)}[table]


def schema_of(table: str) -> pa.Schema:
    return arrow_schema(columns_of(table))
