"""Passing large or live objects to flows and tasks, past Prefect's inspection of arguments."""

from typing import Generic, TypeVar, cast

T = TypeVar("T")


def quoted(value: T) -> T:
    """A task's argument, which arrives as it is."""
    from prefect.utilities.annotations import quote

    return cast(T, quote(value))


class Opaque(Generic[T]):
    """The argument of a task that may go to Dask, which would unpack a quote."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value


class Local(Opaque[T]):
    """A flow's argument. It stays in this process, though Dask pickles it with every task."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[None]]:
        return Local, (None,)
