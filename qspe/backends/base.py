"""The one protocol behind which every device stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import cirq

from qspe.backends.identity import identity_of
from qspe_core.batches import Batch, Call
from qspe_core.circuits import Durations
from qspe_core.cost import Cost
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, run_on_cirq

#: Radians, by pair and then by qubit.
Phases = dict[str, dict[str, float]]


class Editor:
    """It changes the stack's gates."""

    def check_writable(self) -> None:
        """Raise a `UsageError` if a change would not last."""


class Adder(Editor, ABC):
    @abstractmethod
    def add(self, phases: Phases) -> None:
        """Add these to the Zs that follow each gate. Its sign may be the opposite of Cirq's."""


class Driver(Editor, ABC):
    """Each pair's knobs by its name, and their values by theirs."""

    @abstractmethod
    def get(self) -> Any: ...

    @abstractmethod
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
    #: What it takes beyond its pulses, if it knows.
    cost: Cost | None = None
    #: What a shot takes, if that is all that it knows.
    shot_seconds: float | None = None
    #: Whether its jobs are paid for. A failure then ends the measuring, and is not tried in parts.
    is_paid: bool = False
    #: Whether a call can hold several batches; and whether their shots need a common divisor.
    joins: bool = False
    needs_bursts: bool = False
    #: The most operations that one call can hold.
    max_operations: float = inf
    #: Its own ways to the knobs of its pulses and to its gates' Zs, if it has any.
    driver: Driver | None = None
    adder: Adder | None = None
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

    def occupied_by(self, pair: Pair) -> set[str]:
        """The channels, and the qubits such as a parked one, that its gate needs to itself."""
        return set()

    def pack(self, batches: Iterable[Batch]) -> Iterable[Call]:
        """A round as calls. Each is retried and saved as a whole."""
        return ([part] for batch in batches for part in batch.in_parts())

    def prepared(self, call: Call) -> Call:
        """With whatever can be made before it is the call's turn."""
        return call

    def seconds_left(self) -> float | None:
        """Of the user's quota."""
        return None

    def wait_near(self, nanos: float) -> float:
        """The nearest wait that it can run."""
        return nanos

    def connect(self, stream: int) -> None:  # noqa: B027
        """Called once the device is acquired. A simulator draws other shots from each `stream`."""

    def disconnect(self) -> None:  # noqa: B027
        """Called before the device is released."""

    @abstractmethod
    def run(self, batch: Batch) -> Answer: ...

    def run_call(self, call: Call) -> list[Answer]:
        return list(map(self.run, call))


JobState = Literal["waiting", "running", "done", "failed", "cancelled"]


class CannotRun(ValueError):
    """The back end lacks something that these circuits need. Nothing was sent."""


class QueuedBackend(Backend):
    """Its calls are jobs, which can wait in a provider's queue and have a method `cancel`."""

    @abstractmethod
    def submit(self, call: Call) -> Any: ...

    @abstractmethod
    def id_of(self, job: Any) -> str: ...

    @abstractmethod
    def state(self, job: Any) -> JobState: ...

    @abstractmethod
    def collect(self, call: Call, job: Any) -> list[Answer]: ...

    def retrieve(self, job_id: str) -> Any:
        """A job that another process sent; None if it cannot."""

    def run(self, batch: Batch) -> Answer:
        return self.collect([batch], self.submit([batch]))[0]


class SpeaksCirq(Backend):
    def prepared(self, call: Call) -> Call:
        return list(map(Batch.rendered, call))


class CirqBackend(SpeaksCirq):
    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler

    def follow(self, earlier: Mapping[str, str]) -> None:
        self.provenance = identity_of(self._sampler, earlier)

    def run(self, batch: Batch) -> Answer:
        return run_on_cirq(self._sampler, batch)
