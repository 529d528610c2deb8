"""What a Parquet column holds, by the headers of its pages.

Arrow unpacks whatever these headers ask for, and shows only the footer, which need not agree.
"""

from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple

import pyarrow as pa

from qspe.exchange import limits
from qspe.exchange.thrift import Struct, read_struct

# The numbers of parquet.thrift. First the fields of the footer, down to one column's chunk.
_ROW_GROUPS, _CHUNKS, _CHUNK = 4, 1, 3
_TYPE, _CODEC, _TOTAL_VALUES, _DATA_START, _DICTIONARY_START = 1, 4, 5, 9, 11
_TEXT = 6
_CODECS = {1: "snappy", 2: "gzip", 4: "brotli", 6: "zstd", 7: "lz4_raw"}
# Then the fields of a page's header, and the kinds of page.
_KIND, _SIZE, _STORED_SIZE = 1, 2, 3
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
#: For each kind, the field with its details, and the field of those with its encoding.
_DETAILS = {_DATA: (5, 2), _DICTIONARY: (7, 2), _DATA_V2: (8, 4)}
_VALUES = 1
_SHARED_PREFIXES = 7


class Page(NamedTuple):
    """`size` is in bytes, unpacked. `repeatable` is the longest text that a value can refer to."""

    values: int
    size: int
    repeatable: int


def footer_size(data: bytes) -> int:
    return int.from_bytes(data[-8:-4], "little")


def read_chunks(data: bytes) -> list[list[Struct]]:
    """By row group and column. Arrow's own `column()` aborts the process if one is damaged."""
    footer = read_struct(BytesIO(data[-8 - footer_size(data) :]))
    return [[chunk.get(_CHUNK) for chunk in group[_CHUNKS]] for group in footer[_ROW_GROUPS]]


def read_pages(data: bytes, chunk: Struct) -> Iterator[Page]:
    """The pages that Arrow would read of one column in one row group."""
    file, start, left = BytesIO(data), chunk[_DATA_START], chunk[_TOTAL_VALUES]
    file.seek(chunk[_DICTIONARY_START] if 0 < chunk.get(_DICTIONARY_START, 0) < start else start)
    while left > 0:
        header = read_struct(file)
        kind, size, stored = header[_KIND], header[_SIZE], file.read(header[_STORED_SIZE])
        field, encoding = _DETAILS[kind]
        values, repeatable = header[field][_VALUES], 0
        if values < 0:
            raise ValueError("a page has a negative length")
        size = max(size, len(stored))
        if kind == _DICTIONARY:
            # Each entry takes room when it is decoded, whether or not the page holds it.
            size = max(size, values)
            if chunk[_TYPE] == _TEXT and size <= limits.UNPACKED.most:
                repeatable = _longest_entry(stored, size, values, chunk[_CODEC])
            values = 0
        elif header[field][encoding] == _SHARED_PREFIXES:
            repeatable = size
        left -= values
        yield Page(values, size, repeatable)


def _longest_entry(stored: bytes, size: int, entries: int, codec: int) -> int:
    """Of a dictionary, in which each text follows its length. In doubt, the whole size."""
    if entries > limits.ROWS.most:
        return size
    if codec:
        try:
            stored = pa.decompress(stored, size, _CODECS[codec], asbytes=True)
        except (KeyError, OSError, pa.ArrowException):
            return size
    longest = place = 0
    for _ in range(entries):
        length = int.from_bytes(stored[place : place + 4], "little")
        longest, place = max(longest, length), place + 4 + length
    return min(longest, size)
