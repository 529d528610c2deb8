"""From a configuration to the device's pairs and its sampler."""

import sys
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import cirq

from qspe.devices.chip import Chip
from qspe.devices.simulation import configured_chip
from qspe.devices.virtual import VirtualDevice
from qspe.errors import QspeError, UsageError
from qspe.schemas.config import Config
from qspe_core.pairs import Pair


class Device:
    """The configured device. Nothing is opened until `connect`.

    A sampler's module is looked for on Python's path, and then in `folders`.
    """

    def __init__(self, config: Config, seed: int, folders: Sequence[Path] = ()) -> None:
        self._config, self._seed = config.device, seed
        self._chip: Chip | None = None
        self.pairs = sorted(map(Pair.parse, config.device.pairs or []))
        if config.device.processor:
            self._chip = configured_chip(config, seed)
            self.pairs = self.pairs or sorted(self._chip.couplers)
        else:
            self._open = _find_function(str(config.device.sampler), folders)

    def connect(self) -> cirq.Sampler:
        if self._chip:
            return VirtualDevice(self._chip, self._seed)
        name = self._config.sampler
        try:
            sampler = self._open(**self._config.options)
        except (Exception, SystemExit) as error:
            # No frame of its own means that the call itself was refused.
            refused = isinstance(error, TypeError) and not getattr(
                error.__traceback__, "tb_next", 0
            )
            if refused:
                raise UsageError(f"device.options do not suit {name}: {error}") from error
            raise QspeError(f"{name} could not connect: {describe(error)}") from error
        if not hasattr(sampler, "run_sweep"):
            raise UsageError(f"{name} returned {type(sampler).__name__}, not a cirq.Sampler")
        return sampler


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _find_function(name: str, folders: Sequence[Path]) -> Callable[..., Any]:
    module, attribute = name.split(":")
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    try:
        function: Any = reduce(getattr, attribute.split("."), import_module(module))
    except (Exception, SystemExit) as error:
        raise UsageError(f"device.sampler: cannot import {name}: {describe(error)}") from error
    if not callable(function):
        raise UsageError(f"device.sampler: {name} is not a function that returns a sampler")
    return function
