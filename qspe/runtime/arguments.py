"""Passing large or live objects to flows and tasks, past Prefect's inspection of arguments."""

from collections.abc import Callable
from typing import Generic, TypeVar, cast

T = TypeVar("T")
#: Told of a stage, how much more of it is done, and its total.
Progress = Callable[[str, int, int], None]


class Opaque(Generic[T]):
    """A task's argument. Unlike Prefect's `quote`, it also passes through Dask whole."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value


class InMemory(Opaque[T]):
    """A flow's argument that stays in this process, though Dask pickles it with every task."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[None]]:
        return InMemory, (None,)


def quoted(value: T) -> T:
    """A task's argument, which arrives as it is."""
    from prefect.utilities.annotations import quote

    return cast(T, quote(value))
