"""What a flow is asked to do, and what it reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from qspe.errors import QspeError, UsageError, suggestion
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe.store.runs import OpenRun
from qspe_core.pairs import Pair

#: Told of a stage, how much more of it is done, and its total.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Selection:
    """The pairs to measure, and those that the configuration retires."""

    pairs: list[Pair]
    retired: list[Pair]


def select(config: Config, available: Sequence[Pair], named: Sequence[Pair] | None) -> Selection:
    retired = [pair for pair in available if config.device.excludes(pair)]
    for pair in named or ():
        if pair not in available:
            hint = suggestion(str(pair), map(str, available))
            raise UsageError(f"{pair} is not one of the device's configured pairs{hint}")
        if pair in retired:
            raise UsageError(f"{pair} is retired by device.exclude")
    pairs = sorted(set(named or available) - set(retired))
    if not pairs:
        raise UsageError("device.exclude leaves no pair to measure")
    return Selection(pairs, retired)


@dataclass(frozen=True)
class Job:
    config: Config
    selection: Selection
    run: OpenRun
    progress: Progress


@dataclass(frozen=True)
class Outcome:
    """A finished run: its folder, its rows, and why it was rejected if it was."""

    folder: Path
    gates: list[Row]
    shots: int
    rejections: list[str]


class RunRejected(QspeError):
    """Raised so that Prefect shows the run as failed."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(f"the run is rejected, and nothing is published. {outcome.rejections[0]}")
        self.outcome = outcome
