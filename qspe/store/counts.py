"""Counts as a table, and back."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import pyarrow as pa

from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.records import Row
from qspe.store.tables import schema_of
from qspe_core.counts import Count, Counts, Cycle, Hint, Pulses, Setting, total_shots
from qspe_core.pairs import Pair

#: An attempt that runs out of time is still estimated, if it has had this share of its shots.
USEFUL_SHARE = 0.25

_NO_LEVEL_2 = (None,) * len(LEAKED_OUTCOMES)
_TUPLES = {"first": Pulses, "second": Pulses, "final": Pulses}


def to_table(experiment: str, counts: Counts, attempt: int) -> pa.Table:
    """By columns, which is several times quicker than by rows, for the device waits."""
    every, schema = [count for own in counts.values() for count in own], schema_of("counts")
    if not every:
        return schema.empty_table()
    settings = _columns(Setting._fields, [count.setting for count in every])
    settings["hint"] = [hint and [*hint[:2], *hint.survival] for hint in settings["hint"]]
    seen = [(*count.outcomes, *count.leaked, *_NO_LEVEL_2[len(count.leaked) :]) for count in every]
    columns = {
        "experiment": [experiment] * len(every),
        "pair": [name for pair, own in counts.items() for name in [str(pair)] * len(own)],
        "attempt": [attempt] * len(every),
        **_columns(Cycle._fields, settings.pop("cycle")),
        **settings,
        **_columns(OUTCOMES + LEAKED_OUTCOMES, seen),
        **_columns(("round", "time", "job_id"), [(c.round, c.time, c.job_id) for c in every]),
    }
    if strays := columns.keys() - set(schema.names):  # Arrow would drop them without a word.
        raise TypeError(f"the table counts has no column {min(strays)}")
    return pa.Table.from_pydict(columns, schema)


def _columns(names: Sequence[str], rows: Sequence[tuple]) -> dict[str, Sequence]:
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def from_rows(experiment: str, rows: Iterable[Row], attempt: int | None = None) -> Counts:
    """Each pair's counts from one attempt; by default, from its last that is of use."""
    grouped: dict[tuple[int, str], list[Row]] = defaultdict(list)
    for row in rows:
        if row["experiment"] == experiment and attempt in (None, row["attempt"]):
            grouped[row["attempt"], row["pair"]].append(row)
    kept: dict[str, list[Count]] = {}
    for (_, name), own in sorted(grouped.items()):
        found = list(map(_to_count, _with_restarts(own)))
        if total_shots(found) >= USEFUL_SHARE * total_shots(kept.get(name, [])):
            kept[name] = found
    return {Pair.settled(name): found for name, found in kept.items()}


def _with_restarts(rows: Sequence[Row]) -> list[Row]:
    """In runs from before that column, each later ladder from depth 1 was a restart."""
    ladders = {row["round"] for row in rows if (row["kind"], row["depth"]) == ("ramsey", 1)} - {0}
    return [
        row | {"restarts": sum(start <= row["round"] for start in ladders)}
        if row["restarts"] is None
        else row
        for row in rows
    ]


def _to_count(row: Row) -> Count:
    """Columns that format 1 lacks are null there, and take their defaults."""
    given = {name: value for name, value in row.items() if value is not None}
    fields: Row = {"first": None} | {name: given[name] for name in Setting._fields if name in given}
    fields |= {name: kind(*given[name]) for name, kind in _TUPLES.items() if name in given}
    if hint := given.get("hint"):
        fields["hint"] = Hint(hint[0], hint[1], tuple(hint[2:]))
    fields["cycle"] = Cycle(**{name: given[name] for name in Cycle._fields if name in given})
    outcomes, leaked = (
        tuple(given[name] for name in names if name in given)
        for names in (OUTCOMES, LEAKED_OUTCOMES)
    )
    return Count(Setting(**fields), outcomes, row["round"], row["time"], row["job_id"], leaked)
