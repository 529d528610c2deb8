"""Counts as a table, and back."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from sys import intern

import pyarrow as pa

from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.records import Row
from qspe.store.tables import schema_of
from qspe_core.circuits import Circuit
from qspe_core.counts import Belief, Count, Counts, Hint, Setting, total_shots
from qspe_core.pairs import pair_or_qubit
from qspe_core.trains import Train

#: An attempt that runs out of time is still estimated, if it has had this share of its shots.
USEFUL_SHARE = 0.25
_OF_SETTING = ("kind", "prep", "shared", "depth", "omega")
_NO_LEVEL_2 = (None,) * len(LEAKED_OUTCOMES)


def to_table(
    experiment: str, counts: Counts, attempt: int, gate_of: Callable[[str], str]
) -> pa.Table:
    """By columns, which is several times quicker than by rows, for the device waits."""
    every = [count for own in counts.values() for count in own]
    pairs = [name for pair, own in counts.items() for name in [str(pair)] * len(own)]
    settings, beliefs = [count.setting for count in every], [count.belief for count in every]
    seen = [(*count.outcomes, *count.leaked, *_NO_LEVEL_2[len(count.leaked) :]) for count in every]
    columns = {
        "experiment": [experiment] * len(every),
        "pair": pairs,
        "gate": list(map(gate_of, pairs)),
        "attempt": [attempt] * len(every),
        "circuit": [str(setting.circuit) for setting in settings],
        **{name: [getattr(setting, name, None) for setting in settings] for name in _OF_SETTING},
        **{k: [getattr(c, k) for c in every] for k in ("round", "time", "job_id", "layer")},
        **{name: [row[i] for row in seen] for i, name in enumerate(OUTCOMES + LEAKED_OUTCOMES)},
        "restarts": [belief.restarts for belief in beliefs],
        "hint": [hint and [*hint[:2], *hint.survival] for _, hint in beliefs],
    }
    return pa.Table.from_pydict(columns, schema_of("counts"))


def from_table(
    table: pa.Table,
    experiments: Collection[str],
    attempt: Callable[[str], int | None] = lambda pair: None,
) -> dict[str, Counts]:
    """By experiment, each pair's counts from one `attempt`; by default its last that is of use."""
    grouped: dict[tuple[int, str], dict[str, list[Count]]] = defaultdict(lambda: defaultdict(list))
    for row in _rows(table):
        if row["experiment"] in experiments and attempt(row["pair"]) in (None, row["attempt"]):
            grouped[row["attempt"], row["pair"]][row["experiment"]].append(_to_count(row))
    kept: dict[str, dict[str, list[Count]]] = {}
    first = next(iter(experiments))
    for (_, name), own in sorted(grouped.items()):
        if total_shots(own[first]) >= USEFUL_SHARE * total_shots(kept.get(name, own)[first]):
            kept[name] = own
    return {
        experiment: {
            pair_or_qubit(k): own[experiment] for k, own in kept.items() if own[experiment]
        }
        for experiment in experiments
    }


def _rows(table: pa.Table) -> Iterator[Row]:
    """A few at a time, since each spells out the names of its whole layer."""
    for batch in table.to_batches(5000):
        yield from batch.to_pylist()


def _to_count(row: Row) -> Count:
    hint = row["hint"] and Hint(row["hint"][0], row["hint"][1], tuple(row["hint"][2:]))
    return Count(
        _setting(*(row[name] for name in ("kind", "prep", "circuit", "shared", "omega"))),
        tuple(row[name] for name in OUTCOMES),
        row["round"],
        row["time"],
        row["job_id"],
        tuple(row[name] for name in LEAKED_OUTCOMES if row[name] is not None),
        row["layer"] and intern(row["layer"]),
        Belief(row["restarts"], hint),
    )


@lru_cache(4096)
def _setting(kind: str, prep: str, text: str, shared: bool, omega: float | None) -> Setting | Train:
    """A train is read off its circuit once, here, and not by each fit."""
    setting = Setting(kind, prep, Circuit.parse(text), shared)
    with suppress(ValueError):
        return setting if omega is None else Train.of(*setting)._replace(omega=omega)
    return setting
