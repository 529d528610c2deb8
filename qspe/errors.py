"""Failures that are the user's to fix. Anything else that is raised is a bug."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from types import UnionType


class QspeError(Exception):
    """A job could not be done. The message says why."""

    exit_status = 1


class UsageError(QspeError, ValueError):
    """Bad usage, configuration or input."""

    exit_status = 2


class WrongType(UsageError, TypeError):
    """An argument of a public function."""


class BadDriver(UsageError):
    """The lab's function cannot be loaded. That can begin overnight, so it is announced."""


class NewerFormat(QspeError):
    """A later release wrote the store."""


class Unreachable(QspeError):
    """A mirror does not answer, or refuses."""


class StoreBusy(QspeError):
    """Another run is writing to the store."""


class TimedOut(TimeoutError):
    """qspe gave up waiting. A driver's own `TimeoutError` is a failure like any other."""


class StillHung(TimedOut):
    """A call that qspe gave up has not ended, so the device takes no other."""


class RejectedRun(UserWarning):
    """A run was stored, and published nothing."""


@contextmanager
def past_damage() -> Iterator[None]:
    """Passes over it, since `qspe verify` tells of it. A mirror that fails is no damage."""
    try:
        yield
    except Unreachable:
        raise
    except QspeError:
        pass


def expect(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        raise WrongType(f"{name} is {type(value).__name__}; give {wanted}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that names the likely word, if there is one."""
    by_lower_case = {each.lower(): each for each in known}
    close = get_close_matches(word.lower(), list(by_lower_case), n=1)
    return f"; did you mean {by_lower_case[close[0]]}?" if close else ""


def is_interruption(error: BaseException) -> bool:
    """Whether it is meant to stop the run. Whatever else a driver raises is only its failure."""
    by_prefect = type(error).__module__.startswith("prefect.") and not isinstance(error, Exception)
    # A Qibolab platform turns Ctrl-C and SIGTERM into this.
    by_qibolab = type(error) is RuntimeError and "because job was cancelled" in str(error)
    return by_prefect or by_qibolab or isinstance(error, KeyboardInterrupt)
