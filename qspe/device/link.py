"""Calling a back end that may fail, hang, or return nonsense."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import tenacity
from cirq_google.engine import EngineException
from google.api_core.exceptions import GoogleAPICallError
from google.auth.exceptions import DefaultCredentialsError, RefreshError

from qspe.backends.base import Backend, QueuedBackend
from qspe.device.queue import awaited
from qspe.device.thread import DriverThread
from qspe.errors import StillHung, TimedOut, is_interruption
from qspe.redaction import describe
from qspe.schemas.results import Problem
from qspe_core.batches import Batch
from qspe_core.counts import Counts
from qspe_core.sampling import BadResultError, to_counts

_HOPELESS = (
    *(ValueError, TypeError, LookupError, AttributeError, ImportError, NotImplementedError),
    *(PermissionError, SystemExit, RefreshError, DefaultCredentialsError),
)
#: Quantum Engine names a failed job's code, and expired credentials, only in a message.
_HOPELESS_WORDS = re.compile(
    "INVALID_|PERMISSION_DENIED|FAILED_PRECONDITION|CANCELLED|exceeds the limit"
    "|UNAUTHENTICATED|invalid_grant|Reauthentication"
)
_PASSING_HTTP = (408, 409, 429)
_LONGEST_DELAY = 60
_LATE = Problem(out_of_time="The sweep's max_duration ended before it was measured.")


class DeviceFailure(Exception):
    """A call failed for good."""


class DeviceHung(DeviceFailure):
    """It timed out, and has ended since."""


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

    def run(self, batch: Batch) -> Counts:
        doubling = tenacity.wait_exponential(self.retry_delay, max=_LONGEST_DELAY)
        retrying = tenacity.Retrying(
            stop=tenacity.stop_after_attempt(self.retries + 1),
            wait=lambda state: max(min(doubling(state), self._left()), 0),
            retry=tenacity.retry_if_exception(self._may_pass),
            before_sleep=self._tell,
            reraise=True,
        )
        try:
            return retrying(self._once, batch)
        except BaseException as error:
            if is_interruption(error):
                raise
            if self._left() <= 0:
                raise MeasuringEnded(_LATE) from None
            if isinstance(error, TimedOut) and (self.thread.has_hung or self.thread.is_hung()):
                hangs = f"The device hangs: a call gave no answer in {self.timeout:.3g} s."
                raise MeasuringEnded(Problem(device_error=hangs, out_of_time=hangs)) from None
            tries = retrying.statistics["attempt_number"]
            times = f" {tries} times" if tries > 1 else ""
            kind = DeviceHung if isinstance(error, TimedOut) else DeviceFailure
            advice = self.advice(describe(error)) if kind is DeviceFailure else ""
            raise kind(f"The device failed{times}: {describe(error)}{advice}") from None

    def _once(self, batch: Batch) -> Counts:
        backend, thread = self.backend, self.thread
        if (left := self._left()) <= 0 or thread.has_hung:
            raise StillHung
        if isinstance(backend, QueuedBackend):
            return to_counts(batch, awaited(backend, batch, thread, self.timeout, self.deadline))
        return to_counts(batch, thread.call(min(self.timeout, left), lambda: backend.run(batch)))

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def _tell(self, state: tenacity.RetryCallState) -> None:
        if state.outcome and (error := state.outcome.exception()):
            self.on_retry(f"A call failed, and is sent again: {describe(error)}")

    def _may_pass(self, error: BaseException) -> bool:
        if self._left() <= 0 or is_interruption(error) or _HOPELESS_WORDS.search(describe(error)):
            return False
        if isinstance(error, StillHung) or (isinstance(error, TimedOut) and self.thread.is_hung()):
            return False
        if isinstance(error, EngineException | GoogleAPICallError):
            return not error.code or error.code >= 500 or error.code in _PASSING_HTTP
        return isinstance(error, BadResultError) or not isinstance(error, _HOPELESS)
