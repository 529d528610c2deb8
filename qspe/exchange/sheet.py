"""A table of text cells, from CSV, TSV or Parquet as people really save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from warnings import warn

import pyarrow as pa
import pyarrow.parquet as pq

from qspe.errors import UsageError
from qspe.text import decode, read_bytes

MAX_BYTES, MAX_ROWS = 100_000_000, 1_000_000
#: A last line that vouches for a text file being whole.
END = "# end"
_TITLE_LINES = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
#: What a spreadsheet leaves of a cell that it took for a formula, such as #NAME?.
_FORMULA_ERROR = re.compile(r"#[A-Z]+[?!]")


@dataclass(frozen=True)
class Layout:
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


def read_sheet(path: Path, layout: Layout) -> Sheet:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UsageError(f"{path} is a workbook or an archive; save the table as CSV")
    if data.startswith(b"PAR1"):
        sheet = _from_parquet(path, data, layout)
    else:
        sheet = _from_text(path, decode(data, path), layout)
    if not sheet.rows:
        raise UsageError(f"{path} has no rows of counts")
    return sheet


def _heading(cell: str) -> str:
    return re.sub(r"[ -]", "_", _clean(cell).lstrip("#").strip().lower())


def _clean(cell: str) -> str:
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def _columns(path: Path, header: Sequence[str], layout: Layout) -> dict[str, int]:
    names = Counter(map(_heading, header))
    if missing := [name for name in layout.required(names) if name not in names]:
        raise UsageError(f"{path} lacks the columns {', '.join(missing)}")
    if twice := [name for name in layout.known if names[name] > 1]:
        raise UsageError(f"{path} has two columns named {twice[0]}")
    return {n: i for i, n in enumerate(map(_heading, header)) if n in layout.known}


def _from_parquet(path: Path, data: bytes, layout: Layout) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _check_length(path, file.metadata.num_rows)
        header = file.schema_arrow.names
        columns = _columns(path, header, layout)
        records = file.read([header[index] for index in columns.values()]).to_pylist()
    except (OSError, UnicodeError, OverflowError, pa.ArrowException) as error:
        raise UsageError(f"{path} is damaged or cut off: {error}") from None
    rows = {
        number: {_heading(k): "" if v is None else _clean(str(v)) for k, v in record.items()}
        for number, record in enumerate(records, 1)
    }
    return Sheet(path, {number: row for number, row in rows.items() if any(row.values())}, True)


def _from_text(path: Path, text: str, layout: Layout) -> Sheet:
    _check_length(path, text.count("\n"))
    start, separator = _find_header(text, layout.known)
    records = _records(path, text, separator, start)
    header = next(records, (0, []))[1]
    columns = _columns(path, header, layout)
    sheet = Sheet(path, {})
    width, last = max(i for i, cell in enumerate(header) if cell) + 1, 0
    # Among spaces, an empty cell leaves no trace, and the cells after it would move up.
    needed = columns if separator == " " else layout.required(list(map(_heading, header)))
    whole, commented = False, []
    for number, cells in records:
        whole = cells[0].lower() == END or cells[:2] == END.split()
        comment = cells[0].startswith("#") and not _FORMULA_ERROR.fullmatch(cells[0])
        if comment and len(cells) >= width and any(map(str.isdigit, cells)):
            commented.append(number)
        if comment or list(map(_heading, cells)) == list(map(_heading, header)):
            continue
        if len(cells) <= max(columns[name] for name in needed):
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
    return Sheet(path, sheet.rows, whole, text[-1:].isdigit() and last in columns.values())


def _too_short(cells: int, width: int, separator: str) -> str:
    advice = ' Between spaces, write an empty cell as ""' * (separator == " ")
    return f"it has {cells} of {width} cells; is the file cut off?{advice}"


def _check_length(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise UsageError(f"{path} has more than the limit of {MAX_ROWS:,} rows")


def _find_header(text: str, known: Sequence[str]) -> tuple[int, str]:
    """The line and the separator that give most of the known headings."""
    lines = [line[:10_000] for line in islice(io.StringIO(text), _TITLE_LINES)] or [""]

    def found(place: tuple[int, str]) -> int:
        cells = lines[place[0]].replace('"', "").split(place[1])
        return len(set(map(_heading, cells)).intersection(known))

    return max(((index, mark) for index in range(len(lines)) for mark in _SEPARATORS), key=found)


def _records(path: Path, text: str, separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text), start, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            cleaned = _rejoin([_clean(cell) for cell in cells], separator)
            if any(cleaned):
                yield start + reader.line_num, cleaned
    except csv.Error as error:
        raise UsageError(
            f"{path}, row {start + reader.line_num}: {error}; is it cut off?"
        ) from None


def _rejoin(cells: list[str], separator: str) -> list[str]:
    """Mend a name like (3,6)-(3,7) that was written without quotes."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.search(r"\(-?[0-9]+,?$", joined[-1]) and re.match(r"-?[0-9]+\)", cell):
            joined[-1] += separator + cell
        else:
            joined.append(cell)
    return joined
