"""Frozen records whose fields are a table's columns.

The Arrow schemas, the expectations and the manual's tables all derive from them.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from functools import cache
from inspect import get_annotations
from math import isnan, nan
from sys import float_info
from types import NoneType, UnionType
from typing import (
    Any,
    NamedTuple,
    NewType,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import pyarrow as pa

FORMAT_VERSION = 3

#: A row as Parquet gives it. Its keys are the columns of some records.
Row = dict[str, Any]
#: Long text that many rows repeat.
Label = NewType("Label", str)
FINITE, NOT_NEGATIVE = (-float_info.max, float_info.max), (0, float_info.max)
_Columns = TypeVar("_Columns")

#: As `functools.cache`, whose annotations refuse the classes of frozen records.
_remembered: Callable[[_Columns], _Columns] = cast(Any, cache)
_ARROW_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    Label: pa.dictionary(pa.int32(), pa.string()),
    datetime: pa.timestamp("us", tz="UTC"),
    list[str]: pa.list_(pa.string()),
    list[float]: pa.list_(pa.float64()),
    dict[str, float]: pa.map_(pa.string(), pa.float64()),
}


class Flag(NamedTuple):
    """The code of a limit on a column, and the column's name in a sentence.

    `watched` says that the test for jumps tells when the value gets worse.
    """

    code: str
    title: str
    watched: bool = False


class Column(NamedTuple):
    """A field of a record.

    A value outside `within` is impossible. One is required of each row in which the column that
    `required_if` names is true. A column that is not `stored` only serves the rules. `since` is
    the format that added it, and later ones come last.
    """

    name: str
    kind: Any
    doc: str
    within: tuple[float, float] | None = None
    required_if: str | None = None
    flag: Flag | None = None
    stored: bool = True
    in_history: bool = False
    since: int = 1


def column(doc: str, default: Any = MISSING, **traits: Any) -> Any:
    """A record's field. The `traits` are those of a `Column`."""
    return field(default=default, metadata={"doc": doc, **traits})


def figure(doc: str, within: tuple[float, float], **traits: Any) -> Any:
    """A column that format 2 added, and that the history follows."""
    return column(doc, within=within, since=2, in_history=True, **traits)


@dataclass(frozen=True, kw_only=True)
class Record:
    """A float that was not measured is NaN here, and null once it is stored."""

    def row(self) -> Row:
        return dict(vars(self))

    @classmethod
    def blank(cls) -> Row:
        """The row of a pair that has no such record."""
        return {each.name: nan if each.kind is float else None for each in columns(cls)}


@_remembered
def columns(*records: type[Record]) -> tuple[Column, ...]:
    """Of each record, its own before those that it inherits. Of one name, the first counts."""
    found: dict[str, Column] = {}
    for record in records:
        hints = get_type_hints(record)
        order = [name for base in record.__mro__ for name in get_annotations(base)]
        for each in sorted(fields(record), key=lambda each: order.index(each.name)):
            kind = hints[each.name]
            if get_origin(kind) in (Union, UnionType):
                (kind,) = set(get_args(kind)) - {NoneType}
            found.setdefault(each.name, Column(each.name, kind, **each.metadata))
    return tuple(sorted(found.values(), key=lambda each: each.since))


def with_stds(figures: Mapping[str, tuple[float, float]]) -> Row:
    """Each figure's column, and that of its error."""
    return {
        k + kind: float(x)
        for k, own in figures.items()
        for kind, x in zip(("", "_std"), own, strict=True)
    }


def stored(value: Any) -> Any:
    """As Arrow takes it: NaN is null, and a record is a row."""
    if isinstance(value, Record):
        return {name: stored(x) for name, x in value.row().items()}
    if isinstance(value, list):
        return list(map(stored, value))
    return None if isinstance(value, float) and isnan(value) else value


def arrow_schema(table: tuple[Column, ...]) -> pa.Schema:
    def arrow_type(kind: Any) -> pa.DataType:
        return (
            _ARROW_TYPES[kind]
            if kind in _ARROW_TYPES
            else pa.list_(pa.struct(arrow_schema(columns(*get_args(kind)))))
        )

    fields = [(each.name, arrow_type(each.kind)) for each in table if each.stored]
    return pa.schema(fields, metadata={"qspe_format_version": str(FORMAT_VERSION)})
