"""Packing a round into few jobs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf

from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch, Call

#: Bounds the memory that a simulator's job takes.
_MOST_APART = 3000


@dataclass(frozen=True)
class JobLimits:
    """The most shots of a circuit and circuits of a job, and whether those must have equal shots.

    If `apart`, a circuit holds one pair; and if `all_apart`, also in a batch that is in step.
    """

    shots: int
    circuits: int | None
    equal_shots: bool
    apart: bool
    all_apart: bool

    def pack(self, batches: Iterable[Batch]) -> Iterator[Call]:
        """Only neighbours are joined, since the order matters."""
        call, circuits, shots = list[Batch](), 0, 0
        for batch in (part for each in batches for part in self._parts(each)):
            size = len(batch.points) * self._circuits_each(batch)
            more = batch.repetitions * max(map(len, batch.settings.values()))
            differs = self.equal_shots and call and call[0].repetitions != batch.repetitions
            is_full = circuits + size > self._most or shots + more > MAX_SHOTS_PER_CALL
            if call and (differs or is_full):
                yield call
                call, circuits, shots = [], 0, 0
            call, circuits, shots = [*call, batch], circuits + size, shots + more
        yield from [call] * bool(call)

    def _parts(self, batch: Batch) -> Iterator[Batch]:
        parts = batch.in_parts(self.shots)
        for part in parts:
            points = part.points
            if self.apart and not batch.in_step:
                points = [{pair: point[pair]} for point in points for pair in point]
            most = max(int(min(self._most / self._circuits_each(part), len(points))), 1)
            for start in range(0, len(points), most):
                yield replace(part, points=points[start : start + most])

    def _circuits_each(self, batch: Batch) -> int:
        return len(batch.points[0]) if batch.in_step and self.all_apart else 1

    @property
    def _most(self) -> float:
        return min(self.circuits or inf, _MOST_APART if self.apart else inf)
