"""Waiting for a job in a provider's queue."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from math import inf
from typing import Any

from qspe.backends.base import JobState, QueuedBackend
from qspe.device.refusals import is_refusal
from qspe.device.thread import DriverThread, in_background
from qspe.errors import TimedOut, is_interruption
from qspe.redaction import describe
from qspe.store.pending import PendingJobs
from qspe_core.batches import Call
from qspe_core.sampling import Answer, BadResultError

_FIRST_POLL, _POLL_SECONDS = 0.5, 5.0


class JobLost(Exception):
    """It was paid for, or stopped on purpose. No other may be sent in its place."""


@dataclass
class Waiting:
    """Time in the queue counts towards the monotonic `deadline`, and not the `timeout`.

    After its `answers`, `running` is the most seconds for which the job ran.
    """

    backend: QueuedBackend
    thread: DriverThread
    timeout: float
    deadline: float = inf
    retries: int = 0
    retry_delay: float = 0.0
    pending: PendingJobs = field(default_factory=PendingJobs)
    say: Callable[[str], None] = lambda text: None
    running: float = 0.0
    was_sent: bool = False

    def answers(self, call: Call) -> list[Answer]:
        """A job that is given up is cancelled, even if it is sent only after that."""
        self._sent = self.thread.start(lambda: self._job_for(call))
        self._since, self._has_ended = time.monotonic(), False
        try:
            return self._collected(call)
        except BaseException as error:
            is_gone = self._has_ended or self._cancel()
            if not is_gone and self.backend.is_paid and isinstance(error, TimedOut):
                raise self._left_behind(f"{error}, and could not be cancelled") from None
            raise
        finally:
            self.running = time.monotonic() - self._since

    def _cancel(self) -> bool:
        cancelled = in_background(lambda: self._sent.result().cancel())
        if not self._sent.done() or self._sent.exception():
            return True
        wait([cancelled], _POLL_SECONDS)
        return cancelled.done() and not cancelled.exception() and cancelled.result() is not False

    def _left_behind(self, why: str) -> JobLost:
        """A resumed run can still collect it, and then counts its time."""
        name, self._has_ended, self.was_sent = self.backend.id_of(self._sent.result()), True, False
        return JobLost(f"job {name} gave {why}. It may still run, and be billed")

    def _job_for(self, call: Call) -> Any:
        """That of an interrupted run, if it is for the same circuits."""
        backend, digest, earlier = self.backend, _digest(call), self.pending.earlier
        if earlier and (job := backend.retrieve(earlier.id)):
            if earlier.digest != digest:
                self.say(f"Job {earlier.id} was for other circuits, and is given up.")
                with suppress(Exception):
                    job.cancel()
            elif backend.state(job) not in ("failed", "cancelled"):
                self.pending.note(earlier.id, digest, earlier.sent_at)
                self.say(f"Job {earlier.id} was sent before, and is collected.")
                return job
        job = backend.submit(call)
        self.was_sent = True
        self.pending.note(name := backend.id_of(job), digest)
        self.say(f"Job {name} is sent, and waits for the device.")
        return job

    def _collected(self, call: Call) -> list[Answer]:
        """The same job is asked for again, until the provider says that it has failed."""
        failures, delay = 0, self.retry_delay
        while True:
            answer = in_background(lambda: self.backend.collect(call, self._sent.result()))
            self._await(answer)
            if not (error := answer.exception()):
                self._has_ended = True
                self.pending.waited(self._since)
                return answer.result()
            if self._sent.exception() or is_interruption(error):
                raise error
            state, name = self._state(), self.backend.id_of(self._sent.result())
            self._has_ended = state in ("done", "failed", "cancelled")
            if state == "cancelled":
                raise JobLost(f"job {name} was cancelled") from error
            if state == "failed" or isinstance(error, BadResultError):
                raise error
            failures += state == "done"
            if is_refusal(error) or failures > self.retries:
                raise self._left_behind(describe(error)) from error
            time.sleep(max(min(delay, self._left()), 0))
            delay = min(max(2 * delay, 0.05), _POLL_SECONDS)
            self._check_time()

    def _await(self, answer: Future[list[Answer]]) -> None:
        poll = _FIRST_POLL
        while not wait([answer], min(poll, self.timeout / 4, max(self._left(), 0))).done:
            self._state()
            self._check_time()
            poll = min(1.5 * poll, _POLL_SECONDS)

    def _state(self) -> JobState | None:
        """None if that is not known, as for a job that was only just sent."""
        with suppress(Exception):
            if self._sent.done():
                asked = in_background(lambda: self.backend.state(self._sent.result()))
                if (state := asked.result(min(self.timeout, self._left()))) == "waiting":
                    self.pending.waited(now := time.monotonic())
                    self._since = now
                return state
        return None

    def _check_time(self) -> None:
        if time.monotonic() - self._since > self.timeout or self._left() <= 0:
            raise TimedOut(f"no answer in {self.timeout:.3g} s")

    def _left(self) -> float:
        return self.deadline - time.monotonic()


def _digest(call: Call) -> str:
    found, texts = sha256(), dict[int, bytes]()
    for batch in call:
        for unit, own in batch.settings.items():
            found.update(f"{unit} {batch.repetitions}".encode())
            for setting in own:
                if id(setting) not in texts:
                    texts[id(setting)] = sha256(repr(setting).encode()).digest()
                found.update(texts[id(setting)])
    return found.hexdigest()
