"""Running circuits on any `cirq.Sampler`, and counting what comes back."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from sys import intern
from typing import NamedTuple

import cirq
import numpy as np

from qspe_core.batches import Batch
from qspe_core.counts import Count, Counts
from qspe_core.gates import Array
from qspe_core.in_cirq import measurement_key
from qspe_core.pairs import Pair

#: 00, 01, 10, 11, 02, 12, 20, 21 and 22, with a shot's two bytes read as one number.
_LEVELS = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (1, 2), (2, 0), (2, 1), (2, 2)]
_OUTCOMES = list(np.array(_LEVELS, np.uint8).view(np.uint16).ravel())
#: In half turns. A service may round them to single precision.
_SAME_PARAMETER = 1e-4


class BadResultError(ValueError):
    """A sampler returned something other than the bits that it was asked for."""


class Answer(NamedTuple):
    """For each pair of a batch and each of its settings: the shots that gave 00, 01, 10 and 11.

    Where a shot read the level 2, those that gave 02, 12, 20, 21 and 22 follow.
    """

    outcomes: Mapping[Pair, Sequence[Sequence[int]]]
    job_id: str | None = None


def run_on_cirq(sampler: cirq.Sampler, batch: Batch) -> Answer:
    return to_answer(batch, list(sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions)))


def to_answer(batch: Batch, results: Sequence[cirq.Result]) -> Answer:
    if len(results) != len(batch.sweep):
        raise BadResultError(f"{len(results)} results came back for {len(batch.sweep)} circuits")
    for place, (result, point) in enumerate(zip(results, batch.sweep.param_tuples(), strict=True)):
        stated = {
            str(k): x for k, x in getattr(getattr(result, "params", None), "param_dict", {}).items()
        }
        if any(abs(stated.get(name, x) - x) > _SAME_PARAMETER for name, x in point):
            raise BadResultError(f"result {place} is that of another point; keep the sweep's order")
    outcomes = {
        pair: tallies_of(_bits(results, key), key, (batch.repetitions, len(pair.names)))
        for index, pair in enumerate(batch.settings)
        for key in [measurement_key(index)]
    }
    job = getattr(results[0], "job_id", None)
    return Answer(outcomes, None if job is None else str(job))


def to_counts(batch: Batch, answer: Answer) -> Counts:
    time, counts = datetime.now(UTC), {}
    layers = [intern(",".join(map(str, point))) for point in batch.points]
    for pair, settings in batch.settings.items():
        if pair in batch.company:
            continue
        rows = [tuple(map(int, row)) for row in answer.outcomes.get(pair, ())]
        whole = all(
            len(row) in (4, 9) and min(row) >= 0 and sum(row) == batch.repetitions for row in rows
        )
        if len(rows) != len(settings) or not whole:
            raise BadResultError(
                f"{pair} needs {len(settings)} rows of four counts, each of sum {batch.repetitions}"
            )
        own = (name for name, point in zip(layers, batch.points, strict=True) if pair in point)
        counts[pair] = [
            Count(setting, row[:4], time=time, job_id=answer.job_id, leaked=row[4:], layer=layer)
            for setting, row, layer in zip(settings, rows, own, strict=True)
        ]
    return counts


def _bits(results: Sequence[cirq.Result], key: str) -> list[Array]:
    if not all(key in result.measurements for result in results):
        raise BadResultError(f"a result lacks the measurement key {key!r}")
    return [np.asarray(result.measurements[key]) for result in results]


def tallies_of(results: Sequence[Array], key: str, shape: tuple[int, int]) -> list[tuple[int, ...]]:
    """Of all results [shot, qubit] at once, for the device waits."""
    shots = np.array([_bytes(result, key, shape) for result in results])
    shots = shots.view(np.uint16) if shape[1] == 2 else shots.astype("<u2")
    tallies = np.zeros((len(results), len(_OUTCOMES)), dtype=int)
    for place, outcome in enumerate(_OUTCOMES):
        tallies[:, place] = np.bitwise_count(np.packbits(shots[..., 0] == outcome, 1)).sum(axis=1)
        if tallies.sum() == shots.size:
            return [tuple(row if any(row[4:]) else row[:4]) for row in tallies.tolist()]
    raise BadResultError(f"{key!r} holds values other than 0, 1 and 2")


def _bytes(bits: Array, key: str, shape: tuple[int, int]) -> Array:
    if bits.shape != shape:
        raise BadResultError(f"{key!r} has shape {bits.shape}, not {shape}")
    if bits.dtype.kind in "biu" and bits.itemsize == 1:
        return bits.view(np.uint8)
    if bits.dtype.kind not in "iuf" or not ((bits == 0) | (bits == 1) | (bits == 2)).all():
        raise BadResultError(f"{key!r} holds values other than 0, 1 and 2")
    return bits.astype(np.uint8)
