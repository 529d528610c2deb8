"""The cells that hold counts."""

import re
from collections import Counter
from collections.abc import Mapping
from statistics import median

from qspe.exchange import cells
from qspe.exchange.sheet import Sheet
from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.fields import MAX_SHOTS

#: A row's counts by column.
Tally = dict[str, int]

#: Dropping the shots that leaked costs a row less than this share.
_UNEVEN = 0.1


def decimal_mark(sheet: Sheet) -> str | None:
    """The mark that ω is written with, or else the one that does not separate thousands."""
    marks = {mark for row in sheet.rows.values() for mark in ".," if mark in row.get("omega", "")}
    counts = [] if marks else [row[name] for row in sheet.rows.values() for name in OUTCOMES]
    # Where small counts have no decimals, and large ones a mark, that mark separates thousands.
    if {len(text) > 3 for text in counts if re.fullmatch("[1-9][0-9]*", text)} == {False}:
        marks = set(".,") - {mark for text in counts for mark in ".," if mark in text}
    return marks.pop() if len(marks) == 1 else None


def read_tallies(sheet: Sheet, mark: str | None) -> dict[int, Tally]:
    """Each row's counts. An outcome with a level 2 is there in all rows, or in none."""
    three_levels = any(row.get(name) for row in sheet.rows.values() for name in LEAKED_OUTCOMES)
    names = OUTCOMES + LEAKED_OUTCOMES * three_levels
    tallies = {}
    for number, row in sheet.rows.items():
        try:
            tallies[number] = {n: cells.whole(n, row.get(n) or "0", MAX_SHOTS, mark) for n in names}
        except ValueError as error:
            raise sheet.error(number, str(error)) from None
    _check_empty_cells(sheet, tallies)
    return tallies


def in_order(tally: Tally, names: tuple[str, ...], mirrored: bool) -> tuple[int, ...]:
    """These outcomes, if the file has them, with the digits exchanged if `mirrored`."""
    return tuple(tally[f"n{n[2]}{n[1]}" if mirrored else n] for n in names if n in tally)


def _check_empty_cells(sheet: Sheet, tallies: Mapping[int, Tally]) -> None:
    """A table made from dictionaries leaves out what never came. Then no shots are missing."""
    totals = {number: sum(tally.values()) for number, tally in tallies.items()}
    rows_with, usual = Counter(totals.values()), median(totals.values())
    omits_zeros = {
        name: {tallies[number][name] > 0 for number, row in sheet.rows.items() if row[name]}
        == {True}
        for name in OUTCOMES
    }
    for number, row in sheet.rows.items():
        total = totals[number]
        for name in (name for name in OUTCOMES if not row[name]):
            nearly_all = omits_zeros[name] and total >= (1 - _UNEVEN) * usual
            if not total or not (rows_with[total] > 1 or nearly_all):
                raise sheet.error(number, f"{name} is empty; write 0 if it never came")
