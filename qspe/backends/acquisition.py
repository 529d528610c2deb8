"""Measuring a layer on a device that may fail, and saving each answer at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from qspe.backends.link import DeviceFailure, DeviceHung, Link, OutOfTime
from qspe.experiments.base import no_estimate
from qspe.schemas.results import Problem
from qspe.store.counts import USEFUL_SHARE
from qspe_core.circuits import Batch
from qspe_core.counts import Count, Counts, PairCounts, Request, total_shots
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair
from qspe_core.readout import is_alive
from qspe_core.rounds import Rounds

_LATE = Problem(out_of_time="The sweep's max_duration ended before it was measured.")


@dataclass(frozen=True)
class Measured:
    """Each pair's counts, and for those that cannot be estimated the reason.

    `cut_short` has the same for each extension, by its name.
    """

    counts: Counts
    problems: Mapping[Pair, Problem] = field(default_factory=dict)
    cut_short: Mapping[str, Mapping[Pair, Problem]] = field(default_factory=dict)

    @property
    def sound(self) -> list[Pair]:
        """The pairs that are worth further shots."""
        return [p for p, own in self.counts.items() if p not in self.problems and is_alive(own)]

    def extended(self, name: str, more: "Measured") -> "Measured":
        """With an extension's counts. Those that were cut short are left out."""
        counts = {pair: PairCounts.of(own) for pair, own in self.counts.items()}
        for pair in more.counts.keys() - more.problems.keys():
            counts[pair] += more.counts[pair]
        return Measured(counts, self.problems, {**self.cut_short, name: more.problems})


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
            return [] if pair in problems else plan(pair, counts)
        except Exception as error:  # One pair's fit must not cost the others their turn.
            problems[pair] = no_estimate(error)
            return []

    def sample(batch: Batch, round: int) -> Counts:
        """If a call fails for good, halves of it are tried, so that one pair costs only itself."""
        arrived: dict[Pair, Sequence[Count]] = {}
        pairs = [pair for pair in batch.settings if pair not in problems]
        parts = [pairs] if pairs else []
        failures: list[DeviceFailure] = []
        while parts:
            part = parts.pop()
            # Until some part runs, the whole device may be down, and is not waited for again.
            careful = replace(link, retries=0) if failures and not arrived else link
            try:
                new = careful.run(batch.only(part), round)
            except DeviceFailure as failure:
                failures.append(failure)
                hopeless = not arrived and len(failures) > 2 * len(pairs).bit_length()
                if hopeless or isinstance(failure, DeviceHung):
                    raise failures[0] from None
                if middle := len(part) // 2:
                    parts += [part[middle:], part[:middle]]
                else:
                    problems[part[0]] = Problem(device_error=str(failure))
            else:
                save(new)
                arrived |= new
        if failures and not arrived:  # The first failure is the one that was retried.
            problems.update(dict.fromkeys(pairs, Problem(device_error=str(failures[0]))))
        return arrived

    try:
        rounds.run(next_round, design.gate, sample, known, link.backend.pack)
    except DeviceFailure as failure:
        problems |= dict.fromkeys(rounds.active, Problem(device_error=str(failure)))
    except OutOfTime:
        enough = USEFUL_SHARE * design.shots
        early = [pair for pair in rounds.active if total_shots(rounds.counts[pair]) < enough]
        problems |= dict.fromkeys(early, _LATE)
    return Measured(rounds.counts, problems)
