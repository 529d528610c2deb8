"""What a command gives its steps."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from warnings import warn

from qspe.schemas.config import Config
from qspe.store.layout import Store

T = TypeVar("T")
#: Told of a stage, how much more of it is done, and its total.
Progress = Callable[[str, int, int], None]


class Tasks:
    """Runs the steps, each of some `kind` and with a `name`. These are plain calls."""

    @property
    def log(self) -> logging.Logger | logging.LoggerAdapter:
        """That of the step which is running."""
        return logging.getLogger("qspe")

    def run(self, kind: str, name: str, step: Callable[[], T]) -> T:
        return step()

    def submit(self, kind: str, name: str, step: Callable[[], T]) -> Callable[[], T]:
        """For a step that may run beside others. Gives the function that waits for it."""
        return step


@dataclass(frozen=True)
class Job:
    command: str
    config: Config
    store: Store
    tasks: Tasks
    progress: Progress

    def caution(self, text: str) -> None:
        """For whoever started the run, and for whoever reads its log."""
        self.tasks.log.warning(text)
        warn(text, stacklevel=1)
