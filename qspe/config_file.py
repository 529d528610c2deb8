"""Reading a configuration, with errors that name the key and the cause."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, PydanticSerializationError

from qspe.errors import UsageError, expect, suggestion
from qspe.redaction import keep_credentials, keep_secret
from qspe.schemas.config import Config
from qspe.schemas.device import DEVICE_KINDS
from qspe.text import decode, fence_advice, read_bytes

MAX_BYTES = 10_000_000

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | None
_When = Literal["never", "pairs", "always"]
_SECRET_KEY = re.compile("options|webhook|heartbeat|mirror", re.IGNORECASE)
_TOML_WORDS = {"model_type": "should be a table", "dict_type": "should be a table"}


def read_config(source: ConfigSource, imported_if: _When = "never") -> Config:
    """The configuration in a TOML file or a dict; without one, the virtual Willow device."""
    return parse_config(read_keys(source, imported_if), origin_of(source))


def path_of(source: ConfigSource) -> Path | None:
    return None if source is None or isinstance(source, Mapping) else Path(source).expanduser()


def origin_of(source: ConfigSource) -> str:
    """What messages call it."""
    return str(path_of(source) or "config")


def read_keys(source: ConfigSource, imported_if: _When) -> dict[str, Any]:
    """Where it names no device, `imported_if` says when that is a lab's and not Willow."""
    expect("config", source, str | os.PathLike | Mapping | None, "a path, a dict or None")
    keys = _read_toml(path) if (path := path_of(source)) else _as_toml(source or {})
    device = keys.setdefault("device", {})
    if isinstance(device, dict) and device.keys().isdisjoint(DEVICE_KINDS):
        listed = not device.keys().isdisjoint(("pairs", "layers")) and "simulation" not in keys
        if imported_if == "always" or (imported_if == "pairs" and listed):
            device["imported"] = True
    return keys


def _as_toml(value: Any) -> Any:
    """A copy in TOML's own types. It has no null, so a key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_as_toml, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES), path)
    if not text.strip():
        raise UsageError(f"{path} is empty; `qspe init` writes a configuration to start from")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}{_quote(text, error)}") from None
    except RecursionError:
        raise UsageError(f"{path} is nested too deeply") from None


def parse_config(data: dict[str, Any], origin: str) -> Config:
    try:
        keys = (config := Config.model_validate(data)).recorded()
    except ValidationError as error:
        problems = [f"{origin}: {_explain(problem)}" for problem in error.errors()[:10]]
        raise UsageError("\n".join(problems)) from None
    except PydanticSerializationError:
        raise UsageError(
            f"{origin}: device.options are kept for later runs, so they must be plain values"
        ) from None
    keep_secret(
        [keys["device"]["options"], keys["schedule"]["webhook"], keys["schedule"]["heartbeat"]]
    )
    keep_credentials(config.publish.mirror or "")
    return config


def _quote(text: str, error: Exception) -> str:
    """The line at fault, and the cause if it came with copying and pasting."""
    if not (place := re.search(r"line (\d+), column (\d+)\)$", str(error))):
        return ""
    number, column = map(int, place.groups())
    line = text.split("\n", number)[number - 1]
    # From the place of the error up to a string or a comment, where any character is allowed.
    odd = re.match(r"""[^"'#]*?([^\t -~])""", line[column - 1 :])
    if re.search("[“”‘’„]", line):
        cause = "Use straight quotes."
    elif odd:
        name = unicodedata.name(odd[1], "control character").lower()
        cause = (
            f"Line {number} has the character U+{ord(odd[1]):04X} ({name}) in column "
            f"{column + odd.start(1)}; delete it, or type a plain one."
        )
    else:
        cause = fence_advice(text, number)
    # An option may be on a line of its own, anywhere after that word and before the next section.
    above = "\n".join(text.split("\n", number)[:number])
    if _SECRET_KEY.search(re.sub("(?m)^ *#.*", "", re.split(r"(?m)^(?= *\[)", above)[-1])):
        line = re.sub(r"(=|^[^=]*$).*", "= …" if "=" in line else "", line)
    return "".join(f"\n  {part}" for part in (line[:200], cause) if part)


def _explain(problem: ErrorDetails) -> str:
    path = [part for part in problem["loc"] if part != "[key]"]
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).removeprefix(".")
    if problem["type"] == "extra_forbidden":
        return f"unknown key {place}{_likely_key(path)}"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{place}: {cause}" if place else cause
    if problem["type"] == "missing":
        return f"{place} is required"
    cause = _TOML_WORDS.get(problem["type"]) or problem["msg"].split(" ", 1)[1]
    if _SECRET_KEY.search(place) or (isinstance(problem["input"], dict | list) and len(path) < 2):
        return f"{place} {cause}"
    return f"{place} {cause}, not {repr(problem['input'])[:80]}"


def _likely_key(path: list[str | int]) -> str:
    model: type[BaseModel] = Config
    for part in path[:-1]:
        if part in model.model_fields:
            model = _model_in(model.model_fields[str(part)].annotation) or model
    key = str(path[-1])
    for name, section in Config.model_fields.items():
        if key in getattr(_model_in(section.annotation), "model_fields", ()):
            return f"; it belongs in [{name}]"
    return suggestion(key, model.model_fields) or f"; the keys are {', '.join(model.model_fields)}"


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
