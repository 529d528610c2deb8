"""Counts as rows of a table, and back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from qspe.schemas.tables import OUTCOMES, Row
from qspe_core.counts import Count, Pulses, Setting
from qspe_core.designs import total_shots
from qspe_core.pairs import Pair

Counts = Mapping[Pair, Sequence[Count]]

#: An attempt that runs out of time is still estimated, if it has had this share of its shots.
USEFUL_SHARE = 0.25

_PULSES = ("first", "second", "final")


def to_rows(experiment: str, counts: Counts, attempt: int) -> list[Row]:
    return [
        {
            "experiment": experiment,
            "pair": str(pair),
            **count.setting._asdict(),
            **dict(zip(OUTCOMES, count.outcomes, strict=True)),
            "round": count.round,
            "time": count.time,
            "job_id": count.job_id,
            "attempt": attempt,
        }
        for pair, measured in counts.items()
        for count in measured
    ]


def from_rows(experiment: str, rows: Iterable[Row], attempt: int | None = None) -> Counts:
    """Each pair's counts from one attempt; by default, from its last that is of use."""
    counts: dict[tuple[int, str], list[Count]] = defaultdict(list)
    for row in rows:
        if row["experiment"] == experiment and attempt in (None, row["attempt"]):
            fields = {name: row[name] for name in Setting._fields}
            fields |= {name: Pulses(*row[name]) for name in _PULSES if row[name] is not None}
            outcomes = tuple(row[name] for name in OUTCOMES)
            count = Count(Setting(**fields), outcomes, row["round"], row["time"], row["job_id"])
            counts[row["attempt"], row["pair"]].append(count)
    kept: dict[str, list[Count]] = {}
    for (_, name), found in sorted(counts.items()):
        if total_shots(found) >= USEFUL_SHARE * total_shots(kept.get(name, [])):
            kept[name] = found
    return {Pair.parse(name): found for name, found in kept.items()}
