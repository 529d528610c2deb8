"""Passing live objects to a flow."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Opaque(Generic[T]):
    """A value that Prefect neither walks, copies nor sends to its server."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value
