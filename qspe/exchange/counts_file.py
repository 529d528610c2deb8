"""Reading counts that were measured elsewhere."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from math import pi
from pathlib import Path
from warnings import warn

import numpy as np

from qspe.errors import suggestion
from qspe.exchange import cells, custom_circuits, cycles, outcomes, preps, recipes
from qspe.exchange.sheet import END, Headings, Sheet, read_sheet
from qspe.exchange.truncation import Entry, sign_of_a_cut
from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.device import DeviceSection
from qspe.schemas.fields import MAX_DEPTH, MAX_PAIRS
from qspe_core.counts import Count, Counts, Setting
from qspe_core.gates import gate_name
from qspe_core.pairs import Pair, is_reversed
from qspe_core.preparation import BASIS_PREPS, BELL_PHASES
from qspe_core.theory import omega_grid
from qspe_core.trains import CUSTOM, Train

#: The columns of a file that names its circuits by `prep`, and of one that lists their pulses.
REQUIRED = ("pair", "depth", "omega", "prep", *OUTCOMES)
REQUIRED_WITH_PULSES = ("pair", "depth", *custom_circuits.COLUMNS, *OUTCOMES)
OPTIONAL = ("time", "planned_gate", "gate", "cycle", "recipe", "circuit", "key", *LEAKED_OUTCOMES)
MAX_SETTINGS = 3000
_LEAST_OMEGAS = 3


def read_counts_sheet(path: Path) -> Sheet:
    return read_sheet(path, Headings((*REQUIRED, *custom_circuits.COLUMNS, *OPTIONAL), _required))


def _required(headings: Collection[str]) -> Sequence[str]:
    if not any(column in headings for column in custom_circuits.COLUMNS):
        return REQUIRED
    # A scan of ω under another heading must not pass for circuits without a Z.
    scans = any(heading.startswith(("omega", "ω")) for heading in headings)
    return REQUIRED_WITH_PULSES + ("omega",) * scans


def stated_gates(sheet: Sheet, named: bool) -> dict[str, str]:
    """The gate of each pair for which the file itself names one."""
    gates: dict[str, str] = {}
    for row in sheet.rows.values():
        with suppress(ValueError):  # `to_counts` says what is wrong with the row.
            if gate := _gate_of(row):
                gates.setdefault(str(_pair(row["pair"], named)[0]), gate)
    return gates


def _gate_of(row: dict[str, str]) -> str:
    """A lab's own column `gate` may hold anything, so only our names count there."""
    planned = row.get("planned_gate", "")
    try:
        return gate_name(planned or row["gate"]) if planned or row.get("gate") else ""
    except ValueError as error:
        if planned:
            raise ValueError(f"planned_gate {error}") from None
        return ""


def to_counts(sheet: Sheet, device: DeviceSection, now: datetime | None = None) -> Counts:
    """Rows without a time are dated `now`."""
    entries = _entries(sheet, device)
    if not sheet.whole and (sign := sign_of_a_cut(list(entries.values()), sheet.unterminated)):
        advice = f'is it cut off? If not, give it a last line "{END}"'
        raise sheet.error(max(sheet.rows), f"{sign}; {advice}")
    words = {row.get("prep", "").lower() for row in sheet.rows.values()}
    planned = any(row.get("planned_gate") for row in sheet.rows.values())
    if not planned and words.intersection(preps.RAMSEY):
        warn(
            f"{sheet.path} has Ramsey rows and no planned_gate. If `qspe plan` wrote it, put that "
            "column back, or χ will be off",
            stacklevel=1,
        )
    now, counts = now or datetime.now(UTC), {}
    for pair, found in entries.items():
        trains = [entry for entry in found if isinstance(entry.setting, Train)]
        further = [
            Count(setting, outcomes, time=time or now, leaked=leaked)
            for _, setting, outcomes, leaked, time, *_ in found
            if isinstance(setting, Setting) and any(outcomes + leaked)
        ]
        trains = cycles.with_cycles(
            custom_circuits.with_readout(trains),
            device.gate_of(pair),
            device.frames,
            device.physical_z,
        )
        if cause := _objection([entry for entry in trains if entry.shots], len(further)):
            raise sheet.error(found[0].row, f"{pair} {cause}")
        counts[pair] = _merged(trains, now) + further
    return dict(sorted(counts.items()))


def _entries(sheet: Sheet, device: DeviceSection) -> dict[Pair, list[Entry]]:
    """Each pair's rows, in the file's order."""
    decimal_mark = outcomes.decimal_mark(sheet)
    tallies = outcomes.read_tallies(sheet, decimal_mark)
    timed = any(row.get("time") for row in sheet.rows.values())
    entries: dict[Pair, list[Entry]] = defaultdict(list)
    for number, row in sheet.rows.items():
        try:
            pair, mirrored = _pair(row["pair"], device.named)
            if (stated := _gate_of(row)) not in ("", gate := device.gate_of(pair)):
                raise ValueError(f"its gate is {stated[:60]}, and it is imported as {gate}")
            setting = _setting(row, pair, mirrored, decimal_mark)
            entry = Entry(
                number,
                setting,
                outcomes.in_order(tallies[number], OUTCOMES, mirrored),
                outcomes.in_order(tallies[number], LEAKED_OUTCOMES, mirrored),
                time=cells.moment(row["time"]) if timed else None,
                has_omega=bool(row.get("omega")),
                planned=cycles.stated_cycle(row, setting.omega)
                if isinstance(setting, Train)
                else None,
            )
        except ValueError as error:
            raise sheet.error(number, str(error)) from None
        entries[pair].append(entry)
        if len(entries) > MAX_PAIRS:
            raise sheet.error(number, f"more pairs than the limit of {MAX_PAIRS:,}")
    return entries


@cache
def _pair(cell: str, named: bool) -> tuple[Pair, bool]:
    name = re.sub(r"^'(?=[=+@-])", "", cell)
    return Pair.parse(name, named), is_reversed(name, named)


def _setting(
    row: dict[str, str], pair: Pair, mirrored: bool, decimal_mark: str | None
) -> Setting | Train:
    depth = cells.whole("depth", row["depth"], MAX_DEPTH, decimal_mark)
    omega = cells.real("omega", row.get("omega") or "0")
    if abs(omega) > 2 * pi + 0.01:
        raise ValueError(f"omega is {row['omega']}, which looks like degrees; give radians")
    if recipes.is_needed(row):
        cycle, recipe = row.get("cycle", "").lower(), row.get("recipe", "")
        if not recipe or (depth and not cycle and "=" in recipe):
            raise ValueError("it needs the columns cycle and recipe, as `qspe plan` wrote them")
        if mirrored:
            raise ValueError(f"the plan's circuits are those of {pair}; keep that name")
        return recipes.from_recipe(recipe, depth, omega, cycle)
    if setting := custom_circuits.to_setting(row, depth, omega):
        return custom_circuits.mirrored(setting) if mirrored else setting
    if (word := row["prep"].lower()) not in preps.WORDS:
        hint = (
            suggestion(word[:60], preps.WORDS) or "; use plus, plus_i, minus, minus_i or basis_01"
        )
        raise ValueError(f"prep is {row['prep'][:60]!r}{hint}")
    if depth and not row.get("omega"):
        raise ValueError(f"omega is empty, and prep {word} needs it")
    if mirrored and word in preps.RAMSEY:
        raise ValueError(f"a Ramsey circuit has its Z on {pair.a}, so name the pair {pair}")
    if mirrored:
        word, omega = preps.MIRRORED.get(word, word), 0.0 - omega
    return preps.to_setting(word, depth, omega, row.get("planned_gate") and _gate_of(row))


def _objection(entries: Sequence[Entry[Train]], further: int) -> str | None:
    settings = {entry.setting for entry in entries}
    if (
        len({(entry.setting, entry.time, _burst(entry)) for entry in entries}) + further
        > MAX_SETTINGS
    ):
        return f"has more than the limit of {MAX_SETTINGS:,} different circuits"
    readout = {s.prep for s in settings if s.kind == "readout"}
    if readout and (missing := sorted(set(BASIS_PREPS) - readout)):
        return f"has readout rows, but none for {missing[0]}; give all four or none"
    if not any(setting.depth for setting in settings):
        return "has no shots of a circuit with gates in it"
    swaps = [s for s in settings if s.kind == "qspe" and s.depth]
    # What other circuits determine is for the fit to say.
    if not any(s.prep == CUSTOM and s.depth for s in settings):
        for real, names in ((True, "plus or minus"), (False, "plus_i or minus_i")):
            omegas = {round(s.omega % pi, 4) for s in swaps if s.prep.endswith("_i") != real}
            if len(omegas) < _LEAST_OMEGAS:
                return f"has too few settings: it needs {names} at {_LEAST_OMEGAS} values of omega"
    return _wrong_unit(swaps)


def _wrong_unit(swaps: Sequence[Train]) -> str | None:
    depth = max((setting.depth for setting in swaps), default=0)
    omegas = sorted({round(abs(s.omega), 6) for s in swaps if s.depth == depth})
    if depth > 1 and len(omegas) == len(grid := np.array(omega_grid(depth))):
        for unit, name in ((pi, "π"), (2 * pi, "2π")):
            if np.allclose(omegas, grid / unit, atol=1e-3):
                return f"has values of omega that look like multiples of {name}; give radians"
    return None


def _burst(entry: Entry) -> int:
    """Repeats are summed, except a plan's: it runs a circuit in several bursts on purpose."""
    return entry.row if entry.planned else 0


def _merged(entries: Sequence[Entry[Train]], now: datetime) -> list[Count]:
    """Shallower Bell circuits than the deepest count as the decay's.

    Custom circuits keep the file's order. Rows named by `prep` give the same in any order.
    """
    bell = {s for s in (e.setting for e in entries) if s.kind == "qspe" and s.prep in BELL_PHASES}
    depth = max((setting.depth for setting in bell), default=0)
    totals: dict[tuple[datetime, Train, int], Counter[int]] = defaultdict(Counter)
    for entry in entries:
        setting = entry.setting
        if setting in bell and setting.depth < depth:
            setting = setting._replace(kind="decay")
        key = entry.time or now, setting, _burst(entry)
        totals[key].update(dict(enumerate(entry.outcomes + entry.leaked)))
    counts = [
        Count(setting, seen[: len(OUTCOMES)], time=time, leaked=seen[len(OUTCOMES) :])
        for (time, setting, _), total in totals.items()
        if any(seen := tuple(total.values()))
    ]
    if any(count.setting.prep == CUSTOM for count in counts):
        return counts
    return sorted(counts, key=lambda c: (c.time, c.train.depth, c.train.omega, repr(c.setting)))
