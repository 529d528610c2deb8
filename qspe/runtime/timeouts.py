"""Giving up on a call that hangs."""

import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from math import inf
from types import FrameType
from typing import Any, TypeVar

from qspe.errors import Alarm, TimedOut, is_interruption

T = TypeVar("T")


#: The seconds that a call has to tidy up after the first alarm.
_GRACE = 1.0


def within(seconds: float, call: Callable[[], T]) -> T:
    """An alarm unwinds a hung call on the thread that opened the connection, where it can."""
    if seconds == inf:
        return call()
    late = TimedOut(f"no answer in {seconds:.3g} s")
    return (
        _under_an_alarm(seconds, call, late)
        if _alarm_is_free()
        else _on_a_thread(seconds, call, late)
    )


def _under_an_alarm(seconds: float, call: Callable[[], T], late: TimeoutError) -> T:
    """A bare `except:` swallows an alarm. So from the second one on, its handler raises too."""
    rings, tracers = 0, (sys.gettrace(), sys.getprofile())
    caller, over = threading.get_ident(), threading.Event()

    def guarded() -> T:
        if rings:
            raise Alarm
        return call()

    def keep_time() -> None:
        """With a signal of its own, since drivers set and cancel the process's one timer."""
        pause = min(seconds, threading.TIMEOUT_MAX)
        while not over.wait(pause):
            signal.pthread_kill(caller, signal.SIGVTALRM)
            pause = _GRACE

    def inside(frame: FrameType | None) -> list[FrameType]:
        """The frames of the call, if it is still under way."""
        frames = []
        while frame and frame.f_code is not guarded.__code__:
            frames.append(frame)
            frame = frame.f_back
        return frames if frame else []

    def unwind(frame: FrameType, event: str, _: object) -> Any:
        if event == "line":
            raise Alarm
        return None if event == "call" else unwind

    def trap(frame: FrameType, event: str, _: object) -> None:
        """A trace that raises is switched off, so each frame that ends sets it again."""
        if event == "return" and (frames := inside(frame)):
            for each in frames:
                each.f_trace = unwind
            sys.settrace(unwind)

    def ring(_: int, frame: FrameType | None) -> None:
        nonlocal rings
        rings += 1
        if inside(frame):
            if rings > 1:
                sys.setprofile(trap)
            raise Alarm

    handler = signal.signal(signal.SIGVTALRM, ring)
    (clock := threading.Thread(target=keep_time, daemon=True)).start()
    try:
        answer = guarded()
    except BaseException as error:
        if not rings or (is_interruption(error) and not isinstance(error, Alarm)):
            raise
    finally:
        over.set()
        clock.join()
        signal.signal(signal.SIGVTALRM, handler)
        if rings > 1:
            sys.setprofile(tracers[1])
            sys.settrace(tracers[0])
    if rings:  # What a call returns after it was interrupted may be incomplete.
        raise late
    return answer


def _alarm_is_free() -> bool:
    """Only the main thread takes signals, and the caller's program may be using this one."""
    is_main = threading.current_thread() is threading.main_thread()
    return (
        is_main
        and hasattr(signal, "SIGVTALRM")
        and signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL
    )


def in_background(call: Callable[[], T]) -> Future[T]:
    """On a thread that does not keep the process alive."""
    answer: Future[T] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer


def _on_a_thread(seconds: float, call: Callable[[], T], late: TimeoutError) -> T:
    if not wait([answer := in_background(call)], seconds).done:
        raise late
    return answer.result()
