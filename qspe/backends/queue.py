"""Waiting for a job in a provider's queue."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from qspe.errors import TimedOut
from qspe.runtime.timeouts import in_background

T = TypeVar("T")

_POLL_SECONDS = 5.0


def awaited(
    submit: Callable[[], Any],
    collect: Callable[[Any], T],
    is_queued: Callable[[Any], bool],
    timeout: float,
) -> T:
    """What is collected from the job. Its time in the queue does not count.

    A job that is given up is cancelled, even if it is sent only after that.
    """
    sent: Future[Any] = in_background(submit)

    def waits() -> bool:
        with suppress(Exception):  # A job that was only just sent may not be known yet.
            return sent.done() and in_background(lambda: is_queued(sent.result())).result(timeout)
        return False

    answer, since = in_background(lambda: collect(sent.result())), time.monotonic()
    try:
        while not wait([answer], min(_POLL_SECONDS, timeout / 4)).done:
            if waits():
                since = time.monotonic()
            elif time.monotonic() - since > timeout:
                raise TimedOut(f"no answer in {timeout:.3g} s")
    finally:
        if not answer.done():
            cancelled = in_background(lambda: sent.result().cancel())
            wait([cancelled], _POLL_SECONDS * sent.done())
    return answer.result()
