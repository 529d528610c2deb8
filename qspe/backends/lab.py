"""The lab's own functions, which the configuration names."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from qspe.backends.base import Backend, as_backend
from qspe.errors import QspeError, UsageError, describe
from qspe_core.circuits import Batch
from qspe_core.sampling import Answer


@contextmanager
def importable(config_path: str | Path | None) -> Iterator[None]:
    """Modules are looked for on Python's path, then beside the file, then in the working folder."""
    folders = [*([str(Path(config_path).parent)] if config_path else []), str(Path.cwd())]
    sys.path.extend(folders)
    try:
        yield
    finally:
        for folder in folders:
            with suppress(ValueError):  # The last one, since the caller may have it too.
                del sys.path[-1 - sys.path[::-1].index(folder)]


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except QspeError:
        raise
    except (Exception, SystemExit) as error:
        raise QspeError(f"{name} failed: {describe(error)}") from error


class LabFunction:
    """The function "module:name" that the key `device.<key>` gives."""

    def __init__(self, key: str, name: str) -> None:
        self.name, (module, attribute) = name, name.partition(":")[::2]
        try:
            found: Any = reduce(getattr, attribute.split("."), import_module(module))
        except (Exception, SystemExit) as error:
            raise UsageError(f"device.{key}: cannot import {name}: {describe(error)}") from error
        if not callable(found):
            raise UsageError(f"device.{key}: {name} is not a function")
        self._function: Callable[..., Any] = found

    def __call__(self, /, **options: Any) -> Any:
        with blaming(self.name):
            try:
                return self._function(**options)
            except TypeError as error:
                if getattr(error.__traceback__, "tb_next", None):
                    raise
                # No frame of its own means that the call itself was refused.
                raise UsageError(f"device.options do not suit {self.name}: {error}") from error


class LabBackend(Backend):
    """Whatever the lab's function returns, which is called once the device is acquired."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self._open, self._options = LabFunction("sampler", name), options

    def connect(self, stream: int) -> None:
        self._backend = as_backend(self._open(**self._options), f"{self._open.name} returned")
        self._backend.connect(stream)
        self.queues = self._backend.queues

    def run(self, batch: Batch) -> Answer:
        return self._backend.run(batch)
