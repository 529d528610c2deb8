"""Reading a configuration file, with errors that name the key and the cause."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from qspe.errors import UsageError, suggestion
from qspe.schemas.config import Config
from qspe.text import read_text

MAX_BYTES = 10_000_000

_TOML_WORDS = {"model_type": "should be a table", "dict_type": "should be a table"}


def read_config(path: Path | None) -> Config:
    """The configuration in a TOML file; without one, the virtual Willow device."""
    if path is None:
        return Config()
    text = read_text(path, MAX_BYTES)
    if not text.strip():
        raise UsageError(f"{path} is empty; `qspe init` writes a configuration to start from")
    try:
        return parse_config(tomllib.loads(text), str(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}{_quote(text, error)}") from None
    except RecursionError:
        raise UsageError(f"{path} is nested too deeply") from None


def parse_config(data: dict[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(data)
    except ValidationError as error:
        problems = [f"{origin}: {_explain(problem)}" for problem in error.errors()[:10]]
        raise UsageError("\n".join(problems)) from None


def _quote(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1][:200] if place else ""
    curly = "\n  Use straight quotes." if re.search("[“”‘’„]", line) else ""
    return f"\n  {line}{curly}" if line else ""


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
