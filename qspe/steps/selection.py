"""Which pairs a run measures."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING

from qspe.errors import UsageError, suggestion
from qspe.experiments import GATES, TABLES, Table
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.store.snapshot import Snapshot, objection
from qspe.store.tables import Key
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.device.device import Device
    from qspe.steps.job import Job

#: The pairs that a user named, or each table's pairs by its name; None for all.
Wanted = list[str] | dict[str, list[str]] | None
_ByTable = Mapping[str, Sequence[Pair]]


@dataclass(frozen=True)
class Selection:
    """The pairs to measure for one table, and those that the configuration retires from it.

    Too many failures among them and the `others` reject the run; with None, nothing does.
    """

    table: Table
    pairs: Sequence[Pair]
    retired: Sequence[Pair] = ()
    others: int | None = None


def by_table(wanted: Wanted) -> dict[str, list[str]] | None:
    return dict.fromkeys(TABLES, wanted) if isinstance(wanted, list) else wanted


def select(
    config: Config,
    couplers: Sequence[Pair],
    wanted: Wanted = None,
    stored: _ByTable | None = None,
    may_reject: bool = True,
    ended: Container[Key] = (),
) -> list[Selection]:
    """Any run retires the excluded pairs that are `stored`, even if they are not configured.

    A whole sweep also retires those that its configuration lacks, if they have `ended`.
    """
    configured = {name: each.pairs(config, couplers) for name, each in TABLES.items()}
    if isinstance(wanted, list):
        _check_named(config, configured, wanted)
    chosen, selections = by_table(wanted), []
    for name, pairs in configured.items():
        active = {pair for pair in pairs if not config.device.excludes(pair)}
        own = active.intersection(map(Pair.settled, chosen.get(name, ())) if chosen else pairs)
        known = {*(() if chosen else pairs), *(stored[name] if stored else ())}
        retired = {*filter(config.device.excludes, known)}
        if stored and not chosen:
            retired |= {p for p in set(stored[name]) - set(pairs) if (name, str(p)) in ended}
        decides = may_reject and name == "gates"
        others = len(active) - len(own) if decides else None
        selections.append(Selection(TABLES[name], sorted(own), sorted(retired), others))
    if not any(selection.pairs for selection in selections):
        raise UsageError("the configuration leaves no pair to measure")
    return selections


def coupled(config: Config, couplers: Sequence[Pair], named: list[str] | None) -> list[Pair]:
    """The pairs whose gates are measured: all of them, or those named."""
    (pairs,) = (s.pairs for s in select(config, couplers, named) if s.table.name == "gates")
    if uncoupled := set(named or ()).difference(map(str, pairs)):
        raise UsageError(f"{min(uncoupled)} is not one of the device's configured pairs")
    return list(pairs)


def in_order(
    selections: Sequence[Selection], device: "Device", caution: Callable[[str], None]
) -> list[Selection]:
    """Without the pairs that the back end says are out of order."""
    found = [device.in_order(each.pairs, each.table) for each in selections]
    told = [text for _, texts in found for text in texts]
    if not any(pairs for pairs, _ in found):
        raise UsageError(f"no pair is left to measure; {told[0]}")
    for text in told:
        caution(text)
    return [replace(s, pairs=pairs) for s, (pairs, _) in zip(selections, found, strict=True)]


def working(pairs: Sequence[Pair], device: "Device", caution: Callable[[str], None]) -> list[Pair]:
    return list(in_order([Selection(GATES, pairs)], device, caution)[0].pairs)


def correctable(job: "Job", device: "Device", snapshot: Snapshot) -> dict[Pair, Row]:
    """The rows of the pairs that are asked for, and that `compensate` would take."""
    rows, found, left = {row["pair"]: row for row in snapshot.rows("gates")}, {}, list[str]()
    for pair in working(coupled(job.config, device.couplers, job.named), device, job.caution):
        row, reason = rows.get(str(pair)), None
        if not row or row["gate"] != job.config.device.gate_of(pair):
            reason = f"{pair} has no values of its gate."
        elif not (reason := objection(row, allow_expired=False, to_correct=True)):
            found[pair] = row
        left += filter(None, [reason])
    if left and (job.named or not found):
        raise UsageError(f"{left[0]} Measure it first")
    if left:
        job.caution(f"pairs that are left out: {len(left)}. {left[0]}")
    return found


def _check_named(config: Config, configured: _ByTable, named: Sequence[str]) -> None:
    known = {str(pair) for pairs in configured.values() for pair in pairs}
    for name in named:
        if name not in known:
            hint = suggestion(name, known)
            raise UsageError(f"{name} is not one of the device's configured pairs{hint}")
        if config.device.excludes(Pair.settled(name)):
            raise UsageError(f"{name} is retired by device.exclude")


def strays(config: Config, couplers: Sequence[Pair], stored: _ByTable) -> Iterator[str]:
    """Sentences on names that match no pair, and on the store's rows that no sweep will renew."""
    configured = {name: each.pairs(config, couplers) for name, each in TABLES.items()}
    pairs = {pair for choice in (configured, stored) for some in choice.values() for pair in some}
    names = {name for pair in pairs for name in (pair.a, pair.b, str(pair))}
    for name in [*config.device.exclude, *config.limits.pairs]:
        if name not in names and not config.device.processor:  # A virtual chip checks its own.
            yield f"{name}, in exclude or limits.pairs, matches no configured pair"
    for table, some in stored.items():
        left = sorted(
            p for p in set(some) - set(configured[table]) if not config.device.excludes(p)
        )
        if left and TABLES[table].on_couplers:
            yield (
                f"the configuration lacks {len(left)} of the store's rows of {table}, such as "
                f"{left[0]}. They stay until they expire, or device.exclude retires them"
            )


def longest_waiting_first(layers: list[list[Pair]], rows: Sequence[Row]) -> list[list[Pair]]:
    """So that it is not the same pairs every night for which the time runs out."""
    waiting = {
        row["pair"]: row["measured_at"].timestamp() if row["measured_at"] else 0
        for row in rows
        if "out_of_time" in row["reason_codes"]
    }
    return sorted(layers, key=lambda layer: min(waiting.get(str(pair), inf) for pair in layer))
