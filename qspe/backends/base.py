"""The one protocol behind which every device stands."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from math import inf
from types import MappingProxyType
from typing import Any

import cirq

from qspe.errors import UsageError
from qspe_core.circuits import Batch
from qspe_core.counts import Durations
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, run_on_cirq


class Backend(ABC):
    """Making one takes no device time. Retries, timeouts and saving are not its job."""

    #: The device's pairs, if it knows them.
    couplers: Sequence[Pair] = ()
    #: How long its gate and its pulses last, if it knows.
    durations: Durations | None = None
    #: The most operations that one call can hold.
    max_operations: float = inf
    #: Whether it times its own calls, as it must if they wait in a queue.
    has_own_timeout: bool = False
    #: What a run's manifest records of it. Counts are joined only if this is the same.
    provenance: Mapping[str, str] = MappingProxyType({})

    def check(self, design: Design) -> None:  # noqa: B027
        """Raise a `ValueError` if it cannot run the design's circuits."""

    def connect(self, stream: int) -> None:  # noqa: B027
        """Called once the device is acquired. A simulator draws other shots from each `stream`."""

    @abstractmethod
    def run(self, batch: Batch) -> Answer: ...


class CirqBackend(Backend):
    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler

    def run(self, batch: Batch) -> Answer:
        return run_on_cirq(self._sampler, batch)


def as_backend(device: Any, origin: str) -> Backend:
    """Of whatever a user may give as a sampler. `origin` begins the sentence that refuses it."""
    if isinstance(device, Backend):
        return device
    if hasattr(device, "run_sweep") and not isinstance(device, type):
        return CirqBackend(device)
    raise UsageError(f"{origin} {type(device).__name__}, not a cirq.Sampler")
