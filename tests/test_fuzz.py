"""Mangled input gets a clear refusal or a result, and nothing else.

For a long run: pytest tests/test_fuzz.py --hypothesis-profile=long
"""

import re
from contextlib import suppress
from math import pi
from pathlib import Path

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


@given(st.text("q01-_(), Qa²\n", max_size=16) | st.text())
def test_pair_names(name):
    with suppress(UsageError):
        for pair in map(Pair.parse, pair_names([name])):
            assert Pair.parse(str(pair)) == pair == Pair.of(*pair.qubits)
