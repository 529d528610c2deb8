"""Outcomes that never came, and counts that were lost."""

import warnings

import pandas as pd
import pyarrow as pa
import pytest

from qspe.errors import UsageError
from tests.exchange.tables import parquet, read_counts
from tests.exchange.test_import import HEADER, ROWS, text


def table(shots):
    """n11 never came in every other row, the last among them, and n00 in every third."""
    rows = []
    for index, row in enumerate(ROWS[4:42]):
        n00, n11 = index % 3, 1 - index % 2
        rows.append([*row[:4], n00, 40, shots(index) - 40 - n00 - n11, n11])
    return rows


def emptied(rows, empty=""):
    return [[*row[:4], *(count or empty for count in row[4:])] for row in rows]


def frame(rows):
    return pd.DataFrame(emptied(rows, float("nan")), columns=HEADER)


EVEN, UNEVEN = table(lambda _: 2000), table(lambda index: 5000 - 100 * index)
SAVED = {
    "empty": lambda rows: text(emptied(rows)),
    "pandas' CSV": lambda rows: frame(rows).to_csv(),
    "NaN": lambda rows: frame(rows).to_csv(na_rep="NaN"),
    "NA between spaces": lambda rows: text(emptied(rows, "NA"), delimiter=" "),
    "null floats": lambda rows: frame(rows).to_parquet(),
    "null integers": lambda rows: frame(rows).convert_dtypes().to_parquet(),
    "NaN in Parquet": lambda rows: parquet(
        {name: pa.array(cells, from_pandas=False) for name, cells in frame(rows).items()}
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_an_empty_cell_is_a_zero(tmp_path, how):
    with warnings.catch_warnings(action="error"):
        assert read_counts(tmp_path, SAVED[how](EVEN)) == read_counts(tmp_path, text(EVEN))


@pytest.mark.parametrize("how", SAVED)
def test_among_uneven_shots_it_is_a_zero_with_a_warning(tmp_path, how):
    with pytest.warns(UserWarning, match="empty cells count as 0 in rows whose shots differ"):
        assert read_counts(tmp_path, SAVED[how](UNEVEN)) == read_counts(tmp_path, text(UNEVEN))


@pytest.mark.parametrize("how", SAVED)
def test_a_row_that_was_never_filled_in_is_refused(tmp_path, how):
    rows = [*EVEN[:-2], *([*row[:4], 0, 0, 0, 0] for row in EVEN[-2:])]
    with pytest.raises(UsageError, match=r"row 3[78]: n00 is empty, and the row has no counts"):
        read_counts(tmp_path, SAVED[how](rows))


def test_a_column_that_was_never_filled_in_is_not_silent(tmp_path):
    with pytest.warns(UserWarning, match="empty cells count as 0"):
        read_counts(tmp_path, text([[*row[:-1], ""] for row in ROWS]))


def test_empty_columns_of_level_two_say_nothing_of_leakage(tmp_path):
    content = text([[*row, "nan"] for row in EVEN], [*HEADER, "n02"])
    assert read_counts(tmp_path, content) == read_counts(tmp_path, text(EVEN))


@pytest.mark.parametrize("rows", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_a_cut_just_before_the_last_count_is_no_zero(tmp_path, rows):
    last = [*rows[-1][:6], rows[-1][6] - 7, 7]
    with pytest.raises(UsageError, match=r"row 39: .*cut off"):
        read_counts(tmp_path, text(emptied([*rows[:-1], last])).removesuffix("7\r\n"))


def test_a_whole_last_row_may_end_in_an_empty_cell_and_no_line_end(tmp_path):
    assert read_counts(tmp_path, text(emptied(EVEN)).rstrip()) == read_counts(tmp_path, text(EVEN))
