"""Which circuit ran, why, and what came out. Every estimator reads only these."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

import numpy as np

from qspe_core.circuits import Circuit
from qspe_core.gates import Array
from qspe_core.pairs import Pair
from qspe_core.trains import Train

T = TypeVar("T")


class Setting(NamedTuple):
    """Any circuit, with what it is for and which state it means to prepare.

    `shared` says that the qubits' frames are promised to match while it runs.
    """

    kind: str
    prep: str
    circuit: Circuit
    shared: bool = True

    @property
    def depth(self) -> int:
        return self.circuit.depth


class Hint(NamedTuple):
    """What is known from outside a pair's counts.

    That is a guess of the frames' step, the chance that it holds, and the chance of each of the
    `SURVIVALS` of the swap's linear signal.
    """

    step: float
    chance: float
    survival: tuple[float, ...] = ()


class Belief(NamedTuple):
    """What the design held when it planned a round. A later fit needs the same.

    That is how often it had started the pair again because its gate had changed, and its hint.
    """

    restarts: int = 0
    hint: Hint | None = None


class Request(NamedTuple):
    """A design's order for `shots` repetitions of a circuit."""

    setting: Setting | Train
    shots: int


@dataclass(frozen=True)
class Count:
    """How often a circuit gave 00, 01, 10 and 11. The first bit is qubit a's.

    `leaked` holds the shots that gave 02, 12, 20, 21 and 22, if the readout has three levels. They
    are not among the `shots`, and only the fit of leakage uses them. `layer` names all the pairs
    that ran in the circuit, if that is known.
    """

    setting: Setting | Train
    outcomes: tuple[int, ...]
    round: int = 0
    time: datetime | None = None
    job_id: str | None = None
    leaked: tuple[int, ...] = ()
    layer: str | None = None
    belief: Belief = Belief()  # noqa: RUF009

    @property
    def shots(self) -> int:
        return sum(self.outcomes)

    @property
    def train(self) -> Train:
        """Its circuit as the likelihood reads it. One that is no train raises a `ValueError`."""
        return self.setting if isinstance(self.setting, Train) else Train.of(*self.setting)


Counts = Mapping[Pair, Sequence[Count]]


def total_shots(work: Iterable[Request] | Iterable[Count]) -> int:
    """The device's, so with those that leaked."""
    return sum(
        item.shots if isinstance(item, Request) else sum(item.outcomes + item.leaked)
        for item in work
    )


def check_counts(counts: object) -> None:
    if not (isinstance(counts, Sequence) and counts and all(isinstance(c, Count) for c in counts)):
        raise TypeError(f"counts is {counts!r:.60}; give the list that `measure` returns")


def first_time(counts: Sequence[Count]) -> datetime:
    """The time of values, so that they never look newer than a retune that their counts span."""
    return min((count.time for count in counts if count.time), default=datetime.now(UTC))


def distinct(items: Iterable[T]) -> tuple[list[T], Array]:
    """Each item once, and where in that list each of the given ones is."""
    seen: dict[T, int] = {}
    places = [seen.setdefault(item, len(seen)) for item in items]
    return list(seen), np.array(places, dtype=int)


def pool(counts: Iterable[Count]) -> tuple[list[Train], Array]:
    """The distinct trains, and their summed outcomes as rows of an array."""
    counts = [count for count in counts if count.shots]
    trains, places = distinct(count.train for count in counts)
    totals = np.zeros((len(trains), 4))
    np.add.at(totals, places, np.reshape([count.outcomes for count in counts], (-1, 4)))
    return trains, totals


def since_restart(counts: Sequence[Count]) -> list[Count]:
    """What the likelihood fits: the readout, and the trains since the pair last started again."""
    last = max((count.belief.restarts for count in counts), default=0)
    return [
        c
        for c in counts
        if c.shots and c.setting.kind != "short_wait"
        if c.belief.restarts == last or c.setting.kind == "readout"
    ]
