"""Names of qubits and pairs. Parsing them does not import Cirq."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from operator import add
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import cirq

MAX_NAME_LENGTH = 100

_NUMBER = r"\s*(-?[0-9]+)\s*"
_GRID = re.compile(rf"q?(?:{_NUMBER}_{_NUMBER}|\({_NUMBER},{_NUMBER}\))", re.IGNORECASE)
_LINE = re.compile(rf"q?(?:{_NUMBER}|\({_NUMBER}\))", re.IGNORECASE)
_STANDARD = re.compile(r"q(0|-?[1-9][0-9]*)(_(0|-?[1-9][0-9]*))?")
_NAMED = re.compile(r"[^-,()]+")


def _coordinates(name: str) -> tuple[int, ...]:
    """Of a standard name: two numbers for a grid qubit, one for a line qubit; else none."""
    return tuple(map(int, name[1:].split("_"))) if _STANDARD.fullmatch(name) else ()


def qubit_name(text: str, named: bool = False) -> str:
    """The standard spelling of a qubit. With `named`, a lab's own names stay as they are.

    >>> [qubit_name(text) for text in ("(3, 6)", "q(4)", "Q00", "alice")]
    ['q3_6', 'q4', 'q0', 'alice']
    >>> qubit_name("Q00", named=True)
    'Q00'
    """
    text = text.strip()
    if len(text) <= MAX_NAME_LENGTH:
        is_name = _NAMED.fullmatch(text) and text.isprintable()
        if not (named and is_name) and (found := _GRID.fullmatch(text) or _LINE.fullmatch(text)):
            return "q" + "_".join(str(int(number)) for number in found.groups() if number)
        if is_name:
            return text
    raise ValueError(f"{text[:MAX_NAME_LENGTH]!r} is not a qubit; write q3_6, q4 or a name")


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name


def qubit_order(name: str) -> tuple[int, tuple[int, ...], str, str]:
    """A sort key that agrees with Cirq's order of qubits."""
    coordinates = _coordinates(name)
    return -len(coordinates), coordinates, *_natural_order(name)


def lattice_neighbours(name: str, reach: int) -> list[str]:
    """The sites within `reach` steps of a grid or line qubit."""
    here = _coordinates(name)
    steps = product(range(-reach, reach + 1), repeat=len(here)) if here else ()
    near = (map(add, here, step) for step in steps if sum(map(abs, step)) <= reach)
    return ["q" + "_".join(map(str, site)) for site in near]


def to_qubit(name: str, named: bool = False) -> cirq.Qid:
    """The Cirq qubit that a name stands for."""
    import cirq

    match () if named else _coordinates(name):
        case (row, column):
            return cirq.GridQubit(row, column)
        case (x,):
            return cirq.LineQubit(x)
    return cirq.NamedQubit(name)


def _split(text: str, named: bool) -> tuple[str, str]:
    if len(text) <= 2 * MAX_NAME_LENGTH + 1:
        # A hyphen can also be a minus sign, so try each one as the separator.
        for hyphen in re.finditer("-", text):
            with suppress(ValueError):
                first, second = text[: hyphen.start()], text[hyphen.end() :]
                return qubit_name(first, named), qubit_name(second, named)
    raise ValueError(f"{text[:MAX_NAME_LENGTH]!r} is not a pair; write it like q3_6-q3_7")


def is_reversed(text: str, named: bool = False) -> bool:
    """Whether this name of a pair gives its qubits against Cirq's order."""
    return _split(text, named)[0] != Pair.parse(text, named).a


def renamed(text: str) -> dict[str, str]:
    """The names in this pair's that the standard spelling changes, and what they become."""
    names = zip(_split(text, named=True), _split(text, named=False), strict=True)
    return {own: standard for own, standard in names if own != standard}


@dataclass(frozen=True)
class Pair:
    """Two qubits by name, `a` before `b` in Cirq's order. If `named`, both are `NamedQubit`s."""

    a: str
    b: str
    named: bool = field(default=False, compare=False, repr=False)

    @classmethod
    def of(cls, first: object, second: object, named: bool = False) -> Pair:
        """The pair of two Cirq qubits or names, given in either order."""
        names = (qubit_name(str(each), named) for each in (first, second))
        a, b = sorted(names, key=_natural_order if named else qubit_order)
        if a == b:
            raise ValueError(f"a pair needs two different qubits, not {a} twice")
        if not named and len(_coordinates(a)) != len(_coordinates(b)):
            raise ValueError(f"{a!r} and {b!r} are different kinds of qubit; is one misspelt?")
        return cls(a, b, named)

    @classmethod
    def parse(cls, text: str, named: bool = False) -> Pair:
        """Read any accepted spelling.

        >>> print(Pair.parse("q(10, 6)-q(9, 6)"))
        q9_6-q10_6
        """
        return cls.of(*_split(text, named), named)

    @classmethod
    def settled(cls, name: str) -> Pair:
        """From the name that a configuration or a table holds, whose spelling is settled."""
        return cls(*_split(name, named=True))

    def __str__(self) -> str:
        return f"{self.a}-{self.b}"

    def __lt__(self, other: Pair) -> bool:
        return [*map(qubit_order, (self.a, self.b))] < [*map(qubit_order, (other.a, other.b))]

    @property
    def names(self) -> tuple[str, ...]:
        return self.a, self.b

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(to_qubit(name, self.named) for name in self.names)

    @property
    def coordinates(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        a, b = _coordinates(self.a), _coordinates(self.b)
        return (a, b) if len(a) == len(b) else ((), ())


@dataclass(frozen=True)
class Lone(Pair):
    """A qubit that runs beside a layer's pairs. In its counts, the second bit is always 0."""

    b: str = ""

    def __str__(self) -> str:
        return self.a

    @property
    def names(self) -> tuple[str, ...]:
        return (self.a,)


def pair_or_qubit(name: str) -> Pair:
    """Whose counts a table holds under this settled name."""
    return Lone(name) if "-" not in name or _coordinates(name) else Pair.settled(name)
