"""Failures that are the user's to fix. Anything else that is raised is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class QspeError(Exception):
    """A job could not be done. The message says why."""

    exit_status = 1


class UsageError(QspeError, ValueError):
    """Bad usage, configuration or input."""

    exit_status = 2


class NewerFormat(QspeError):
    """A later release wrote the store."""


class StoreBusy(QspeError):
    """Another run is writing to the store."""


class RejectedRun(UserWarning):
    """A run was stored, and published nothing."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that names the likely word, if there is one."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:500]
