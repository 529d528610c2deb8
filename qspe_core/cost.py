"""What calls of a device hold, and how many seconds that takes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.batches import Call
from qspe_core.circuits import Durations

#: Fewer calls cannot tell three costs apart.
_LEAST_CALLS = 6


class Work(NamedTuple):
    """Pairs that run together share their `shots`. `busy` is the seconds of the pulses alone."""

    calls: int = 0
    circuits: int = 0
    shots: int = 0
    busy: float = 0.0

    @classmethod
    def of(cls, call: Call, durations: Durations) -> "Work":
        circuits, shots, nanos = 0, 0, 0.0
        for batch in call:
            own = max(batch.settings.values(), key=len)
            circuits, shots = circuits + len(own), shots + len(own) * batch.repetitions
            nanos += len(own) * batch.repetitions * own[0].circuit.nanos(durations)
        return cls(1, circuits, shots, nanos * 1e-9)

    @classmethod
    def total(cls, parts: Iterable["Work"]) -> "Work":
        return cls._make(map(sum, zip(cls(), *parts, strict=True)))


class Cost(NamedTuple):
    """The seconds that a call, a circuit and a shot each take beyond their pulses."""

    call: float
    circuit: float
    shot: float

    def of(self, work: Work) -> float:
        """
        >>> Cost(call=2, circuit=0, shot=250e-6).of(Work(calls=3, circuits=50, shots=40_000))
        16.0
        """
        overhead = work.calls * self.call + work.circuits * self.circuit
        return overhead + work.shots * self.shot + work.busy

    @classmethod
    def fitted(cls, timed: Sequence[tuple[Work, float]]) -> "Cost | None":
        """To the seconds that some calls took."""
        from scipy.optimize import nnls

        if len(timed) < _LEAST_CALLS:
            return None
        sizes = np.array([work[:3] for work, _ in timed], float)
        seconds = np.array([max(taken - work.busy, 0) for work, taken in timed])
        return cls(*(nnls(sizes / sizes.mean(0), seconds)[0] / sizes.mean(0)).tolist())
