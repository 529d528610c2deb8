"""The one loop that spends device time."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from qspe.devices.link import DeviceFailure, Link, OutOfTime, describe
from qspe.schemas.tables import Row
from qspe.store.counts import USEFUL_SHARE, Counts
from qspe_core.adaptive import AdaptiveDesign
from qspe_core.circuits import pack, shape
from qspe_core.counts import Count, Request
from qspe_core.designs import Design, total_shots
from qspe_core.hints import Hints
from qspe_core.pairs import Pair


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
    spent: Callable[[int], None] = lambda shots: None,
    known: Counts | None = None,
    hints: Hints | None = None,
) -> Measured:
    """Run a design on disjoint pairs together, round by round, saving each answer at once.

    What is `known` from an interrupted run is not measured again. A design that searches for the
    swap's peak takes its `hints`, and adds to them what it finds.
    """
    counts: dict[Pair, list[Count]] = {pair: [] for pair in layer}
    problems: dict[Pair, Row] = {}
    round, active = 0, list(layer)
    while active:
        requests = {}
        for pair in active:
            done = [count for count in (known or {}).get(pair, ()) if count.round == round]
            try:
                orders = _next_round(design, pair, counts[pair], hints)
            except Exception as error:  # One pair's fit must not cost the others their turn.
                problems[pair], orders = no_estimate(error), []
            counts[pair] += done
            spent(total_shots(done))
            if orders or done:
                requests[pair] = _missing(orders, done)
        active = list(requests)
        try:
            for batch in pack(requests, design.gate):
                arrived = link.run(batch, round)
                save(arrived)
                for pair, new in arrived.items():
                    counts[pair] += new
                spent(batch.shots)
        except DeviceFailure as failure:
            return Measured(counts, problems | {p: {"device_error": str(failure)} for p in active})
        except OutOfTime:
            early = [p for p in active if total_shots(counts[p]) < USEFUL_SHARE * design.shots]
            reason = {"out_of_time": "The sweep's max_duration ended before it was measured."}
            return Measured(counts, problems | dict.fromkeys(early, reason))
        round += 1
    return Measured(counts, problems)


def _next_round(
    design: Design, pair: Pair, counts: Sequence[Count], hints: Hints | None
) -> list[Request]:
    if hints is None or not counts or not isinstance(design, AdaptiveDesign):
        return design(counts)
    hints.note(pair, design.found_step(counts))
    return design(counts, hints(pair))


def _missing(requests: Sequence[Request], done: Sequence[Count]) -> list[Request]:
    """Circuits of one shape run in order, so the shots that are done are the first ones."""
    credit: Counter[tuple] = Counter()
    for count in done:
        credit[shape(count.setting)] += count.shots
    missing = []
    for setting, shots in requests:
        covered = min(shots, credit[shape(setting)])
        credit[shape(setting)] -= covered
        if covered < shots:
            missing.append(Request(setting, shots - covered))
    return missing
