"""Columns of text from a Parquet file, which is measured by its footer before it is unpacked."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qspe.errors import UsageError
from qspe.exchange import limits

_BATCH_ROWS = 10_000
#: The bytes that any value takes once it is read, though a run of them packs into nothing.
_VALUE_BYTES = 8


def read_columns(
    path: Path, data: bytes, choose: Callable[[Sequence[str]], dict[str, int]]
) -> dict[str, list[str]]:
    """`choose` picks from the header the columns to read, and names them."""
    if data.endswith(b"PAR1"):
        limits.FOOTER.check(path, int.from_bytes(data[-8:-4], "little"))
    # An Arrow thread that still holds Python's memory when Python exits aborts the process.
    # So Arrow gets a copy of its own, and no work for its threads.
    (copy := pa.BufferOutputStream()).write(data)
    source, size = copy.getvalue(), 0
    try:
        file = pq.ParquetFile(source, pre_buffer=False)
        groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
        limits.ROWS.check(path, max(file.metadata.num_rows, sum(g.num_rows for g in groups)))
        limits.COLUMNS.check(path, file.metadata.num_columns)
        header, columns = file.schema_arrow.names, dict[str, list[str]]()
        for name, index in choose(header).items():
            columns[name] = []
            for values in _batches(path, source, file, header[index], groups):
                limits.UNPACKED.check(path, size := size + _text_bytes(values))
                # NaN, which alone differs from itself, is how NumPy and pandas leave a cell empty.
                cells = ["" if v is None or v != v else str(v) for v in values.to_pylist()]
                limits.CELL_LENGTH.check(path, max(map(len, cells), default=0))
                columns[name] += cells
            if len(columns[name]) != file.metadata.num_rows:
                raise OSError(f"{name} does not have the rows that the footer states")
        return columns
    except UsageError:
        raise
    except (OSError, ValueError, OverflowError, IndexError, pa.ArrowException) as error:
        raise UsageError(f"{path} is damaged or cut off: {error}") from None


def _batches(
    path: Path, source: pa.Buffer, file: pq.ParquetFile, heading: str, groups: Sequence
) -> Iterator[pa.Array]:
    """Of one column, and none so large that it could not be held."""
    leaves = [i for i, (top, *_) in enumerate(file.reader.column_paths) if top == heading]
    for group in range(len(groups)):
        # This reads no row, and raises on the damage for which `column` would abort the process.
        next(file.reader.iter_batches(0, [group], leaves, use_threads=False), None)
    chunks = [(file.schema.column(i), group.column(i)) for group in groups for i in leaves]
    size, at_once = 0, _BATCH_ROWS
    for leaf, chunk in chunks:
        widest = max(leaf.length, _VALUE_BYTES)
        if "DELTA_BYTE_ARRAY" in chunk.encodings:  # Each text may repeat all of the one before.
            at_once = min(at_once, limits.UNPACKED.most // (chunk.total_uncompressed_size + 1) + 1)
            widest += chunk.total_uncompressed_size * leaf.max_repetition_level
        size += chunk.total_uncompressed_size + chunk.num_values * widest
    limits.UNPACKED.check(path, size)
    # As a dictionary, a text that repeats is held once. Arrow cannot read deltas that way.
    deltas = any("DELTA" in encoding for _, chunk in chunks for encoding in chunk.encodings)
    options = {"metadata": file.metadata, "read_dictionary": [] if deltas else leaves}
    file = pq.ParquetFile(source, pre_buffer=False, **options)
    for group in range(len(groups)):
        for batch in file.iter_batches(at_once, [group], [heading], use_threads=False):
            yield batch[heading]


def _text_bytes(values: pa.Array) -> int:
    """With each repeat of a text spelt out."""
    if pa.types.is_struct(values.type):
        return sum(map(_text_bytes, values.flatten()))
    if pa.types.is_nested(values.type):
        return _text_bytes(values.values)
    if pa.types.is_dictionary(values.type):
        return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
    return values.nbytes
