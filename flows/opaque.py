"""Passing large or live objects to flows and tasks, past Prefect's inspection of arguments."""

from typing import Generic, TypeVar, cast

T = TypeVar("T")


def quoted(value: T) -> T:
    """A task's argument, which arrives as it is."""
    from prefect.utilities.annotations import quote

    return cast(T, quote(value))


class Opaque(Generic[T]):
    """A flow's argument, which is never sent to the server."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value
