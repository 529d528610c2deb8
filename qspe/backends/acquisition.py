"""Measuring a layer on a device that may fail, and saving each answer at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from qspe.backends.link import DeviceFailure, Link, OutOfTime
from qspe.experiments.base import no_estimate
from qspe.schemas.results import Problem
from qspe.store.counts import USEFUL_SHARE
from qspe_core.circuits import Batch
from qspe_core.counts import Counts, PairCounts, Request, total_shots
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair
from qspe_core.rounds import Rounds

_LATE = Problem(out_of_time="The sweep's max_duration ended before it was measured.")


@dataclass(frozen=True)
class Measured:
    """Each pair's counts, and for those that cannot be estimated the reason."""

    counts: Counts
    problems: Mapping[Pair, Problem] = field(default_factory=dict)


def acquire(
    link: Link,
    layer: Sequence[Pair],
    design: Design,
    save: Callable[[Counts], None] = lambda counts: None,
    known: Counts | None = None,
    planner: Planner | None = None,
) -> Measured:
    """Run a design on disjoint pairs. With the design's `planner`, they learn from each other."""
    rounds, plan = Rounds(layer), planner or (lambda _, counts: design(counts))
    problems: dict[Pair, Problem] = {}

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
        problems |= dict.fromkeys(rounds.active, Problem(device_error=str(failure)))
    except OutOfTime:
        enough = USEFUL_SHARE * design.shots
        early = [pair for pair in rounds.active if total_shots(rounds.counts[pair]) < enough]
        problems |= dict.fromkeys(early, _LATE)
    return Measured(rounds.counts, problems)
