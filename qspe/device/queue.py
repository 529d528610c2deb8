"""Waiting for a job in a provider's queue."""

import time
from concurrent.futures import wait
from contextlib import suppress

from qspe.backends.base import QueuedBackend
from qspe.device.thread import DriverThread, in_background
from qspe.errors import TimedOut
from qspe_core.batches import Batch
from qspe_core.sampling import Answer

_POLL_SECONDS = 5.0


def awaited(
    backend: QueuedBackend, batch: Batch, thread: DriverThread, timeout: float, deadline: float
) -> Answer:
    """Its time in the queue counts towards the monotonic `deadline`, and not the `timeout`.

    A job that is given up is cancelled, even if it is sent only after that.
    """
    sent = thread.start(lambda: backend.submit(batch))

    def is_queued() -> bool:
        with suppress(Exception):  # A job that was only just sent may not be known yet.
            asked = lambda: backend.is_queued(sent.result())  # noqa: E731
            return sent.done() and in_background(asked).result(min(timeout, left()))
        return False

    def left() -> float:
        return deadline - time.monotonic()

    answer, since = in_background(lambda: backend.collect(batch, sent.result())), time.monotonic()
    try:
        while not wait([answer], min(_POLL_SECONDS, timeout / 4, max(left(), 0))).done:
            if is_queued():
                since = time.monotonic()
            if time.monotonic() - since > timeout or left() <= 0:
                raise TimedOut(f"no answer in {timeout:.3g} s")
    finally:
        if not answer.done():
            cancelled = in_background(lambda: sent.result().cancel())
            wait([cancelled], _POLL_SECONDS * sent.done())
    return answer.result()
