"""Files that stand for more than they may, and their harmless likes."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qspe.errors import UsageError
from qspe.exchange import limits
from tests.exchange import test_chosen as chosen
from tests.exchange.tables import COLUMNS, parquet, read_counts
from tests.exchange.test_import import HEADER, ROWS, text

TABLE = {name: list(cells) for name, cells in zip(HEADER, zip(*ROWS, strict=True), strict=True)}
LONG = "q" * 100_000


def under_header(body, separator=","):
    return separator.join(HEADER) + "\n" + body


def repeated(value, times):
    return pa.DictionaryArray.from_arrays(np.zeros(times, "int8"), pa.array([value]))


def with_pairs(pairs, **options):
    """Without Arrow's own schema, a reader spells out each repeat of a value."""
    columns = dict.fromkeys(HEADER, np.zeros(len(pairs), "int8")) | {"pair": pairs}
    return parquet(columns, **{"compression": "zstd", "store_schema": False} | options)


def one_list(items):
    return pa.ListArray.from_arrays([0, len(items)], items)


def thrift(number):
    digits = [(2 * number >> shift) & 127 for shift in range(0, (2 * number).bit_length(), 7)]
    return bytes([*(digit | 128 for digit in digits[:-1]), digits[-1]])


def lying(data, truth, lie, times=-1):
    """With a 64-bit number of its footer replaced."""
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = data[start:-8].replace(b"\x16" + thrift(truth), b"\x16" + thrift(lie), times)
    assert footer != data[start:-8]
    return data[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def understated_size():
    data = with_pairs(pa.array([LONG * 20]))
    chunk = pq.read_metadata(pa.BufferReader(data)).row_group(0).column(0)
    return lying(data, chunk.total_uncompressed_size, 100)


TEXTS = {
    "a row of commas": (lambda: under_header("," * 2_000_000), "1,000,000 characters in a row"),
    "no header": (lambda: ";" * 2_000_000, "1,000,000 characters in a row"),
    "spaces": (lambda: under_header("1 " * 600_000, " "), "1,000,000 characters in a row"),
    "over many lines": (lambda: under_header(f'"{LONG}\n",' * 11), "characters in a row"),
    "a wide row": (lambda: under_header("\t" * 30_000, "\t"), "20,000 columns"),
    "a wide header": (lambda: text(header=HEADER + ["x"] * 30_000), "20,000 columns"),
    "a long cell": (lambda: under_header(LONG * 2), "131,072 characters in a cell"),
    "a long heading": (lambda: text(header=[*HEADER, LONG * 2]), "131,072 characters in a cell"),
    "short rows": (lambda: under_header("1\r" * 1_000_001), "1,000,000 rows"),
    "empty rows": (lambda: under_header(("|" * 9999 + "\n") * 3001, "|"), "30,000,000 separators"),
}
PARQUETS = {
    "a dictionary": (lambda: with_pairs(repeated(LONG, 20_000)), "when unpacked"),
    "categories": (lambda: with_pairs(repeated(LONG, 20_000), store_schema=True), "when unpacked"),
    "shared prefixes": (
        lambda: with_pairs(
            pa.chunked_array([[LONG] * 10] * 20),
            use_dictionary=False,
            column_encoding={"pair": "DELTA_BYTE_ARRAY"},
        ),
        "when unpacked",
    ),
    "a list of texts": (lambda: with_pairs(one_list(repeated(LONG, 20_000))), "when unpacked"),
    "a list of nulls": (lambda: with_pairs(one_list(pa.nulls(200_000))), "when unpacked"),
    "a long cell": (lambda: with_pairs(pa.array([LONG * 2])), "131,072 characters in a cell"),
    "runs": (lambda: with_pairs(repeated("q", 1_000_001)), "1,000,000 rows"),
    "understated rows": (
        lambda: lying(with_pairs(repeated("q", 1_000_001)), 1_000_001, 5, times=1),
        "1,000,000 rows",
    ),
    "overstated rows": (lambda: lying(parquet(TABLE), len(ROWS), 10**12), "1,000,000 rows"),
    "an understated size": (understated_size, "when unpacked"),
    "a long heading": (lambda: parquet(TABLE | {LONG * 50: TABLE["n00"]}), "in its footer"),
    "columns": (lambda: parquet(TABLE | {f"c{n}": TABLE["n00"] for n in range(99)}), "100 columns"),
}


def refusal(folder, content):
    """The message, and the most bytes that Python held."""
    tracemalloc.start()
    try:
        with pytest.raises(UsageError, match="more than the limit of") as error:
            read_counts(folder, content)
        return str(error.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("how", TEXTS)
def test_an_outsize_text_is_refused_with_its_limit(tmp_path, how):
    make, limit = TEXTS[how]
    message, peak = refusal(tmp_path, make().encode())
    assert limit in message
    assert peak < 1.1 * limits.MAX_BYTES


@pytest.mark.parametrize("how", PARQUETS)
def test_an_outsize_parquet_file_is_refused_with_its_limit(tmp_path, monkeypatch, how):
    # Lower limits need smaller files.
    for name, most in {"UNPACKED": 1_000_000, "COLUMNS": 100}.items():
        monkeypatch.setattr(limits, name, getattr(limits, name)._replace(most=most))
    make, limit = PARQUETS[how]
    message, peak = refusal(tmp_path, make())
    assert limit in message
    assert peak < 1.1 * limits.MAX_BYTES


@pytest.mark.parametrize(("rows", "times"), [(42, 1), (100, 1), (100, -1)])
def test_a_footer_with_the_wrong_number_of_rows_is_damage(tmp_path, rows, times):
    with pytest.raises(UsageError, match="is damaged"):
        read_counts(tmp_path, lying(parquet(TABLE), len(ROWS), rows, times))


def test_no_damaged_byte_is_a_crash(tmp_path):
    data = parquet({name: cells[:2] for name, cells in TABLE.items()}, store_schema=False)
    # The first column's pages, and its part of the footer.
    chunk = data.rindex(b"\x04pair")
    for place in [*range(4, 60), *range(chunk - 10, chunk + 90)]:
        with pytest.raises(UsageError):
            read_counts(tmp_path, data[:place] + bytes([data[place] ^ 0x11]) + data[place + 1 :])


WRITTEN = [
    *({"compression": codec} for codec in ("none", "gzip", "brotli", "zstd", "lz4")),
    {"data_page_version": "2.0", "write_page_checksum": True, "write_page_index": True},
    {"row_group_size": 10, "data_page_size": 1, "write_batch_size": 3},
    {"use_dictionary": False},
    {
        "use_dictionary": False,
        "column_encoding": {"pair": "DELTA_BYTE_ARRAY", "prep": "DELTA_LENGTH_BYTE_ARRAY"},
    },
]


@pytest.mark.parametrize("options", WRITTEN, ids=str)
def test_parquet_reads_the_same_however_it_was_packed(tmp_path, options):
    assert read_counts(tmp_path, parquet(TABLE, **options)) == read_counts(tmp_path, text())


def test_pulses_may_be_lists_in_parquet(tmp_path):
    frame = pd.DataFrame(chosen.ROWS, columns=COLUMNS).astype({"pair": "category"})
    frame["before_a"] = frame["before_a"].str.split()
    assert read_counts(tmp_path, frame.to_parquet()) == read_counts(tmp_path, chosen.text())


def test_columns_that_are_not_read_may_be_large(tmp_path):
    notes = pa.ListArray.from_arrays(np.arange(len(ROWS) + 1) * 99, repeated(LONG, 99 * len(ROWS)))
    wide = text([[*ROWS[0], LONG, *[""] * 16_000], *ROWS[1:]], [*HEADER, "note"])
    for content in parquet(TABLE | {"pair.notes": notes}), wide:
        assert read_counts(tmp_path, content) == read_counts(tmp_path, text())


def test_arrow_gets_no_threads_and_none_of_pythons_memory(tmp_path, monkeypatch):
    class Watched(pq.ParquetFile):
        def __init__(self, source, **options):
            assert options["pre_buffer"] is False
            assert pa.total_allocated_bytes() >= before + source.size
            super().__init__(source, **options)

        def iter_batches(self, *sizes, **options):
            threads.add(options["use_threads"])
            return super().iter_batches(*sizes, **options)

    content, threads = parquet(TABLE), set()
    gc.collect()
    before = pa.total_allocated_bytes()
    monkeypatch.setattr(pq, "ParquetFile", Watched)
    read_counts(tmp_path, content)
    assert threads == {False}
