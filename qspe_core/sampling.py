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
from qspe_core.rounds import Rounds


class BadResultError(ValueError):
    """A sampler returned something other than the bits that it was asked for."""


class Answer(NamedTuple):
    """For each pair of a batch and each of its settings: the shots that gave 00, 01, 10 and 11."""

    outcomes: Mapping[Pair, Sequence[Sequence[int]]]
    job_id: str | None = None


def run_on_cirq(sampler: cirq.Sampler, batch: Batch) -> Answer:
    results = list(sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions))
    if len(results) != len(batch.sweep):
        raise BadResultError(f"{len(results)} results came back for {len(batch.sweep)} circuits")
    outcomes = {
        pair: [_tally(result, measurement_key(index), batch.repetitions) for result in results]
        for index, pair in enumerate(batch.settings)
    }
    return Answer(outcomes, getattr(results[0], "job_id", None))


def to_counts(batch: Batch, answer: Answer, round: int) -> Counts:
    time, counts = datetime.now(UTC), {}
    for pair, settings in batch.settings.items():
        rows = [tuple(map(int, row)) for row in answer.outcomes.get(pair, ())]
        whole = all(
            len(row) == 4 and min(row) >= 0 and sum(row) == batch.repetitions for row in rows
        )
        if len(rows) != len(settings) or not whole:
            raise BadResultError(
                f"{pair} needs {len(settings)} rows of four counts, each of sum {batch.repetitions}"
            )
        counts[pair] = [
            Count(s, row, round, time, answer.job_id) for s, row in zip(settings, rows, strict=True)
        ]
    return counts


def _tally(result: cirq.Result, key: str, repetitions: int) -> tuple[int, ...]:
    if key not in result.measurements:
        raise BadResultError(f"a result lacks the measurement key {key!r}")
    bits = np.asarray(result.measurements[key])
    if bits.shape != (repetitions, 2):
        raise BadResultError(f"{key!r} has shape {bits.shape}, not ({repetitions}, 2)")
    in_range = bits.dtype.kind in "biuf" and bits.min() >= 0 and bits.max() <= 1
    if not in_range or (bits.dtype.kind == "f" and (bits % 1).any()):
        raise BadResultError(f"{key!r} holds values other than 0 and 1")
    a, b = bits[:, 0] != 0, bits[:, 1] != 0
    ones_a, ones_b, both = (int(np.count_nonzero(column)) for column in (a, b, a & b))
    return repetitions - ones_a - ones_b + both, ones_b - both, ones_a - both, both


def measure(sampler: cirq.Sampler, a: cirq.Qid, b: cirq.Qid, design: Design) -> list[Count]:
    """Run a design on one pair. `a` must come before `b` in Cirq's order of qubits."""
    pair = Pair.of(a, b)
    if pair.qubits != (a, b):
        raise ValueError(f"give the qubits as {pair.qubits!r}")

    def sample(batch: Batch, round: int) -> Counts:
        return to_counts(batch, run_on_cirq(sampler, batch), round)

    return Rounds([pair]).run(lambda _, counts: design(counts), design.gate, sample)[pair]
