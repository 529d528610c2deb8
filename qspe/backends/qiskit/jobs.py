"""Packing a round into few jobs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf

from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch, Point, pack
from qspe_core.counts import Request
from qspe_core.pairs import Pair

#: Bounds the memory that a simulator's job takes.
_MOST_APART = 3000


@dataclass(frozen=True)
class JobLimits:
    """The most shots of a circuit and circuits of a job. If `apart`, a circuit holds one pair."""

    shots: int
    circuits: int | None
    apart: bool

    def pack(self, requests: Mapping[Pair, Sequence[Request]], gate: str) -> Iterator[Batch]:
        """A job has one number of shots. Only neighbours are joined, since the order matters."""
        pieces = {
            pair: [
                Request(setting, min(self.shots, shots - done))
                for setting, shots in orders
                for done in range(0, shots, self.shots)
            ]
            for pair, orders in requests.items()
        }
        for repetitions, batches in groupby(pack(pieces, gate), lambda batch: batch.repetitions):
            points = [point for batch in batches for point in self._points(batch)]
            most = MAX_SHOTS_PER_CALL // repetitions * (len(requests) if self.apart else 1)
            most = min(most, self.circuits or most)
            for start in range(0, len(points), most):
                yield Batch(points[start : start + most], repetitions, gate)

    def pack_in_step(self, batches: Sequence[Batch], apart: bool) -> Iterator[Batch]:
        """If `apart`, each pair and lone qubit of a point becomes a circuit."""
        parts = (part for batch in batches for part in batch.in_parts(self.shots))
        for (repetitions, gate), alike in groupby(parts, lambda b: (b.repetitions, b.gate)):
            points = [point for batch in alike for point in batch.points]
            circuits = min(self.circuits or inf, _MOST_APART if apart else inf)
            most = circuits / (max(map(len, points)) if apart else 1)
            most = max(int(min(most, MAX_SHOTS_PER_CALL / repetitions)), 1)
            for start in range(0, len(points), most):
                yield Batch(points[start : start + most], repetitions, gate, in_step=True)

    def _points(self, batch: Batch) -> Iterator[Point]:
        for point in batch.points:
            yield from ({pair: point[pair]} for pair in point) if self.apart else [point]
