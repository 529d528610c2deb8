"""Running circuits on any `cirq.Sampler`, and counting what comes back."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import cirq
import numpy as np

from qspe_core.circuits import Batch, measurement_key
from qspe_core.counts import Count, Counts
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.rounds import run_design

#: The places of 00, 01, 10, 11, 02, 12, 20, 21 and 22 among the numbers 3a + b.
_OUTCOMES = [0, 1, 3, 4, 2, 5, 6, 7, 8]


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
    outcomes = {
        pair: [_tally(result, measurement_key(index), batch.repetitions) for result in results]
        for index, pair in enumerate(batch.settings)
    }
    job = getattr(results[0], "job_id", None)
    return Answer(outcomes, None if job is None else str(job))


def to_counts(batch: Batch, answer: Answer, round: int) -> Counts:
    time, counts = datetime.now(UTC), {}
    for pair, settings in batch.settings.items():
        rows = [tuple(map(int, row)) for row in answer.outcomes.get(pair, ())]
        whole = all(
            len(row) in (4, 9) and min(row) >= 0 and sum(row) == batch.repetitions for row in rows
        )
        if len(rows) != len(settings) or not whole:
            raise BadResultError(
                f"{pair} needs {len(settings)} rows of four counts, each of sum {batch.repetitions}"
            )
        counts[pair] = [
            Count(s, row[:4], round, time, answer.job_id, row[4:])
            for s, row in zip(settings, rows, strict=True)
        ]
    return counts


def _tally(result: cirq.Result, key: str, repetitions: int) -> tuple[int, ...]:
    if key not in result.measurements:
        raise BadResultError(f"a result lacks the measurement key {key!r}")
    bits = np.asarray(result.measurements[key])
    if bits.shape != (repetitions, 2):
        raise BadResultError(f"{key!r} has shape {bits.shape}, not ({repetitions}, 2)")
    in_range = bits.dtype.kind in "biuf" and bits.min() >= 0 and bits.max() <= 2
    if not in_range or (bits.dtype.kind == "f" and (bits % 1).any()):
        raise BadResultError(f"{key!r} holds values other than 0, 1 and 2")
    levels = bits.astype(np.uint8, copy=False)
    tally = np.bincount(3 * levels[:, 0] + levels[:, 1], minlength=9)[_OUTCOMES].tolist()
    return tuple(tally if any(tally[4:]) else tally[:4])


def measure(sampler: cirq.Sampler, a: cirq.Qid, b: cirq.Qid, design: Design) -> list[Count]:
    """Run a design on one pair. `a` must come before `b` in Cirq's order of qubits."""
    pair = Pair.of(a, b, named=isinstance(a, cirq.NamedQubit))
    if pair.qubits != (a, b):
        raise ValueError(f"give the qubits as {pair.qubits!r}")

    def sample(batch: Batch, round: int) -> Counts:
        return to_counts(batch, run_on_cirq(sampler, batch), round)

    return run_design(design, pair, sample)
