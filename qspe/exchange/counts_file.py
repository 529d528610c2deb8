"""Reading counts that were measured elsewhere."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from math import pi
from pathlib import Path
from warnings import warn

import numpy as np

from qspe.errors import suggestion
from qspe.exchange import cells, preps
from qspe.exchange.cuts import Entry, sign_of_a_cut
from qspe.exchange.sheet import END, Sheet, read_sheet
from qspe.schemas.fields import MAX_DEPTH, MAX_PAIRS, MAX_SHOTS
from qspe.schemas.tables import OUTCOMES
from qspe.store.counts import Counts
from qspe_core.counts import Count, Setting
from qspe_core.gates import NOMINAL
from qspe_core.pairs import Pair, is_reversed
from qspe_core.preparation import BASIS_PREPS, BELL_PHASES
from qspe_core.theory import omega_grid

REQUIRED = ("pair", "depth", "omega", "prep", *OUTCOMES)
OPTIONAL = ("time", "planned_gate", "gate")
MAX_SETTINGS = 3000
_LEAST_OMEGAS = 3


def read_counts_sheet(path: Path) -> Sheet:
    return read_sheet(path, REQUIRED, OPTIONAL)


def stated_gate(sheet: Sheet) -> str | None:
    """The gate that the file itself names, if it does."""
    return next(filter(None, map(_gate_of, sheet.rows.values())), None)


def _gate_of(row: dict[str, str]) -> str:
    """A lab's own column `gate` may hold anything, so only our names count there."""
    own = row.get("gate", "").lower()
    return row.get("planned_gate", "").lower() or (own if own in NOMINAL and own != "idle" else "")


def to_counts(sheet: Sheet, gate: str) -> Counts:
    """Each pair's counts, the same whatever the order of the rows."""
    marks = {mark for row in sheet.rows.values() for mark in ".," if mark in row["omega"]}
    decimal_mark = marks.pop() if len(marks) == 1 else None
    timed = any(row.get("time") for row in sheet.rows.values())
    entries: dict[Pair, list[Entry]] = defaultdict(list)
    for number, row in sheet.rows.items():
        try:
            pair, setting, outcomes = _parse(row, gate, decimal_mark)
            time = cells.moment(row["time"]) if timed else None
        except ValueError as error:
            raise sheet.error(number, str(error)) from None
        entries[pair].append(Entry(number, setting, outcomes, time))
        if len(entries) > MAX_PAIRS:
            raise sheet.error(number, f"more pairs than the limit of {MAX_PAIRS:,}")
    if not sheet.whole and (sign := sign_of_a_cut(list(entries.values()), sheet.unterminated)):
        advice = f'is it cut off? If not, give it a last line "{END}"'
        raise sheet.error(max(sheet.rows), f"{sign}; {advice}")
    if not any(row.get("planned_gate") for row in sheet.rows.values()) and any(
        entry.setting.kind == "ramsey" for found in entries.values() for entry in found
    ):
        warn(
            f"{sheet.path} has Ramsey rows and no planned_gate. If `qspe plan` wrote it, put that "
            "column back, or χ will be off",
            stacklevel=1,
        )
    now = datetime.now(UTC)
    for pair, found in entries.items():
        if cause := _objection([entry for entry in found if any(entry.outcomes)]):
            raise sheet.error(found[0].row, f"{pair} {cause}")
    return {pair: _merged(found, now) for pair, found in sorted(entries.items())}


@cache
def _pair(name: str) -> tuple[Pair, bool]:
    return Pair.parse(name), is_reversed(name)


def _parse(
    row: dict[str, str], gate: str, decimal_mark: str | None
) -> tuple[Pair, Setting, tuple[int, ...]]:
    (pair, mirrored), word = _pair(re.sub(r"^'(?=[=+@-])", "", row["pair"])), row["prep"].lower()
    if word not in preps.WORDS:
        hint = (
            suggestion(word[:60], preps.WORDS) or "; use plus, plus_i, minus, minus_i or basis_01"
        )
        raise ValueError(f"prep is {row['prep'][:60]!r}{hint}")
    depth = cells.whole("depth", row["depth"], MAX_DEPTH, decimal_mark)
    omega = cells.real("omega", row["omega"] or ("" if depth else "0"))
    if abs(omega) > 2 * pi + 0.01:
        raise ValueError(f"omega is {row['omega']}, which looks like degrees; give radians")
    n00, n01, n10, n11 = (cells.whole(n, row[n], MAX_SHOTS, decimal_mark) for n in OUTCOMES)
    if (stated := _gate_of(row)) not in ("", gate):
        raise ValueError(f"its gate is {stated[:60]}, and it is imported as {gate}")
    planned = row.get("planned_gate", "").lower()
    if mirrored and word in preps.RAMSEY:
        raise ValueError(f"a Ramsey circuit has its Z on {pair.a}, so name the pair {pair}")
    if mirrored:
        word, omega, n01, n10 = preps.MIRRORED.get(word, word), 0.0 - omega, n10, n01
    return pair, preps.to_setting(word, depth, omega, planned), (n00, n01, n10, n11)


def _objection(entries: Sequence[Entry]) -> str | None:
    settings = {entry.setting for entry in entries}
    if len({(entry.setting, entry.time) for entry in entries}) > MAX_SETTINGS:
        return f"has more than the limit of {MAX_SETTINGS:,} different circuits"
    readout = {s.prep for s in settings if s.kind == "readout"}
    if readout and (missing := sorted(set(BASIS_PREPS) - readout)):
        return f"has readout rows, but none for {missing[0]}; give all four or none"
    swaps = [s for s in settings if s.prep in BELL_PHASES and s.depth]
    for real, names in ((True, "plus or minus"), (False, "plus_i or minus_i")):
        omegas = {round(s.omega % pi, 4) for s in swaps if s.prep.endswith("_i") != real}
        if len(omegas) < _LEAST_OMEGAS:
            return f"has too few settings: it needs {names} at {_LEAST_OMEGAS} values of omega"
    depth = max(setting.depth for setting in swaps)
    omegas = {round(abs(s.omega), 6) for s in swaps if s.depth == depth}
    grid = np.array(omega_grid(depth))
    for unit, name in ((pi, "π"), (2 * pi, "2π")):
        if len(omegas) == len(grid) and np.allclose(sorted(omegas), grid / unit, atol=1e-3):
            return f"has values of omega that look like multiples of {name}; give radians"
    return None


def _merged(entries: Sequence[Entry], now: datetime) -> list[Count]:
    """Repeats are summed. Shallower Bell circuits than the deepest count as the decay's."""
    depth = max(entry.setting.depth for entry in entries if entry.setting.kind == "qspe")
    totals: dict[tuple[datetime, Setting], Counter[int]] = defaultdict(Counter)
    for _, setting, outcomes, time in entries:
        if setting.kind == "qspe" and setting.depth < depth:
            setting = setting._replace(kind="decay")
        totals[time or now, setting].update(dict(enumerate(outcomes)))
    order = sorted(totals, key=lambda key: (key[0], key[1].depth, key[1].omega, repr(key[1])))
    counts = [Count(s, tuple(totals[time, s][i] for i in range(4)), 0, time) for time, s in order]
    return [count for count in counts if count.shots]
