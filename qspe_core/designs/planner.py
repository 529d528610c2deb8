"""Planning the next round of many pairs, wherever there are cores for their fits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from qspe_core.counts import Hint, PairCounts, Request
from qspe_core.designs.base import Design
from qspe_core.designs.hints import Finding, Hints
from qspe_core.pairs import Pair

#: Makes these calls, here or in other processes, and gives their results in order.
Workers = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]
#: The next fit starts from the last one, and the final fit may start from the one before.
_FITS_KEPT = 2


def one_by_one(calls: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    return (call() for call in calls)


class _Plan(NamedTuple):
    requests: list[Request] | Exception
    found: Finding | None
    fits: dict


class Planner:
    """For a whole chip. What each pair finds of its peak is a hint for the others' later rounds.

    The `hints` hold what the chip had last time. The plans do not depend on the `workers`.
    """

    def __init__(
        self,
        design: Design,
        hints: Hints | None = None,
        workers: Workers = one_by_one,
    ) -> None:
        self.design, self._hints, self._workers = design, hints or Hints({}), workers

    def __call__(self, counts: Mapping[Pair, PairCounts]) -> dict[Pair, list[Request] | Exception]:
        """Each pair's next round, or the error that its fit raised."""
        calls = [partial(_plan, self.design, own, self._hints(p)) for p, own in counts.items()]
        workers = self._workers if any(counts.values()) else one_by_one  # No counts, no fits.
        plans = dict(zip(counts, workers(calls), strict=True))
        for pair, plan in plans.items():
            counts[pair].rough_fits = plan.fits
            self._hints.note(pair, plan.found)
        return {pair: plan.requests for pair, plan in plans.items()}


def _plan(design: Design, counts: PairCounts, hint: Hint) -> _Plan:
    try:
        requests, found = design.with_hint(counts, hint)
    except Exception as error:  # One pair's fit must not cost the others their turn.
        return _Plan(error, None, {})
    return _Plan(requests, found, dict([*counts.rough_fits.items()][-_FITS_KEPT:]))
