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
class Experiment:
    """The pairs to measure for one table, and those that the configuration retires from it.

    `others` counts the pairs that are neither.
    """

    table: str
    pairs: list[Pair]
    retired: list[Pair]
    others: int


def select(
    config: Config, couplers: Sequence[Pair], named: Sequence[Pair] | None
) -> list[Experiment]:
    """The gates' experiment and the crosstalk's, of all their pairs or of those named."""
    idle = sorted(map(Pair.parse, config.crosstalk.pairs)) if config.crosstalk else []
    known, excludes = {*couplers, *idle}, config.device.excludes
    for pair in named or ():
        if pair not in known:
            hint = suggestion(str(pair), map(str, known))
            raise UsageError(f"{pair} is not one of the device's configured pairs{hint}")
        if excludes(pair):
            raise UsageError(f"{pair} is retired by device.exclude")
    wanted = {pair for pair in named or known if not excludes(pair)}
    if not wanted:
        raise UsageError("device.exclude leaves no pair to measure")
    experiments = []
    for table, pairs in (("gates", couplers), ("crosstalk", idle)):
        chosen, retired = sorted(wanted.intersection(pairs)), list(filter(excludes, pairs))
        experiments.append(Experiment(table, chosen, retired, len(pairs) - len(chosen + retired)))
    return experiments


@dataclass(frozen=True)
class Job:
    config: Config
    experiments: list[Experiment]
    run: OpenRun
    progress: Progress


@dataclass(frozen=True)
class Outcome:
    """A finished run: its folder, its rows, and why it was rejected if it was."""

    folder: Path
    gates: list[Row]
    crosstalk: list[Row]
    shots: int
    rejections: list[str]


class RunRejected(QspeError):
    """Raised so that Prefect shows the run as failed."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(f"the run is rejected, and nothing is published. {outcome.rejections[0]}")
        self.outcome = outcome
