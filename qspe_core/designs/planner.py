"""Planning the next round of many pairs, wherever there are cores for their fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from qspe_core.counts import Count, Counts, Hint
from qspe_core.designs.base import Design, Plan
from qspe_core.designs.hints import Hints
from qspe_core.fit.gate.result import Fit
from qspe_core.pairs import Pair

#: Makes these calls, here or in other processes, and gives their results in order.
Workers = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]


def one_by_one(calls: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    return (call() for call in calls)


class Planner:
    """For a whole chip. What each pair finds of its peak is a hint for the others' later rounds.

    The `hints` hold what the chip had last time. The plans do not depend on the `workers`.
    """

    def __init__(
        self, design: Design, hints: Hints | None = None, workers: Workers = one_by_one
    ) -> None:
        self.design, self._hints, self._workers = design, hints or Hints({}), workers

    def __call__(
        self, counts: Counts, fits: Mapping[Pair, Sequence[Fit]]
    ) -> dict[Pair, Plan | Exception]:
        """Each pair's next round, or the error that its fit raised."""
        calls = [
            partial(_plan, self.design, own, fits[pair], self._hints(pair))
            for pair, own in counts.items()
        ]
        workers = self._workers if any(counts.values()) else one_by_one  # No counts, no fits.
        plans = dict(zip(counts, workers(calls), strict=True))
        for pair, plan in plans.items():
            self._hints.note(pair, plan.finding if isinstance(plan, Plan) else None)
        return plans


def _plan(
    design: Design, counts: Sequence[Count], fits: Sequence[Fit], hint: Hint
) -> Plan | Exception:
    try:
        return design.plan(counts, fits, hint)
    except Exception as error:  # One pair's fit must not cost the others their turn.
        return error
