"""From a configuration to the device's pairs, its layers and its sampler."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any

import cirq

from qspe.devices.engine import MAX_OPERATIONS, open_engine
from qspe.devices.link import Link, describe, within
from qspe.devices.simulation import configured_chip
from qspe.devices.virtual import VirtualDevice
from qspe.errors import QspeError, UsageError
from qspe.schemas.config import Config
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair


class Device:
    """The configured device. No device time is taken until it is `opened`.

    The user's functions are looked for on Python's path, then beside the configuration file, then
    in the working directory.
    """

    def __init__(self, config: Config, seed: int, config_path: Path | None = None) -> None:
        self._config, self._seed = config, seed
        device = config.device
        folders = [str(config_path.parent)] if config_path else []
        sys.path += [folder for folder in (*folders, str(Path.cwd())) if folder not in sys.path]
        names = {key: getattr(device, key) for key in ("sampler", "acquire", "release")}
        self._functions = {key: _find_function(key, name) for key, name in names.items() if name}
        self.pairs = self._couplers = sorted(map(Pair.parse, device.pairs or []))
        if device.processor:
            self._chip = configured_chip(config, seed)
            self._couplers = sorted(self._chip.couplers)
        elif device.engine:
            with _blaming("Quantum Engine"):
                self._engine, self._couplers = open_engine(device.engine, device.gate)
            if strays := set(self.pairs).difference(self._couplers):
                raise UsageError(f"device.pairs: {device.label} has no coupler on {min(strays)}")
            idle = map(Pair.parse, config.crosstalk.pairs if config.crosstalk else ())
            if absent := _qubits(idle) - _qubits(self._couplers):
                raise UsageError(f"crosstalk.pairs: {device.label} has no qubit {min(absent)}")
        self.pairs = self.pairs or self._couplers

    def layers(self, pairs: Sequence[Pair], table: str = "gates") -> list[list[Pair]]:
        """Which of these pairs run together."""
        device = self._config.device
        if not device.parallel:
            return [[pair] for pair in pairs]
        if device.layers and table == "gates":
            layers = [
                sorted(set(map(Pair.parse, names)).intersection(pairs)) for names in device.layers
            ]
        else:
            layers = colour_layers(pairs, device.min_distance, self._couplers)
        operations = (3 if table == "gates" else 4) * self._config.deepest + 10  # A pair's.
        most = MAX_OPERATIONS // operations if device.engine else len(pairs)
        return [layer[i : i + most] for layer in layers for i in range(0, len(layer), most or 1)]

    @contextmanager
    def opened(self, stream: int = 0) -> Iterator[Link]:
        """Hold the device. A virtual one draws other shots from each `stream`."""
        device, duration = self._config.device, self._config.schedule.max_duration
        self._call("acquire")
        try:
            deadline = time.monotonic() + (duration or inf)
            with _blaming(f"connecting to {device.label}"):
                sampler = within(min(device.timeout, duration or inf), lambda: self.connect(stream))
            patience = device.retries, device.retry_delay, device.timeout, deadline
            yield Link(sampler, *patience, queues=bool(device.engine))
        finally:
            try:
                self._call("release")
            except QspeError as error:  # What was measured is good all the same.
                warnings.warn(f"the device may still be held: {error}", stacklevel=1)

    def connect(self, stream: int = 0) -> cirq.Sampler:
        device = self._config.device
        if device.processor:
            return VirtualDevice(self._chip, [self._seed, 2, stream])
        sampler = self._engine if device.engine else self._call("sampler", **device.options)
        if not hasattr(sampler, "run_sweep"):
            kind = type(sampler).__name__
            raise UsageError(f"{device.sampler} returned {kind}, not a cirq.Sampler")
        return sampler

    def _call(self, key: str, /, **options: Any) -> Any:
        if key not in self._functions:
            return None
        name = getattr(self._config.device, key)
        with _blaming(name):
            try:
                return self._functions[key](**options)
            except TypeError as error:
                if getattr(error.__traceback__, "tb_next", None):
                    raise
                # No frame of its own means that the call itself was refused.
                raise UsageError(f"device.options do not suit {name}: {error}") from error


def _qubits(pairs: Iterable[Pair]) -> set[str]:
    return {qubit for pair in pairs for qubit in (pair.a, pair.b)}


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except QspeError:
        raise
    except (Exception, SystemExit) as error:
        raise QspeError(f"{name} failed: {describe(error)}") from error


def _find_function(key: str, name: str) -> Callable[..., Any]:
    module, attribute = name.split(":")
    try:
        function: Any = reduce(getattr, attribute.split("."), import_module(module))
    except (Exception, SystemExit) as error:
        raise UsageError(f"device.{key}: cannot import {name}: {describe(error)}") from error
    if not callable(function):
        raise UsageError(f"device.{key}: {name} is not a function")
    return function
