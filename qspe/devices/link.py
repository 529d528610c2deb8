"""Calling a sampler that may fail, hang, or return nonsense."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from math import inf
from typing import Any, TypeVar

import cirq
from cirq_google.engine import EngineException
from google.api_core.exceptions import GoogleAPICallError

from qspe_core.circuits import Batch
from qspe_core.counts import Counts
from qspe_core.sampling import BadResultError, count_results

T = TypeVar("T")

_HOPELESS = (ValueError, TypeError, LookupError, AttributeError, ImportError, NotImplementedError)
#: Quantum Engine reports a failed job as a RuntimeError that names its error code.
_HOPELESS_JOBS = ("INVALID_", "PERMISSION_DENIED", "CANCELLED", "exceeds the limit")
_PASSING_HTTP = (408, 409, 429)
_LONGEST_DELAY = 60


class DeviceFailure(Exception):
    """A call failed for good."""


class OutOfTime(Exception):
    """The sweep's `max_duration` is over."""


class _Alarm(BaseException):
    """Not an `Exception`, so that a sampler's own handlers let it through."""


@dataclass(frozen=True)
class Link:
    """Times are in seconds, and the deadline is on the monotonic clock.

    A device that `queues` may still run a call that timed out, so that call is not sent again.
    """

    sampler: cirq.Sampler
    retries: int = 0
    retry_delay: float = 0.0
    timeout: float = 3600.0
    deadline: float = inf
    queues: bool = False

    def run(self, batch: Batch, round: int) -> Counts:
        failures = 0
        while (left := self.deadline - time.monotonic()) > 0:
            try:
                results = within(min(self.timeout, left), lambda: self._call(batch))
                return count_results(batch, results, round)
            except (Exception, SystemExit) as error:
                if time.monotonic() >= self.deadline:
                    break
                queued = self.queues and isinstance(error, TimeoutError)
                if failures == self.retries or queued or not _may_pass(error):
                    tries = f" {failures + 1} times" if failures else ""
                    raise DeviceFailure(f"The device failed{tries}: {describe(error)}") from error
            time.sleep(min(self.retry_delay * 2**failures, _LONGEST_DELAY, left))
            failures += 1
        raise OutOfTime

    def _call(self, batch: Batch) -> Any:
        return list(self.sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:500]


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, EngineException | GoogleAPICallError):
        return not error.code or error.code >= 500 or error.code in _PASSING_HTTP
    if isinstance(error, (*_HOPELESS, PermissionError, SystemExit)):
        return isinstance(error, BadResultError)
    return not any(word in str(error) for word in _HOPELESS_JOBS)


def within(seconds: float, call: Callable[[], T]) -> T:
    """An alarm unwinds a hung call on the thread that opened the connection, where it can."""
    late = TimeoutError(f"no answer in {seconds:.3g} s")
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        return _on_a_thread(seconds, call, late)

    def ring(*_: object) -> None:
        raise _Alarm

    handler = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            return call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Alarm:
        raise late from None
    finally:
        signal.signal(signal.SIGALRM, handler)


def _on_a_thread(seconds: float, call: Callable[[], T], late: TimeoutError) -> T:
    answer: Future[T] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if not answer.done():
        raise late
    return answer.result()
