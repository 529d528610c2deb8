"""The cells that hold counts."""

import re
from collections import Counter
from collections.abc import Mapping
from statistics import median
from warnings import warn

from qspe.exchange import cells
from qspe.exchange.sheet import END, Sheet
from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.fields import MAX_SHOTS

#: A row's counts by column.
Tally = dict[str, int]

#: Dropping the shots that leaked costs a row less than this share.
_UNEVEN = 0.1
#: How NumPy, pandas, R and databases write an empty cell.
_EMPTY = {"", "nan", "na", "<na>", "none", "null"}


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
    three_levels = any(_cell(row, n) for row in sheet.rows.values() for n in LEAKED_OUTCOMES)
    names = OUTCOMES + LEAKED_OUTCOMES * three_levels
    tallies = {}
    for number, row in sheet.rows.items():
        try:
            tallies[number] = {
                n: cells.whole(n, _cell(row, n) or "0", MAX_SHOTS, mark) for n in names
            }
        except ValueError as error:
            raise sheet.error(number, str(error)) from None
    _check_empty_cells(sheet, tallies)
    return tallies


def in_order(tally: Tally, names: tuple[str, ...], mirrored: bool) -> tuple[int, ...]:
    """These outcomes, if the file has them, with the digits exchanged if `mirrored`."""
    return tuple(tally[f"n{n[2]}{n[1]}" if mirrored else n] for n in names if n in tally)


def _cell(row: Mapping[str, str], name: str) -> str:
    text = row.get(name, "")
    return "" if text.lower() in _EMPTY else text


def _check_empty_cells(sheet: Sheet, tallies: Mapping[int, Tally]) -> None:
    """A table made from dictionaries leaves out what never came, so an empty cell is a zero.

    It may also be a count that was lost, and then the row is short of shots.
    """
    gaps = {
        number: names
        for number, row in sheet.rows.items()
        if (names := [name for name in OUTCOMES if not _cell(row, name)])
    }
    totals = {number: sum(tally.values()) for number, tally in tallies.items()}
    for number, names in gaps.items():
        if not totals[number]:
            cause = f"{names[0]} is empty, and the row has no counts; fill it in, or delete it"
            raise sheet.error(number, cause)
    rows_with, enough = Counter(totals.values()), (1 - _UNEVEN) * median(totals.values())
    omits_zeros = {
        name
        for name in OUTCOMES
        if min((t[name] for n, t in tallies.items() if name not in gaps.get(n, ())), default=0)
    }
    odd = [number for number, total in totals.items() if rows_with[total] == 1]
    doubtful = [
        n for n in odd if n in gaps and (totals[n] < enough or not omits_zeros.issuperset(gaps[n]))
    ]
    if not doubtful:
        return
    first, last = doubtful[0], doubtful[-1]
    if sheet.unterminated and last == max(sheet.rows):
        advice = f'is the file cut off? If not, give it a last line "{END}"'
        raise sheet.error(last, f"{gaps[last][-1]} is empty, and there is no line end; {advice}")
    if list(gaps) == odd == [first] and totals[first] < enough:
        cause = "is empty, and only this row lacks shots; write 0 if it never came"
        raise sheet.error(first, f"{gaps[first][0]} {cause}")
    warn(
        f"{sheet.path}: empty cells count as 0 in rows whose shots differ from the others': "
        f"{len(doubtful)}, from row {first}",
        stacklevel=1,
    )
