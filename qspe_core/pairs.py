"""Names of qubits and pairs. Parsing them does not import Cirq."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import product
from operator import add
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import cirq

MAX_NAME_LENGTH = 100

_NUMBER = r"\s*(-?[0-9]+)\s*"
_GRID = re.compile(rf"q?(?:{_NUMBER}_{_NUMBER}|\({_NUMBER},{_NUMBER}\))", re.IGNORECASE)
_LINE = re.compile(rf"q?(?:{_NUMBER}|\({_NUMBER}\))", re.IGNORECASE)
_NAMED = re.compile(r"[^-,()]+")


def _coordinates(text: str) -> tuple[int, ...]:
    """Two numbers for a grid qubit, one for a line qubit, none for a named one."""
    match = _GRID.fullmatch(text) or _LINE.fullmatch(text)
    return tuple(int(number) for number in match.groups() if number) if match else ()


def qubit_name(text: str) -> str:
    """The standard spelling of a qubit.

    >>> [qubit_name(text) for text in ("(3, 6)", "q(4)", "alice")]
    ['q3_6', 'q4', 'alice']
    """
    text = text.strip()
    if len(text) <= MAX_NAME_LENGTH:
        if coordinates := _coordinates(text):
            return "q" + "_".join(map(str, coordinates))
        if _NAMED.fullmatch(text) and text.isprintable():
            return text
    raise ValueError(f"{text[:MAX_NAME_LENGTH]!r} is not a qubit; write q3_6, q4 or a name")


def qubit_order(name: str) -> tuple[int, tuple[int, ...], str, str]:
    """A sort key that agrees with Cirq's order of qubits."""
    coordinates = _coordinates(name)
    padded = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name)
    return -len(coordinates), coordinates, padded, name


def lattice_neighbours(name: str, reach: int) -> list[str]:
    """The sites within `reach` steps of a grid or line qubit."""
    here = _coordinates(name)
    steps = product(range(-reach, reach + 1), repeat=len(here)) if here else ()
    near = (map(add, here, step) for step in steps if sum(map(abs, step)) <= reach)
    return ["q" + "_".join(map(str, site)) for site in near]


def to_qubit(name: str) -> cirq.Qid:
    """The Cirq qubit that a name stands for."""
    import cirq

    match _coordinates(name):
        case (row, column):
            return cirq.GridQubit(row, column)
        case (x,):
            return cirq.LineQubit(x)
    return cirq.NamedQubit(name)


def _split(text: str) -> tuple[str, str]:
    if len(text) <= 2 * MAX_NAME_LENGTH + 1:
        # A hyphen can also be a minus sign, so try each one as the separator.
        for hyphen in re.finditer("-", text):
            try:
                return qubit_name(text[: hyphen.start()]), qubit_name(text[hyphen.end() :])
            except ValueError:
                continue
    raise ValueError(f"{text[:MAX_NAME_LENGTH]!r} is not a pair; write it like q3_6-q3_7")


def is_reversed(text: str) -> bool:
    """Whether this name of a pair gives its qubits against Cirq's order."""
    return _split(text)[0] != Pair.parse(text).a


@dataclass(frozen=True)
class Pair:
    """Two qubits by name, `a` before `b` in Cirq's order."""

    a: str
    b: str

    @classmethod
    def of(cls, first: object, second: object) -> Pair:
        """The pair of two Cirq qubits or names, given in either order."""
        a, b = sorted((qubit_name(str(first)), qubit_name(str(second))), key=qubit_order)
        if a == b:
            raise ValueError(f"a pair needs two different qubits, not {a} twice")
        if len(_coordinates(a)) != len(_coordinates(b)):
            raise ValueError(f"{a!r} and {b!r} are different kinds of qubit; is one misspelt?")
        return cls(a, b)

    @classmethod
    def parse(cls, text: str) -> Pair:
        """Read any accepted spelling.

        >>> print(Pair.parse("q(10, 6)-q(9, 6)"))
        q9_6-q10_6
        """
        return cls.of(*_split(text))

    def __str__(self) -> str:
        return f"{self.a}-{self.b}"

    def __lt__(self, other: Pair) -> bool:
        return [*map(qubit_order, (self.a, self.b))] < [*map(qubit_order, (other.a, other.b))]

    @property
    def qubits(self) -> tuple[cirq.Qid, cirq.Qid]:
        return to_qubit(self.a), to_qubit(self.b)

    @property
    def coordinates(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return _coordinates(self.a), _coordinates(self.b)
