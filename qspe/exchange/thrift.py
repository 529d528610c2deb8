"""Thrift's compact protocol, in which Parquet describes itself. Only its numbers are kept."""

from io import BytesIO
from typing import Any

#: Fields by their number.
Struct = dict[int, Any]

_BOOLEANS, _INTEGERS, _BINARY, _LIST, _STRUCT = (1, 2), (4, 5, 6), 8, 9, 12
#: The bytes of a boolean in a list, of a byte and of a double.
_WIDTHS = {1: 1, 2: 1, 3: 1, 7: 8}
_MOST_FIELDS = 50


def read_struct(file: BytesIO) -> Struct:
    fields: Struct = {}
    number = 0
    for _ in range(_MOST_FIELDS):
        step, kind = divmod(file.read(1)[0], 16)
        if not kind:
            return fields
        number = number + step if step else _integer(file)
        fields[number] = None if kind in _BOOLEANS else _value(file, kind)
    raise ValueError("a header does not end")


def _value(file: BytesIO, kind: int) -> Any:
    if kind in _INTEGERS:
        return _integer(file)
    if kind == _STRUCT:
        return read_struct(file)
    if kind == _LIST:
        length, kind = divmod(file.read(1)[0], 16)
        return [_value(file, kind) for _ in range(_varint(file) if length == 15 else length)]
    width = _varint(file) if kind == _BINARY else _WIDTHS[kind]
    if len(file.read(width)) < width:
        raise ValueError("a header does not end")
    return None


def _integer(file: BytesIO) -> int:
    size, negative = divmod(_varint(file), 2)
    return ~size if negative else size


def _varint(file: BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        more, digit = divmod(file.read(1)[0], 128)
        value |= digit << shift
        if not more:
            return value
    raise ValueError("a number does not end")
