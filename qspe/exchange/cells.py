"""Numbers and times from text cells. A `ValueError` says what is wrong with the cell."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

_REAL = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'’ \u00a0\u202f])[0-9]{3}(?:\1[0-9]{3})*")
_LONGEST = 60


def real(column: str, text: str) -> float:
    return float(_decimal(column, text))


@lru_cache(maxsize=100_000)
def whole(column: str, text: str, most: int, decimal_mark: str | None) -> int:
    """`decimal_mark` is the file's; the other mark can then only separate thousands."""
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if mark in ".," and text.count(mark) == 1 and decimal_mark is None:
            raise ValueError(f"{column} is {text!r}, which could be thousands or a fraction")
        if mark != decimal_mark or text.count(mark) > 1:
            text = text.replace(mark, "")
    value = _decimal(column, text)
    if value < 0:
        raise ValueError(f"{column} is negative: {text}")
    if value > most:
        raise ValueError(f"{column} is {text}, above the limit of {most:,}")
    if value != int(value):
        raise ValueError(f"{column} is {text}, not a whole number")
    _, digits, exponent = value.as_tuple()
    if len(digits) > 1 and int(exponent) > 0:
        raise ValueError(f"{column} is {text}, which a spreadsheet has rounded")
    return int(value)


def moment(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
    except ValueError:
        raise ValueError(
            f"time is {text[:_LONGEST]!r}; write it like 2026-01-31T02:00:00Z"
        ) from None
    if time.tzinfo is None:
        raise ValueError(f"time {text} has no zone; end it with Z for UTC, or like +01:00")
    if not datetime(2000, 1, 1, tzinfo=UTC) < time < datetime.now(UTC) + timedelta(minutes=5):
        raise ValueError(f"time {text} is in the future, or before 2000")
    return time.astimezone(UTC)


def _decimal(column: str, text: str) -> Decimal:
    plain = text.replace("\u2212", "-")
    if not plain:
        raise ValueError(f"{column} is empty")
    if len(plain) > _LONGEST or not _REAL.fullmatch(plain):
        raise ValueError(f"{column} is {text[:_LONGEST]!r}, not a number")
    return Decimal(plain.replace(",", "."))
