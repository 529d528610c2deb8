"""The one protocol behind which every device stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import cirq

from qspe.backends.identity import identity_of
from qspe_core.batches import Batch, pack
from qspe_core.circuits import Durations
from qspe_core.counts import Request
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, run_on_cirq


class Driver(Protocol):
    """Each pair's knobs by its name, and their values by theirs."""

    def get(self) -> Any: ...

    def set(self, pulses: dict[str, dict[str, float]]) -> None: ...


class Fault(NamedTuple):
    """Why a pair is left out. One that `can_run` is measured if `device.pairs` lists it."""

    reason: str
    can_run: bool = False


class Backend(ABC):
    """Making one takes no device time. Retries, timeouts and saving are not its job."""

    #: The device's pairs, if it knows them.
    couplers: Sequence[Pair] = ()
    #: Whether it is known to be a simulator.
    simulated: bool = False
    #: Whether it is known to have no physical Z.
    virtual_z: bool = False
    #: How long its gate and its pulses last, if it knows.
    durations: Durations | None = None
    #: The most operations that one call can hold.
    max_operations: float = inf
    #: Its own way to the knobs of its pulses, if it has one.
    driver: Driver | None = None
    #: What a run's manifest records of it. Counts are joined only if this is the same.
    provenance: Mapping[str, str] = MappingProxyType({})

    def follow(self, earlier: Mapping[str, str]) -> None:  # noqa: B027
        """Given the `provenance` of the store's last run. Raise a `UsageError` for another chip."""

    def fault_of(self, pair: Pair, gate: str) -> Fault | None:
        return None

    def check(self, design: Design) -> None:  # noqa: B027
        """Raise a `ValueError` if it cannot run the design's circuits."""

    def check_pair(self, pair: Pair, gate: str) -> None:  # noqa: B027
        """Raise a `ValueError` if it cannot run this gate on this pair."""

    def durations_of(self, pair: Pair, gate: str) -> Durations | None:
        return self.durations

    def pack(self, requests: Mapping[Pair, Sequence[Request]], gate: str) -> Iterable[Batch]:
        """A round as calls of `run`. Each is retried and saved as a whole."""
        return pack(requests, gate)

    def pack_in_step(self, batches: Sequence[Batch]) -> Iterable[Batch]:
        """The same for circuits on a whole region, each of whose batches is one sweep."""
        return (part for batch in batches for part in batch.in_parts())

    def wait_near(self, nanos: float) -> float:
        """The nearest wait that it can run."""
        return nanos

    def connect(self, stream: int) -> None:  # noqa: B027
        """Called once the device is acquired. A simulator draws other shots from each `stream`."""

    @abstractmethod
    def run(self, batch: Batch) -> Answer: ...


class QueuedBackend(Backend):
    """Its calls are jobs, which can wait in a provider's queue and have a method `cancel`."""

    @abstractmethod
    def submit(self, batch: Batch) -> Any: ...

    @abstractmethod
    def is_queued(self, job: Any) -> bool: ...

    @abstractmethod
    def collect(self, batch: Batch, job: Any) -> Answer: ...

    def run(self, batch: Batch) -> Answer:
        return self.collect(batch, self.submit(batch))


class SpeaksCirq(Backend):
    def pack(self, requests: Mapping[Pair, Sequence[Request]], gate: str) -> Iterable[Batch]:
        return map(Batch.rendered, pack(requests, gate))

    def pack_in_step(self, batches: Sequence[Batch]) -> Iterable[Batch]:
        return map(Batch.rendered, super().pack_in_step(batches))


class CirqBackend(SpeaksCirq):
    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler

    def follow(self, earlier: Mapping[str, str]) -> None:
        self.provenance = identity_of(self._sampler, earlier)

    def run(self, batch: Batch) -> Answer:
        return run_on_cirq(self._sampler, batch)
