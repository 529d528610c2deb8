"""How the adaptive design divides a pair's shots."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple


class Share(NamedTuple):
    """A fraction of the planned shots, and the fewest that are of use for each of its circuits."""

    fraction: float
    least: int = 0


READOUT = Share(0.025, least=100)
#: The Ramsey ladder. With a second kind of cycle to climb, it gets a fifth more.
LADDER, TWO_LADDERS = 0.025, 0.025 * 1.2
DECAY, SHORT_WAITS = Share(0.03, least=50), Share(0.01, least=100)
#: The bursts of the plain cycle: at a new depth, with the decay, and at the end.
PLAIN_CLIMB, PLAIN_AIM, PLAIN_LAST = (Share(part, least=10) for part in (0.01, 0.04, 0.06))
#: Shallow Ramsey circuits. Two Sycamore gates cancel each other's χ, so it needs many more.
WATCH, FULL_SWAP_WATCH = Share(0.004, least=25), Share(0.12, least=25)

#: What the second round takes, if it is at the full depth or on the way there.
_AIM, _CLIMB = 0.145, 0.06
#: The least of that round, and the most that the least of a `Share` may take.
_LEAST_SECOND, _LARGEST_LEAST = 1200, 0.3
#: How a pair's shots grow in each round past its plan, while it has not met its target.
_OVERTIME = 1.4
#: The variance of θ is about this over (2d)² and the shots.
_THETA_COST = 1.8
_LEAST_PLAN = 6_000


@dataclass(frozen=True)
class Budget:
    """A pair gets at most `shots`. Its first `rounds` are sized to spend what is `planned`.

    The sizes do not depend on the counts, so the pairs of a layer stay in step.
    """

    shots: int
    planned: float
    rounds: int
    climbs: bool
    searches: bool
    #: The shots of the first round.
    first: int = 0

    @staticmethod
    def for_target(shots: int, depth: int, theta_std: float | None) -> float:
        wanted = _THETA_COST / (2 * depth * theta_std) ** 2 if theta_std else shots
        return min(shots, max(wanted, _LEAST_PLAN))

    def of(self, share: Share, circuits: int = 1) -> float:
        least = min(share.least * circuits, _LARGEST_LEAST * self.planned)
        return max(share.fraction * self.planned, least)

    def until(self, round: int) -> float:
        """What a pair may have spent at the end of a round. Each is larger than the last."""
        planned, last = self.planned, self.rounds - 1
        if not round:
            return self.first
        if round >= last:
            return min(planned * _OVERTIME ** (round - last), self.shots)
        first = self.first / planned
        # With few rounds, each must find more.
        share = max(
            _CLIMB if self.climbs else _AIM,
            (0.95 if self.searches and last < 4 else 0.6) / last,
            _LEAST_SECOND / planned,
        )
        return planned * (first + share) ** ((last - round) / (last - 1))

    @property
    def last_round(self) -> int:
        return next(k for k in count(self.rounds - 1) if self.until(k) >= self.shots)
