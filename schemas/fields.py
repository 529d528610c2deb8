"""The kinds of value that a configuration holds."""

from collections import Counter
from contextvars import ContextVar
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    WrapSerializer,
)

from qspe_core.pairs import Pair, is_reversed, qubit_name

MAX_PAIRS = 20_000
MAX_DEPTH = 300
MAX_SHOTS = 100_000_000
#: The context in which JSON is whole. Without it, as in Prefect's UI, it is short and safe.
REVEAL, _MOST_SHOWN = "reveal", 500
#: Whether the configuration that is being read has `qubits = "named"`.
KEEPS_NAMES = ContextVar("keeps_names", default=False)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _pair_name(text: str) -> str:
    return str(Pair.parse(text, KEEPS_NAMES.get()))


def _qubit_or_pair(text: str) -> str:
    try:
        return qubit_name(text, KEEPS_NAMES.get())
    except ValueError:
        return _pair_name(text)


def _whole(value: Any) -> Any:
    """TOML reads 4e5 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _or_auto(value: Any) -> Any:
    if isinstance(value := _lower(value), str) and value != "auto":
        raise ValueError(f'give a number or "auto", not {value!r}')
    return value if value == "auto" else _DEPTH.validate_python(value, strict=True)


def _not_empty(names: list[str]) -> list[str]:
    if not names:
        raise ValueError("names no pair")
    return list(dict.fromkeys(names))


def _each_pair_once(table: Any) -> Any:
    if isinstance(table, dict):
        for name, times in Counter(map(_pair_name, table)).items():
            if times > 1:
                raise ValueError(f"{name} is given twice, in different spellings")
    return table


def _detunings(table: Any) -> Any:
    """A detuning is the first qubit's frequency minus the second's, so order matters."""
    if not isinstance(table, dict):
        return table
    named = KEEPS_NAMES.get()
    return {
        name: -value if type(value) in (int, float) and is_reversed(name, named) else value
        for name, value in table.items()
    }


def _masked(value: Any, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
    return dump(value) if info.context == REVEAL or not value else "(left out)"


def _abridged(names: Any, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
    short = info.context == REVEAL or len(names) <= _MOST_SHOWN
    return dump(names) if short else f"({len(names)} pairs)"


_Value = TypeVar("_Value")
#: It may hold a password or a token.
Secret = Annotated[_Value, WrapSerializer(_masked, when_used="json")]

ANY_CASE = BeforeValidator(_lower)
Whole = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Depth = Annotated[Whole, Field(ge=2, le=MAX_DEPTH)]
_DEPTH: TypeAdapter[int] = TypeAdapter(Depth)
DepthOrAuto = Annotated[int | Literal["auto"], PlainValidator(_or_auto)]
Shots = Annotated[Whole, Field(ge=5000, le=MAX_SHOTS)]
QubitName = Annotated[str, AfterValidator(qubit_name)]
PairName = Annotated[str, AfterValidator(_pair_name)]
QubitOrPairName = Annotated[str, AfterValidator(_qubit_or_pair)]
_ABRIDGED = WrapSerializer(_abridged, when_used="json")
PairNames = Annotated[
    list[PairName], Field(max_length=MAX_PAIRS), AfterValidator(_not_empty), _ABRIDGED
]
ByPair = Annotated[dict[PairName, _Value], BeforeValidator(_each_pair_once), _ABRIDGED]
Hertz = Annotated[float, Field(ge=-1e11, le=1e11)]
Detunings = Annotated[ByPair[Hertz], BeforeValidator(_detunings)]
