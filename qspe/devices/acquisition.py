"""Measuring a layer on a device that may fail, and saving each answer at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from qspe.devices.link import DeviceFailure, Link, OutOfTime, describe
from qspe.schemas.tables import Row
from qspe.store.counts import USEFUL_SHARE
from qspe_core.circuits import Batch
from qspe_core.counts import Counts, PairCounts, Request, total_shots
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair
from qspe_core.rounds import Rounds


@dataclass(frozen=True)
class Measured:
    """Each pair's counts, and for those that cannot be estimated a column that says why."""

    counts: Counts
    problems: Mapping[Pair, Row] = field(default_factory=dict)


def no_estimate(error: Exception) -> Row:
    """The problem of a pair whose fit raised. A plain `ValueError` speaks for itself."""
    return {"error": f"No estimate: {error if type(error) is ValueError else describe(error)}."}


def acquire(
    link: Link,
    layer: Sequence[Pair],
    design: Design,
    save: Callable[[Counts], None] = lambda counts: None,
    known: Counts | None = None,
    planner: Planner | None = None,
) -> Measured:
    """Run a design on disjoint pairs. The `planner` is the design's, if other layers share it."""
    rounds, plan = Rounds(layer), planner or design.planner({})
    problems: dict[Pair, Row] = {}

    def next_round(pair: Pair, counts: PairCounts) -> list[Request]:
        try:
            return plan(pair, counts)
        except Exception as error:  # One pair's fit must not cost the others their turn.
            problems[pair] = no_estimate(error)
            return []

    def sample(batch: Batch, round: int) -> Counts:
        save(arrived := link.run(batch, round))
        return arrived

    try:
        rounds.run(next_round, design.gate, sample, known)
    except DeviceFailure as failure:
        problems |= {pair: {"device_error": str(failure)} for pair in rounds.active}
    except OutOfTime:
        enough = USEFUL_SHARE * design.shots
        early = [pair for pair in rounds.active if total_shots(rounds.counts[pair]) < enough]
        reason = "The sweep's max_duration ended before it was measured."
        problems |= {pair: {"out_of_time": reason} for pair in early}
    return Measured(rounds.counts, problems)
