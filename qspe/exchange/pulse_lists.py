"""Cells like `x90 -y90`, and the one rotation that each amounts to."""

import re
from cmath import phase
from functools import lru_cache
from math import atan2, cos, degrees, pi, radians, sin
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array

MAX_PULSES = 100

_PAULIS = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]], "z": [[1, 0], [0, -1]]}
_NUMBER = r"[+-]?(?:[0-9]{1,4}(?:[.,][0-9]+|\.)?|\.[0-9]+)(?![0-9.])"
_PULSE = re.compile(
    rf"(?P<sign>[+-]?)r?(?P<axis>[xyz])[ _]?(?P<open>\()?(?P<angle>{_NUMBER})(?:°|deg)?(?(open)\))"
    r"|(?:idle|id|i|none|nan|na)(?![a-z0-9])"
)
# Brackets and quotes are those of a printed list; a spreadsheet adds ' or = before a sign.
_BETWEEN = re.compile(r"[\s,;\[\]'\"=]*")
#: A spreadsheet reads -y90 as a formula on the cell Y90, and saves a number or an error.
_EVALUATED = re.compile(r"#.*|err:.*|[+-]?[0-9.,]+")
_DASHES = str.maketrans("\u2212\u2013\u2014\u2010\u2011", "-----")
_TINY = 1e-9


class Rotation(NamedTuple):
    """By `angle` about the equatorial axis at `axis` from X, in place of so many x and y pulses."""

    angle: float
    axis: float
    pulses: int


@lru_cache(maxsize=10_000)
def rotation(column: str, text: str) -> Rotation:
    """What a cell's pulses do to |0⟩, or, in a column `after_*`, to a measurement.

    Any one-qubit unitary is an equatorial rotation and a Z, in either order. The Z is put where
    it does nothing: on |0⟩, or just before the measurement.
    """
    pulses = _pulses(column, text)
    unitary = np.eye(2, dtype=complex)
    for axis, angle in pulses:
        unitary = _unitary(axis, angle) @ unitary
    # Both give (cos, −i·sin·e^{i·axis}) of half the angle, up to a common phase.
    stay, flip = unitary[1, ::-1] if column.startswith("after") else unitary[:, 0]
    turn = phase(1j * flip) - (phase(stay) if abs(stay) > _TINY else 0)
    return Rotation(
        _tidy(2 * atan2(abs(flip), abs(stay))),
        _tidy(turn) if abs(flip) > _TINY else 0.0,
        sum(axis != "z" for axis, _ in pulses),
    )


def _unitary(axis: str, angle: float) -> Array:
    return cos(angle / 2) * np.eye(2) - 1j * sin(angle / 2) * np.array(_PAULIS[axis])


def _tidy(angle: float) -> float:
    """In (−π, π] and without rounding noise, so that equal rotations compare equal."""
    return radians(180 - round(180 - degrees(angle), 9) % 360)


def _pulses(column: str, text: str) -> list[tuple[str, float]]:
    """Each pulse's axis, and its angle in radians."""
    rest, shown = text.lower().translate(_DASHES), f"{column} is {text[:60]!r}"
    if _EVALUATED.fullmatch(rest):
        raise ValueError(
            f"{shown}; if a spreadsheet took a pulse like -y90 for a formula, write y-90. "
            "Leave the cell empty for no pulses"
        )
    pulses: list[tuple[str, float]] = []
    for _ in range(MAX_PULSES + 1):
        if (rest := _BETWEEN.sub("", rest, count=1)) in ("", "-"):
            return pulses
        if not (found := _PULSE.match(rest)):
            raise ValueError(
                f"{shown}, and {rest.split()[0][:60]!r} is not a pulse; "
                "write an axis and degrees, like x90 -y90"
            )
        rest = rest[found.end() :]
        if found["axis"]:
            angle = float(found["angle"].replace(",", "."))
            if any(abs(abs(angle) - usual) < 0.005 for usual in (pi / 2, pi)):
                raise ValueError(f"{shown}, which looks like radians; give degrees")
            pulses.append((found["axis"], radians(-angle if found["sign"] == "-" else angle)))
    raise ValueError(f"{column} has more than the limit of {MAX_PULSES} pulses")
