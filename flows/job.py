"""What a flow is asked to do, and what it reports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from warnings import warn

from qspe.errors import QspeError, UsageError, suggestion
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe.store.runs import OpenRun
from qspe_core.pairs import Pair

#: Told of a stage, how much more of it is done, and its total.
Progress = Callable[[str, int, int], None]
#: The pairs of each table.
Choice = Mapping[str, Sequence[Pair]]


def quiet(stage: str, done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Experiment:
    """The pairs to measure for one table, and those that the configuration retires from it.

    Too many failures among them and the `others` reject the run; with None, nothing does.
    """

    table: str
    pairs: list[Pair]
    retired: list[Pair]
    others: int | None


def configured_pairs(config: Config, couplers: Sequence[Pair]) -> Choice:
    idle = sorted(map(Pair.parse, config.crosstalk.pairs)) if config.crosstalk else []
    return {"gates": couplers, "crosstalk": idle}


def check_named(config: Config, configured: Choice, named: Sequence[Pair]) -> None:
    known = {pair for pairs in configured.values() for pair in pairs}
    for pair in named:
        if pair not in known:
            hint = suggestion(str(pair), map(str, known))
            raise UsageError(f"{pair} is not one of the device's configured pairs{hint}")
        if config.device.excludes(pair):
            raise UsageError(f"{pair} is retired by device.exclude")


def warn_of_strays(config: Config, configured: Choice, stored: Choice) -> None:
    """Of names that match no pair, and of the store's rows that no sweep will renew."""
    pairs = {pair for choice in (configured, stored) for some in choice.values() for pair in some}
    names = {name for pair in pairs for name in (pair.a, pair.b, str(pair))}
    for name in [*config.device.exclude, *config.limits.pairs]:
        if name not in names and not config.device.processor:  # A virtual chip checks its own.
            warn(f"{name}, in exclude or limits.pairs, matches no configured pair", stacklevel=1)
    for table, some in stored.items():
        left = sorted(
            p for p in set(some) - set(configured[table]) if not config.device.excludes(p)
        )
        if left:
            warn(
                f"the configuration lacks {len(left)} of the store's rows of {table}, such as "
                f"{left[0]}. They stay as they are, until device.exclude retires them",
                stacklevel=1,
            )


def select(
    config: Config,
    configured: Choice,
    chosen: Choice | None,
    rerun: bool,
    stored: Choice | None = None,
) -> list[Experiment]:
    """An experiment for each table: of the chosen pairs, or else of all.

    Any run retires the excluded pairs that are `stored`, whether or not they are still configured.
    """
    experiments = []
    for table, pairs in configured.items():
        active = {pair for pair in pairs if not config.device.excludes(pair)}
        wanted = sorted(active.intersection((chosen or configured)[table]))
        known = {*(() if chosen else pairs), *(stored[table] if stored else ())}
        retired = sorted(filter(config.device.excludes, known))
        others = None if rerun else len(active) - len(wanted)
        experiments.append(Experiment(table, wanted, retired, others))
    if not any(experiment.pairs for experiment in experiments):
        raise UsageError("the configuration leaves no pair to measure")
    return experiments


@dataclass(frozen=True)
class Job:
    config: Config
    experiments: list[Experiment]
    run: OpenRun
    progress: Progress
    publish: bool = True


@dataclass(frozen=True)
class Outcome:
    """A finished run. `superseded` counts rows that are older than the current ones."""

    folder: Path
    gates: list[Row]
    crosstalk: list[Row]
    shots: int
    rejections: list[str]
    published: bool
    newly_bad: list[Row]
    superseded: int

    @property
    def verdict(self) -> str:
        return "Rejected" if self.rejections else "Published" if self.published else "Not published"


class RunRejected(QspeError):
    """Raised so that Prefect shows the run as failed."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(f"the run is rejected, and nothing is published. {outcome.rejections[0]}")
        self.outcome = outcome
