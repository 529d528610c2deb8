"""Packing a round into few jobs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from qspe_core.circuits import MAX_SHOTS_PER_CALL, Batch, pack
from qspe_core.counts import Request, Setting
from qspe_core.pairs import Pair

#: What each of some pairs runs in one circuit.
Point = Mapping[Pair, Setting]


@dataclass(frozen=True)
class Job(Batch):
    """Circuits of any shapes, which is more than one sweep in Cirq can hold."""

    points: Sequence[Point]

    @classmethod
    def of(cls, points: Sequence[Point], repetitions: int, gate: str) -> "Job":
        settings: dict[Pair, list[Setting]] = {}
        for point in points:
            for pair, setting in point.items():
                settings.setdefault(pair, []).append(setting)
        return cls(settings, repetitions, gate, points)

    def only(self, pairs: Sequence[Pair]) -> "Job":
        kept = ({pair: point[pair] for pair in pairs if pair in point} for point in self.points)
        return self.of(list(filter(None, kept)), self.repetitions, self.gate)


@dataclass(frozen=True)
class JobLimits:
    """The most shots of a circuit and circuits of a job. If `apart`, a circuit holds one pair."""

    shots: int
    circuits: int | None
    apart: bool

    def pack(self, requests: Mapping[Pair, Sequence[Request]], gate: str) -> Iterator[Job]:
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
                yield Job.of(points[start : start + most], repetitions, gate)

    def _points(self, batch: Batch) -> Iterator[Point]:
        for row in zip(*batch.settings.values(), strict=True):
            point = dict(zip(batch.settings, row, strict=True))
            yield from ({pair: point[pair]} for pair in point) if self.apart else [point]
