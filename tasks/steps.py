"""Each step of a run as a Prefect task."""

import logging
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from qspe.steps.job import Tasks

T = TypeVar("T")
#: What no setting of Prefect may change: a step that ran twice would spend its shots twice.
ONCE: dict[str, Any] = {"retries": 0, "persist_result": False}


class Opaque(Generic[T]):
    """Keeps a large or live object from Prefect, which walks, copies and stores all arguments."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value


def _step(name: str, step: Opaque[Callable[[], T]]) -> Opaque[T]:
    return Opaque(step.value())


_TASKS: dict[str, Task] = {
    kind: task(name=kind, task_run_name="{name}", cache_policy=NO_CACHE, **ONCE)(_step)
    for kind in ("execute", "examine", "validate", "publish")
}


class PrefectTasks(Tasks):
    @property
    def log(self) -> logging.Logger | logging.LoggerAdapter:
        return get_run_logger()

    def run(self, kind: str, name: str, step: Callable[[], T]) -> T:
        return _TASKS[kind](name, Opaque(step)).value

    def submit(self, kind: str, name: str, step: Callable[[], T]) -> Callable[[], T]:
        future = _TASKS[kind].submit(name, Opaque(step))
        return lambda: future.result().value
