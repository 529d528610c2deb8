"""The lab's own functions, which the configuration names."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any
from unittest.mock import patch

from qspe.backends.base import Backend, CirqBackend
from qspe.errors import BadDriver, QspeError, UsageError, is_interruption
from qspe.extras import is_platform, is_qiskit_backend
from qspe.redaction import describe, traceback_of
from qspe.schemas.device import DeviceSection
from qspe_core.batches import Batch
from qspe_core.sampling import Answer


@contextmanager
def lab_code(config_path: str | Path | None) -> Iterator[None]:
    """Modules are looked for on Python's path, then beside the file, then in the working folder.

    The path and the working folder are put back afterwards.
    """
    folders = [*([str(Path(config_path).parent)] if config_path else []), str(Path.cwd())]
    sys.path.extend(folders)
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(folders[-1])
        for folder in folders:
            with suppress(ValueError):  # The last one, since the caller may have it too.
                del sys.path[-1 - sys.path[::-1].index(folder)]


@contextmanager
def blaming(start: str, kind: type[QspeError] = QspeError) -> Iterator[None]:
    """Whatever the lab's code raises becomes an error whose message has this `start`."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, QspeError) or is_interruption(error):
            raise
        failure = kind(f"{start}: {describe(error)}")
        failure.add_note(traceback_of(error))
        raise failure from None


def _refuse_a_namesake(name: str) -> None:
    """Python would answer with the module that it has, which may drive another device."""
    loaded, found = getattr(sys.modules.get(name), "__file__", None), PathFinder.find_spec(name)
    if loaded and found and found.origin and Path(loaded).resolve() != Path(found.origin).resolve():
        raise ImportError(f"this process has loaded {loaded}, not {found.origin}; rename one")


class LabFunction:
    """The function "module:name" that the configuration's `key` gives."""

    def __init__(self, key: str, name: str) -> None:
        self._key = key
        self.name, (module, attribute) = name, name.partition(":")[::2]
        with blaming(f"{key}: cannot import {name}", BadDriver):
            _refuse_a_namesake(module.partition(".")[0])
            found: Any = reduce(getattr, attribute.split("."), import_module(module))
        if not callable(found):
            raise BadDriver(f"{key}: {name} is not a function")
        self._function: Callable[..., Any] = found

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        with blaming(f"{self.name} failed"):
            try:
                return self._function(*arguments, **options)
            except TypeError as error:
                if getattr(error.__traceback__, "tb_next", None):
                    raise
                # No frame of its own means that the call itself was refused.
                given = (
                    "device.options do" if self._key == "device.sampler" else f"{self._key} does"
                )
                raise BadDriver(f"{given} not suit {self.name}: {error}") from error


def as_backend(sampler: Any, origin: str, device: DeviceSection) -> Backend:
    """Of whatever a user may give as a sampler. `origin` begins the sentence that refuses it."""
    if isinstance(sampler, Backend):
        return sampler
    if is_qiskit_backend(sampler):
        from qspe.backends.qiskit.backend import QiskitBackend

        return QiskitBackend(sampler, device)
    if device.run_options:
        raise UsageError(f"device.run_options are for a Qiskit back end, and {origin} none")
    if is_platform(sampler):
        from qspe.backends.qibolab.backend import QibolabBackend

        return QibolabBackend(sampler, device)
    if hasattr(sampler, "run_sweep") and not isinstance(sampler, type):
        return CirqBackend(sampler)
    kinds = "a cirq.Sampler, a Qiskit BackendV2 or a qibolab.Platform"
    raise UsageError(f"{origin} {type(sampler).__name__}, not {kinds}")


@contextmanager
def _without_handlers() -> Iterator[None]:
    """A Qibolab platform takes over Ctrl-C as it is made, which fails on the driver's thread."""
    own, thread = signal.signal, threading.current_thread()
    with patch("signal.signal", lambda *x: threading.current_thread() is thread or own(*x)):
        yield


class LabBackend(Backend):
    """Holds the place of what the lab's function returns, until that is `made`."""

    def __init__(self, name: str, device: DeviceSection) -> None:
        self._open, self._device = LabFunction("device.sampler", name), device

    def made(self) -> Backend:
        with _without_handlers():
            sampler = self._open(**self._device.options)
        return as_backend(sampler, f"{self._open.name} returned", self._device)

    def run(self, batch: Batch) -> Answer:
        raise AssertionError("the device is not open")
