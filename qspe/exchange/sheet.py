"""A table of text cells, from CSV, TSV or Parquet as people really save them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import eq
from pathlib import Path
from warnings import warn

from qspe.errors import UsageError
from qspe.exchange import limits, parquet
from qspe.text import FENCE, decode, fence_advice, read_bytes

#: A last line that vouches for a text file being whole.
END = "# end"
_TITLE_LINES = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
#: What a spreadsheet leaves of a cell that it took for a formula, such as #NAME?.
_FORMULA_ERROR = re.compile(r"#[A-Z]+[?!]")
#: The middle of a name like (3,6)-(3,7) that was written without quotes, in cells joined by \r.
_SPLIT_NAME = re.compile(r"(\(-?[0-9]+,?)\r(?=-?[0-9]+\))")


@dataclass(frozen=True)
class Headings:
    """The columns that are read, and those that a file with the given headings must have."""

    known: Sequence[str]
    required: Callable[[Collection[str]], Sequence[str]]


@dataclass(frozen=True)
class Sheet:
    """Rows by their number in the file.

    `whole` says that it cannot have been cut off, and `unterminated` that it ends in a needed cell.
    """

    path: Path
    rows: dict[int, dict[str, str]]
    whole: bool = False
    unterminated: bool = False

    def error(self, row: int, cause: str) -> UsageError:
        return UsageError(f"{self.path}, row {row}: {cause}")


def read_sheet(path: Path, wanted: Headings) -> Sheet:
    data = read_bytes(path, limits.MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UsageError(f"{path} is a workbook or an archive; save the table as CSV")
    if data.startswith(b"PAR1"):
        sheet = _from_parquet(path, data, wanted)
    else:
        sheet = _from_text(path, decode(data, path), wanted)
    if not sheet.rows:
        raise UsageError(f"{path} has no rows of counts")
    return sheet


def _heading(cell: str) -> str:
    return _clean(cell).lstrip("#").strip().lower().replace(" ", "_").replace("-", "_")


def _clean(cell: str) -> str:
    return _visible(cell).strip()


def _visible(text: str) -> str:
    return text.replace("\ufeff", "").replace("\u200b", "")


def _columns(path: Path, header: Sequence[str], wanted: Headings) -> dict[str, int]:
    names = Counter(map(_heading, header))
    if missing := [name for name in wanted.required(names) if name not in names]:
        raise UsageError(f"{path} lacks the columns {', '.join(missing)}")
    if twice := [name for name in wanted.known if names[name] > 1]:
        raise UsageError(f"{path} has two columns named {twice[0]}")
    return {n: i for i, n in enumerate(map(_heading, header)) if n in wanted.known}


def _from_parquet(path: Path, data: bytes, wanted: Headings) -> Sheet:
    columns = parquet.read_columns(path, data, lambda header: _columns(path, header, wanted))
    records = zip(*(map(_clean, cells) for cells in columns.values()), strict=True)
    rows = {
        number: dict(zip(columns, cells, strict=True))
        for number, cells in enumerate(records, 1)
        if any(cells)
    }
    return Sheet(path, rows, whole=True)


def _from_text(path: Path, text: str, wanted: Headings) -> Sheet:
    limits.ROWS.check(path, text.count("\n"))
    start, separator = _find_header(text, wanted.known)
    limits.SEPARATORS.check(path, text.count(separator))
    records = _records(path, text, separator, start)
    header = next(records, (0, []))[1]
    headings = list(map(_heading, header))
    if set(wanted.required(headings)).difference(headings) and (advice := fence_advice(text)):
        raise UsageError(f"{path} is not a plain table. {advice}")
    columns = _columns(path, header, wanted)
    sheet = Sheet(path, {})
    width, last = max(i for i, cell in enumerate(header) if cell) + 1, 0
    # Among spaces, an empty cell leaves no trace, and the cells after it would move up.
    needed = columns if separator == " " else wanted.required(headings)
    least = max(columns[name] for name in needed) + 1
    whole, commented = False, []
    for number, cells in records:
        whole = cells[0].lower() == END or cells[:2] == END.split()
        comment = cells[0].startswith("#") and not _FORMULA_ERROR.fullmatch(cells[0])
        if comment and len(cells) >= width and any(map(str.isdigit, cells)):
            commented.append(number)
        if comment or _repeats(cells, headings):
            continue
        if len(cells) < least:
            raise sheet.error(number, _too_short(len(cells), width, separator))
        if any(cells[len(header) :]):
            cause = f"it has {len(cells)} cells, not {width}; quote cells that hold {separator!r}"
            raise sheet.error(number, cause)
        sheet.rows[number] = {n: cells[i] if i < len(cells) else "" for n, i in columns.items()}
        last = len(cells) - 1
    if sheet.rows and not (whole or text.endswith("\n")) and last < max(columns.values()):
        raise sheet.error(max(sheet.rows), _too_short(last + 1, width, separator))
    if commented:
        count, first = len(commented), commented[0]
        warn(
            f"{path}: rows that start with # are left out: {count}, from row {first}", stacklevel=1
        )
    open_end = text[-1:].isdigit() or text[-1:] == separator != " "
    return Sheet(path, sheet.rows, whole, open_end and last in columns.values())


def _repeats(cells: Sequence[str], headings: Sequence[str]) -> bool:
    """Whether a row is the header again, as in files that were joined."""
    return len(cells) == len(headings) and all(map(eq, map(_heading, cells), headings))


def _too_short(cells: int, width: int, separator: str) -> str:
    advice = ' Between spaces, write an empty cell as ""' * (separator == " ")
    return f"it has {cells} of {width} cells; is the file cut off?{advice}"


def _lines(text: str, longest: int) -> Iterator[str]:
    """Each with its end, unless it is cut short. A StringIO would take four bytes a character."""
    for line in re.finditer(r".+\n?|\n", text):
        yield text[line.start() : min(line.end(), line.start() + longest)]


def _find_header(text: str, known: Sequence[str]) -> tuple[int, str]:
    """The line and the separator that give most of the known headings."""
    lines = list(islice(_lines(text, 10_000), _TITLE_LINES)) or [""]

    def found(place: tuple[int, str]) -> int:
        cells = set(lines[place[0]].replace('"', "").split(place[1]))
        return len(set(map(_heading, cells)).intersection(known))

    return max(((index, mark) for index in range(len(lines)) for mark in _SEPARATORS), key=found)


def _records(path: Path, text: str, separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its last line."""
    number, length = start, 0

    def place() -> str:
        return f"{path}, row {number}"

    def lines() -> Iterator[str]:
        # The reader builds a row whole, and quotes can carry one over many lines.
        nonlocal number, length
        for line in islice(_lines(text, limits.ROW_LENGTH.most + 1), start, None):
            number, length = number + 1, length + len(line)
            if length > limits.ROW_LENGTH.most:
                raise limits.ROW_LENGTH.error(place())
            yield line

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
            length = 0
            if len(cells) > limits.COLUMNS.most:
                raise limits.COLUMNS.error(place())
            if any(cells) and any(cells := _tidy(cells, separator)):
                if FENCE.match(cells[0]) and not any(cells[2:]):
                    raise UsageError(f"{path} is not a plain table. {fence_advice(text)}")
                yield number, cells
    except csv.Error as error:
        if "field limit" in str(error):
            raise UsageError(f"{limits.CELL_LENGTH.error(place())}; is a quote open?") from None
        raise UsageError(f"{place()}: {error}; is it cut off?") from None


def _tidy(cells: list[str], separator: str) -> list[str]:
    """Clean them and mend split names, a row at a time for speed. Decoded text has no \\r."""
    row = "\r".join(map(str.strip, _visible("\r".join(cells)).split("\r")))
    return (_SPLIT_NAME.sub(rf"\1{separator}", row) if "(" in row else row).split("\r")
