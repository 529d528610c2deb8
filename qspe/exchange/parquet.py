"""Columns of text from a Parquet file, which is measured before it is unpacked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from qspe.errors import UsageError
from qspe.exchange import limits
from qspe.exchange.parquet_pages import footer_size, read_chunks, read_pages

_BATCH_BYTES, _BATCH_ROWS = 10_000_000, 10_000
#: What following a header of nonsense raises, with no message that is worth showing.
_NONSENSE = (LookupError, TypeError, AttributeError, RecursionError)


@dataclass
class _Extent:
    """A column's values, and the most bytes that one of them can grow to when it is decoded."""

    values: int = 0
    widest: int = 1
    nested: bool = False


def read_columns(
    path: Path, data: bytes, choose: Callable[[Sequence[str]], dict[str, int]]
) -> dict[str, list[str]]:
    """`choose` picks from the header the columns to read, and names them."""
    try:
        file = _open(path, data)
        header = file.schema_arrow.names
        names = {header[index]: name for name, index in choose(header).items()}
        extents = _measure(path, data, file, list(names))
        columns: dict[str, list[str]] = {name: [] for name in names.values()}
        size = 0
        # The widest first, since it is the likeliest to be refused.
        for heading in sorted(names, key=lambda heading: -extents[heading].widest):
            for cells in _batches(file, heading, extents[heading]):
                size += sum(map(len, cells))
                limits.UNPACKED.check(path, size)
                limits.CELL_LENGTH.check(path, max(map(len, cells), default=0))
                columns[names[heading]] += cells
        return columns
    except UsageError:
        raise
    except (OSError, ValueError, OverflowError, pa.ArrowException) as error:
        raise UsageError(f"{path} is damaged or cut off: {error}") from None
    except _NONSENSE:
        raise UsageError(f"{path} is damaged: its headers do not describe its pages") from None


def _open(path: Path, data: bytes) -> pq.ParquetFile:
    if data.endswith(b"PAR1"):
        limits.FOOTER.check(path, footer_size(data))
    # An Arrow thread that still holds Python's memory when Python exits aborts the process.
    # So Arrow gets a copy of its own, and no work for its threads.
    copy = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(copy).write(data)
    file = pq.ParquetFile(pa.BufferReader(copy), pre_buffer=False)
    limits.ROWS.check(path, file.metadata.num_rows)
    limits.COLUMNS.check(path, file.metadata.num_columns)
    return file


def _measure(
    path: Path, data: bytes, file: pq.ParquetFile, headings: Sequence[str]
) -> dict[str, _Extent]:
    extents = {heading: _Extent() for heading in headings}
    groups = read_chunks(data)
    size = pages = 0
    for index, (heading, *inner) in enumerate(file.reader.column_paths):
        if not (extent := extents.get(heading)):
            continue
        leaf = file.schema.column(index)
        extent.nested = bool(inner or leaf.max_repetition_level)
        for group in groups:
            for page in read_pages(data, group[index]):
                extent.values += page.values
                extent.widest = max(extent.widest, page.repeatable, leaf.length)
                size, pages = size + page.size, pages + 1
                if extent.nested:
                    # No batch is smaller than a row, and one row may hold all of these.
                    size += page.values * (extent.widest + len(leaf.path))
                else:
                    limits.ROWS.check(path, extent.values)
                limits.UNPACKED.check(path, size)
                limits.PAGES.check(path, pages)
    return extents


def _batches(file: pq.ParquetFile, heading: str, extent: _Extent) -> Iterator[list[str]]:
    rows, expected = 0, file.metadata.num_rows
    at_once = min(_BATCH_BYTES // extent.widest + 1, _BATCH_ROWS)
    for batch in file.iter_batches(at_once, columns=[heading], use_threads=False):
        if (rows := rows + batch.num_rows) > expected:
            break
        # NaN, which alone differs from itself, is how NumPy and pandas leave a cell empty.
        yield ["" if v is None or v != v else str(v) for v in batch[heading].to_pylist()]
    if rows != expected or not (extent.nested or extent.values == expected):
        raise OSError(f"{heading} does not have the {expected:,} rows that the footer states")
