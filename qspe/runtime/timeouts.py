"""Giving up on a call that hangs."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class _Alarm(BaseException):
    """Not an `Exception`, so that a sampler's own handlers let it through."""


def within(seconds: float, call: Callable[[], T]) -> T:
    """An alarm unwinds a hung call on the thread that opened the connection, where it can."""
    late = TimeoutError(f"no answer in {seconds:.3g} s")
    if not _alarm_is_free():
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


def _alarm_is_free() -> bool:
    """Only the main thread has one, and the caller's program may be using it."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        return False
    return (
        signal.getsignal(signal.SIGALRM) is not None and not signal.getitimer(signal.ITIMER_REAL)[0]
    )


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
