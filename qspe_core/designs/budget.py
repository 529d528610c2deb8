"""How the adaptive design divides a pair's shots."""

from dataclasses import dataclass
from typing import NamedTuple


class Share(NamedTuple):
    """A fraction of the planned shots, and the fewest that are of use for each of its circuits."""

    fraction: float
    least: int = 0


READOUT = Share(0.025, least=100)
#: The Ramsey ladder. With a second kind of cycle to climb, it gets a fifth more.
LADDER, TWO_LADDERS = 0.025, 0.025 * 1.2
DECAY, SHORT_WAITS = Share(0.03), Share(0.01, least=100)
#: The main circuits of a round on the way to the full depth, and of the first one at it.
CLIMB, AIM = Share(0.03, least=1000), Share(0.07)
#: The bursts of the plain cycle: on the way, on arriving, and at the end.
PLAIN_CLIMB, PLAIN_AIM, PLAIN_LAST = (Share(part, least=10) for part in (0.01, 0.04, 0.06))
#: Shallow Ramsey circuits. Two Sycamore gates cancel each other's χ, so it needs many more.
WATCH, FULL_SWAP_WATCH = Share(0.004, least=25), Share(0.12, least=25)

#: A later round's shots over all before it. A search for the peak gains from more rounds.
_GROWTH, _SEARCH_GROWTH = 1.4, 0.45
#: The most that one round gets, and that the least of a `Share` may take.
_LARGEST_ROUND, _LARGEST_LEAST = 0.33, 0.3
#: The variance of θ is about this over (2d)² and the shots.
_THETA_COST = 1.8
_LEAST_PLAN = 20_000


@dataclass(frozen=True)
class Budget:
    """A pair gets at most `shots`. Its rounds are sized for `planned`."""

    shots: int
    planned: float

    @classmethod
    def for_target(cls, shots: int, depth: int, theta_std: float | None) -> "Budget":
        if theta_std is None:
            return cls(shots, shots)
        return cls(shots, min(shots, max(_THETA_COST / (2 * depth * theta_std) ** 2, _LEAST_PLAN)))

    def of(self, share: Share, circuits: int = 1) -> float:
        least = min(share.least * circuits, _LARGEST_LEAST * self.shots)
        return max(share.fraction * self.planned, least)

    def next_round(self, spent: int, searches: bool) -> float:
        """Every pair of a layer has spent the same, so their rounds stay the same size."""
        growth = _SEARCH_GROWTH if searches else _GROWTH
        return min(growth * spent, _LARGEST_ROUND * max(self.planned, spent))

    def is_spent(self, spent: int) -> bool:
        return self.shots - spent < 0.001 * self.planned
