"""Mangled input gets a clear refusal or a result, and input that is only changed is read.

For a long run: pytest tests/test_fuzz.py --hypothesis-profile=long
"""

import re
from contextlib import suppress
from math import pi
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qspe.config_file import parse_config, read_config
from qspe.errors import UsageError
from qspe.exchange.counts_file import read_counts_sheet, to_counts
from qspe.exchange.pulse_lists import rotation
from qspe.exchange.recipes import to_recipe
from qspe.pair_lists import pair_names
from qspe.schemas.device import DeviceSection
from qspe_core.pairs import Pair
from qspe_core.preparation import bell_state
from tests.exchange import test_chosen
from tests.exchange.test_import import HEADER, ROWS, SAVED, text

DEPLOYMENTS = Path(__file__).parent.parent / "deployments"
CONFIGS = [path.read_text() for path in sorted(DEPLOYMENTS.glob("*.toml"))]
TIMED = text(
    [[*row, "2026-01-01T02:00Z", "cz"] for row in ROWS[:42]], [*HEADER, "time", "planned_gate"]
)
PLANNED = text(
    [[*row, "cz", "tagged_pulses", to_recipe(bell_state("cz", row[3]))] for row in ROWS[4:42]],
    [*HEADER, "planned_gate", "cycle", "recipe"],
)
WORDS = st.sampled_from(
    [
        "",
        "-1",
        "0",
        "1e999",
        "9" * 5000,
        "nan",
        "true",
        "[]",
        "[[]]",
        "[[1]]",
        "{}",
        '"auto"',
        '""',
        "1979-05-27",
        "{a = 1}",
        '{"q1-q0" = 1}',
        '["q0-q0"]',
        '"\\u0000"',
        "0001-01-01T00:00+23:00",
        '"',
        "\n",
        ",",
        "\x00",
        "(",
        "²",
        "1_0",
        "0.0",
        "-y90",
        "x1e999",
        "#NAME?",
        "basis_01",
    ]
)


@st.composite
def mangled(draw, originals):
    original = draw(st.sampled_from(originals))
    data = original if isinstance(original, bytes) else original.encode()
    for _ in range(draw(st.integers(1, 3))):
        cells = [match.span() for match in re.finditer(rb"(?<== )[^#\n]+|[^,\s=]+", data)]
        start, end = draw(st.sampled_from(cells or [(0, 0)]))
        filling = draw(WORDS.map(str.encode) | st.binary(max_size=4))
        data = data[:start] + filling + data[end:] * draw(st.integers(0, 9).map(lambda n: n < 9))
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


@pytest.mark.parametrize(
    "originals", [[*SAVED.values(), TIMED], [*test_chosen.SAVED.values()], [PLANNED]]
)
@given(data=st.data())
def test_counts(path, originals, data):
    path.write_bytes(data.draw(mangled(originals)))
    with suppress(UsageError):
        counts = to_counts(read_counts_sheet(path), DeviceSection())
        for count in (count for found in counts.values() for count in found):
            assert min(count.outcomes + count.leaked) >= 0
            assert (len(count.outcomes), len(count.leaked)) in ((4, 0), (4, 5))


@given(
    st.sampled_from(ROWS[:42]), st.integers(4, 7), st.integers(1, 10**6), st.sampled_from(",;\t")
)
def test_a_changed_count_is_read_and_changes_nothing_else(path, row, column, shots, separator):
    def read(rows):
        path.write_text(text(rows, delimiter=separator))
        (counts,) = to_counts(read_counts_sheet(path), DeviceSection()).values()
        return np.array([count.outcomes for count in counts])

    changed = [*row[:column], row[column] + shots, *row[column + 1 :]]
    change = read([changed if each is row else each for each in ROWS[:42]]) - read(ROWS[:42])
    assert change[:, column - 4].max() == abs(change).sum() == shots


@pytest.mark.parametrize("original", [TIMED, PLANNED])
def test_the_files_that_are_mangled_are_good_ones(path, original):
    path.write_text(original)
    (counts,) = to_counts(read_counts_sheet(path), DeviceSection()).values()
    assert len(counts) == len(original.splitlines()) - 1


@given(st.data())
def test_a_parquet_file_with_a_wrong_byte(path, data):
    damaged = bytearray(SAVED["Parquet"])
    damaged[data.draw(st.integers(4, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    path.write_bytes(damaged)
    try:
        assert len(to_counts(read_counts_sheet(path), DeviceSection())) >= 2
    except UsageError:
        assert damaged != SAVED["Parquet"]


def test_no_wrong_bit_of_a_parquet_footer_ends_the_process(path):
    whole, refused = SAVED["Parquet"], 0
    start = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    for place in range(start, start + 300):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :])
        try:
            read_counts_sheet(path)
        except UsageError:
            refused += 1
    assert 0 < refused < 300


@given(st.sampled_from("xy"), st.integers(1, 179), st.sampled_from(["", "-"]))
def test_any_one_pulse_is_read(axis, degrees, sign):
    angle, azimuth, _ = rotation("after_a", f"{sign}{axis}{degrees}")
    expected = {"x": 1, "y": 1j}[axis] * int(f"{sign}{degrees}") * pi / 180
    assert angle * np.exp(1j * azimuth) == pytest.approx(expected)


@given(st.text("xyzi-+=90.,; ()", max_size=16) | st.text())
def test_pulses(cell):
    try:
        angle, axis, _ = rotation("after_a", cell)
    except ValueError as error:
        assert str(error).startswith("after_a ")
    else:
        assert 0 <= angle <= pi and -pi < axis <= pi


@given(mangled(CONFIGS))
def test_configurations(path, data):
    path.write_bytes(data)
    with suppress(UsageError):
        config = read_config(path)
        assert parse_config(config.recorded(), "stored").limits == config.limits


@given(st.sampled_from(CONFIGS), st.floats(0.5, 100))
def test_a_changed_limit_is_read(path, original, hours):
    own = re.sub(r"(?m)^valid_hours.*", "", original) + "\n[limits]\n" * (
        "\n[limits]" not in original
    )
    path.write_text(own.replace("\n[limits]", f"\n[limits]\nvalid_hours = {hours}\n", 1))
    assert read_config(path).limits.valid_hours == hours


@given(st.integers(0, 99), st.integers(0, 99), st.sampled_from(["q{}_{}", "({}, {})", "Q{}_{}"]))
def test_any_pair_of_a_grid_is_read(row, column, spelling):
    name = f"{spelling.format(row + 1, column)}-{spelling.format(row, column)}"
    assert list(pair_names([name])) == [f"q{row}_{column}-q{row + 1}_{column}"]


@given(st.text("q01-_(), Qa²\n", max_size=16) | st.text())
def test_pair_names(name):
    with suppress(UsageError):
        for pair in map(Pair.parse, pair_names([name])):
            assert Pair.parse(str(pair)) == pair == Pair.of(*pair.qubits)
