"""Packing a round into few jobs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch, Point, pack
from qspe_core.counts import Request
from qspe_core.pairs import Pair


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

    def _points(self, batch: Batch) -> Iterator[Point]:
        for point in batch.points:
            yield from ({pair: point[pair]} for pair in point) if self.apart else [point]
