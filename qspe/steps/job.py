"""What a command gives its steps."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, TypeVar
from warnings import warn

from qspe.schemas.config import Config
from qspe.steps.selection import Wanted
from qspe.store.layout import AT_ONCE, Store
from qspe.usage import Usage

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


class Pace(NamedTuple):
    """How a design saves time: by fewer rounds, by fewer circuits, and by trimming.

    If it `trims`, pairs that differ in depth share their layer's shots. If it is `written`, to
    files, no circuit hangs on earlier counts.
    """

    most_rounds: int | None = None
    sparing: bool = False
    trims: bool = False
    written: bool = False

    @classmethod
    def usual(cls, config: Config, cap: float) -> "Pace":
        return cls(trims=cap < inf or not config.protocol.shots_per_pair)


@dataclass(frozen=True)
class Job:
    command: str
    config: Config
    store: Store
    tasks: Tasks
    progress: Progress
    #: Of a run that measures: the configuration's file, the `pairs` that it is asked for, the
    #: seconds that it waits for the store, a sampler in memory, and what the user's circuit runs.
    config_path: str | None = None
    pairs: Wanted = None
    seed: int = 0
    wait: float = AT_ONCE
    sampler: object = None
    usage: Usage | None = None
    #: The cap that it is given, in place of the configuration's.
    seconds: float | None = None
    pace: Pace = field(default_factory=Pace)

    @property
    def named(self) -> list[str] | None:
        """The pairs whose gates it is asked for."""
        return self.pairs["gates"] if isinstance(self.pairs, dict) else self.pairs

    def say(self, text: str) -> None:
        """Of money that is being spent."""
        self.tasks.log.info(text)
        print(text, file=sys.stderr, flush=True)

    def caution(self, text: str) -> None:
        """For whoever started the run, and for whoever reads its log."""
        self.tasks.log.warning(text)
        warn(text, stacklevel=1)
