"""Calling a back end that may fail, hang, or return nonsense."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import tenacity

from qspe.backends.base import Backend, CannotRun, QueuedBackend
from qspe.device.meter import Meter
from qspe.device.queue import JobLost, Waiting
from qspe.device.refusals import is_hopeless
from qspe.device.thread import DriverThread
from qspe.errors import StillHung, TimedOut, is_interruption
from qspe.redaction import describe
from qspe.schemas.results import Problem
from qspe.store.pending import PendingJobs
from qspe_core.batches import Call
from qspe_core.counts import Count, Counts
from qspe_core.pairs import Pair
from qspe_core.sampling import to_counts

_LONGEST_DELAY = 60
_LATE = Problem(out_of_time="The sweep's max_duration ended before it was measured.")


class DeviceFailure(Exception):
    """A call failed for good."""


class DeviceHung(DeviceFailure):
    """It timed out, and has ended since."""


class _OverCap(Exception):
    pass


class MeasuringEnded(Exception):
    """No more calls can be made. `problem` is that of the pairs with too few counts."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


@dataclass(frozen=True)
class Link:
    """Times are in seconds, and the deadline is on the monotonic clock."""

    backend: Backend
    retries: int = 0
    retry_delay: float = 0.0
    timeout: float = 3600.0
    deadline: float = inf
    #: Told of each call that is sent again.
    on_retry: Callable[[str], None] = lambda text: None
    #: What to add to the driver's own words of a failure.
    advice: Callable[[str], str] = lambda cause: ""
    thread: DriverThread = field(default_factory=DriverThread)
    meter: Meter = field(default_factory=Meter)
    #: Whether a round of all layers goes as one call, since calls cost time.
    joins_layers: bool = False
    pending: PendingJobs = field(default_factory=PendingJobs)
    #: Told of each job that is paid for.
    say: Callable[[str], None] = lambda text: None
    #: Why no more calls are made, once that is so. Its copies share the list.
    endings: list[Problem] = field(default_factory=list)

    def run(self, call: Call) -> Counts:
        if self.endings:
            raise MeasuringEnded(self.endings[0])
        doubling = tenacity.wait_exponential(self.retry_delay, max=_LONGEST_DELAY)
        retrying = tenacity.Retrying(
            stop=tenacity.stop_after_attempt(self.retries + 1),
            wait=lambda state: max(min(doubling(state), self._left()), 0),
            retry=tenacity.retry_if_exception(self._may_pass),
            before_sleep=self._tell,
            reraise=True,
        )
        try:
            return retrying(self._once, call)
        except BaseException as error:
            if is_interruption(error):
                raise
            if isinstance(error, _OverCap):
                raise self._ended(Problem(out_of_time=str(error))) from None
            if self._left() <= 0:
                raise MeasuringEnded(_LATE) from None
            if isinstance(error, TimedOut) and (self.thread.has_hung or self.thread.is_hung()):
                hangs = f"The device hangs: a call gave no answer in {self.timeout:.3g} s."
                raise MeasuringEnded(Problem(device_error=hangs, out_of_time=hangs)) from None
            tries = retrying.statistics["attempt_number"]
            times = f" {tries} times" if tries > 1 else ""
            kind = DeviceHung if isinstance(error, TimedOut) else DeviceFailure
            advice = self.advice(describe(error)) if kind is DeviceFailure else ""
            cause = f"The device failed{times}: {describe(error)}{advice}"
            if isinstance(error, JobLost):
                cause = f"The measuring stopped, since {error}."
            elif not self.backend.is_paid or isinstance(error, CannotRun):
                raise kind(cause) from None
            raise self._ended(Problem(device_error=cause, out_of_time=cause)) from None

    def _ended(self, problem: Problem) -> MeasuringEnded:
        self.endings.append(problem)
        return MeasuringEnded(problem)

    def _once(self, call: Call) -> Counts:
        backend, thread, meter = self.backend, self.thread, self.meter
        if (left := self._left()) <= 0 or thread.has_hung:
            raise StillHung
        if meter.price(work := meter.work_of(call)) > meter.left:
            raise _OverCap(f"The cap of {meter.cap:.4g} s on the device's time was reached.")
        start, waiting, answers = time.monotonic(), None, None
        try:
            if isinstance(backend, QueuedBackend):
                patience = self.timeout, self.deadline, self.retries, self.retry_delay
                say = self.say if backend.is_paid else Link.say
                waiting = Waiting(backend, thread, *patience, self.pending, say)
                answers = waiting.answers(call)
                self.pending.collected()
            else:
                answers = thread.call(min(self.timeout, left), lambda: backend.run_call(call))
        finally:
            if not waiting or waiting.was_sent or answers:
                taken = waiting.running if waiting else time.monotonic() - start
                meter.add(work, taken, bool(answers))
        counts = defaultdict[Pair, list[Count]](list)
        for batch, answer in zip(call, answers, strict=True):
            for unit, own in to_counts(batch, answer).items():
                counts[unit] += own
        return dict(counts)

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def _tell(self, state: tenacity.RetryCallState) -> None:
        if state.outcome and (error := state.outcome.exception()):
            self.on_retry(f"A call failed, and is sent again: {describe(error)}")

    def _may_pass(self, error: BaseException) -> bool:
        if self._left() <= 0 or is_interruption(error) or is_hopeless(error):
            return False
        is_hung = isinstance(error, TimedOut) and self.thread.is_hung()
        return not (is_hung or isinstance(error, StillHung | JobLost | _OverCap))
