"""What is current: the one function from a pair's measurements to its row. It reads no store."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import hypot
from typing import NamedTuple

from qspe.experiments import Table
from qspe.experiments.gates.combined import MOVED
from qspe.schemas.records import Row, columns
from qspe.schemas.results import Name
from qspe.store.news import has_worsened
from qspe_core.gates import wrap
from qspe_core.jumps import SIGNIFICANT_STDS

#: The `experiment` of what an engineer or a retune has decided. What was measured before a
#: withdrawal is of a pulse that is gone. An acknowledgement holds the row that was seen.
WITHDRAWAL, ACKNOWLEDGEMENT = "withdrawal", "acknowledgement"


class Current(NamedTuple):
    """A pair's row, and the measurements that still bear on it, oldest first."""

    row: Row
    measurements: list[Row]


class _Flag(NamedTuple):
    code: str
    reason: str
    raised_by: Row


def current(table: Table, kept: Sequence[Row], new: Sequence[Row], now: datetime) -> Current:
    """Given the measurements that were `kept`, and `new` ones of any age.

    A kept one that is dated after `now` is from a wrong clock, and yields to every new one.
    """

    def order(each: Row) -> tuple:
        return each["attempted_at"], each["run_id"] or "", each["experiment"] != table.name

    seen = [m for m in (*kept, *new) if m["experiment"] == ACKNOWLEDGEMENT][-1:]
    kept, new = ([m for m in some if m["experiment"] != ACKNOWLEDGEMENT] for some in (kept, new))
    ahead = [m for m in kept if m["attempted_at"] > now]
    every = ahead + sorted([m for m in kept if m["attempted_at"] <= now] + new, key=order)
    ends = [m["experiment"] == WITHDRAWAL or m["gate"] != every[-1]["gate"] for m in every]
    start = max((place + 1 for place, is_end in enumerate(ends) if is_end), default=0)
    live, end = every[start:], every[start - 1 : start]
    attempts = [m for m in live if m["experiment"] == table.name]
    last = (attempts or end or every)[-1]
    latest = {m["experiment"]: m for m in live if m["status"] != "failed"}

    row = {each.name: last[each.name] for each in columns(Name)}
    row |= {name: last[name] for name in ("status", "reasons", "reason_codes", "attempted_at")}
    flags = list(_flags(table, live, last)) if table.name in latest else []
    accepted = False
    if table.name in latest:
        own = [] if last is latest[table.name] else [last]
        row["reasons"] = [x for m in own for x in m["reasons"]] + [flag.reason for flag in flags]
        codes = [x for m in own for x in m["reason_codes"]] + [flag.code for flag in flags]
        row["reason_codes"] = list(dict.fromkeys(codes))
        row["status"] = "stale" if own else "flagged" if flags else "ok"
        # The first experiment's columns go last, since others repeat some of them.
        values = [latest[e.name] for e in reversed(table.swept) if e.name in latest]
        measured = {k: x for m in values[:-1] for k, x in m.items() if x is not None}
        first = {each.name: values[-1].get(each.name) for each in table.own_columns}
        first["shots"] = sum(m["shots"] for m in values)
        row = table.combined(measured | first | row, latest)
        accepted = row["status"] == "flagged" and any(
            not any(_is_news(table, flag, ack) for flag in flags) for ack in seen
        )
    needed = [*end, last, *latest.values(), *(flag.raised_by for flag in flags)]
    return Current(
        {c.name: row.get(c.name) for c in table.columns if c.stored} | {"acknowledged": accepted},
        [m for m in every if any(m is other for other in needed)] + seen * accepted,
    )


def _flags(table: Table, live: Sequence[Row], last: Row) -> Iterator[_Flag]:
    """Those that no newer measurement of the same thing has cleared, and the latest failures."""
    trusted = [m for m in live if m["status"] != "failed"]
    for name, experiment in table.experiments.items():
        # A refresh's flag says that the gate may have changed, which only a sweep can tell.
        same = table.name if experiment in table.upkeep else name
        standing = {}
        for place, m in enumerate(trusted):
            later = [x for x in trusted[place + 1 :] if x["experiment"] == same]
            for code, reason in zip(m["reason_codes"], m["reasons"], strict=False):
                limits = {c.name: c.flag for c in table.columns if c.flag and c.flag.code == code}
                cleared = any(all(x[column] is not None for column in limits) for x in later)
                if m["experiment"] == name and not cleared:
                    for flag in limits.values() if later else ():  # They could not see it.
                        reason = f"{flag.title} was out of limits when it was last measured."
                    standing[code] = _Flag(code, reason, m)
        yield from standing.values()
        for m in [m for m in live if m["experiment"] == name != table.name][-1:]:
            is_recent = m["run_id"] == last["run_id"] or live.index(m) > live.index(last)
            if m["status"] == "failed" and is_recent:
                code, sentence = experiment.display.failure
                yield _Flag(code, f"{sentence} {m['reasons'][0]}", m)


def _is_news(table: Table, flag: _Flag, seen: Row) -> bool:
    """To whoever acknowledged the row `seen`, whose `run_id` is the last that had a part in it."""
    code, _, new = flag
    if new["gate"] != seen["gate"] or code not in seen["reason_codes"]:
        return code != "no_refresh"
    if new["run_id"] <= seen["run_id"]:
        return False
    if angle := MOVED.get(code):
        std = hypot(new[f"{angle}_std"], seen[f"{angle}_std"] or 0)
        return abs(wrap(new[angle] - (seen[angle] or 0))) > SIGNIFICANT_STDS * std
    return code in ("jump", "phases_moved") or has_worsened(table, code, new, seen)
