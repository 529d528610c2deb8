"""The one thread on which a lab's code drives its device."""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from qspe.errors import StillHung, TimedOut

T = TypeVar("T")

#: The seconds for which a call that was given up may still end, before it counts as hung.
GRACE_SECONDS = 3.0
#: Each device's latest call. One that hangs outlives its run, and keeps later runs away.
_LATEST: dict[object, Future] = {}


class DriverThread:
    """Python cannot end a call that hangs, so no further call is made until it has ended.

    Threads that share one of their `names` are of the same hardware.
    """

    def __init__(self, *names: object) -> None:
        self._names = [name for name in names if name is not None] or [object()]
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self.has_hung = False
        # In the caller's context, since that is where IBM's Session is found.
        in_background(partial(copy_context().run, _serve, self._calls))
        weakref.finalize(self, self._calls.put, None)

    def is_hung(self, patience: float = 0.0) -> bool:
        """Whether a call is under way though nobody waits for it. It gets its grace only once."""
        latest = {call for name in self._names if (call := _LATEST.get(name))}
        hung = bool(wait(latest, max(patience, GRACE_SECONDS) * (not self.has_hung)).not_done)
        self.has_hung |= hung
        return hung

    def start(self, call: Callable[[], T]) -> Future[T]:
        if self.is_hung():
            raise StillHung("an earlier call of the device has still not ended")
        answer, names = Future[T](), self._names
        _LATEST.update(dict.fromkeys(names, answer))
        self._calls.put(partial(_answer, answer, call, lambda: [_LATEST.pop(n, 0) for n in names]))
        return answer

    def call(self, seconds: float, call: Callable[[], T]) -> T:
        return result_within(seconds, self.start(call))


def result_within(seconds: float, answer: Future[T]) -> T:
    if not wait([answer], min(seconds, threading.TIMEOUT_MAX)).done:
        raise TimedOut(f"no answer in {seconds:.3g} s")
    return answer.result()


def in_background(call: Callable[[], T]) -> Future[T]:
    """On a thread of its own, which does not keep the process alive."""
    threading.Thread(target=_answer, args=(answer := Future[T](), call), daemon=True).start()
    return answer


def _serve(calls: SimpleQueue) -> None:
    for call in iter(calls.get, None):
        call()


def _answer(answer: Future, call: Callable[[], Any], ended: Callable[[], Any] = int) -> None:
    try:
        tell = partial(answer.set_result, call())
    except BaseException as error:
        tell = partial(answer.set_exception, error)
    ended()
    tell()
