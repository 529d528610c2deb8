"""Running circuits on any `cirq.Sampler`, and counting what comes back."""

from collections.abc import Sequence
from datetime import UTC, datetime

import cirq
import numpy as np

from qspe_core.circuits import Batch, measurement_key
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.rounds import Rounds


class BadResultError(ValueError):
    """A sampler returned something other than the bits that it was asked for."""


def count_results(
    batch: Batch, results: Sequence[cirq.Result], round: int
) -> dict[Pair, list[Count]]:
    """Each pair's counts from a sampler's answer to a batch."""
    if len(results) != len(batch.sweep):
        raise BadResultError(f"{len(results)} results came back for {len(batch.sweep)} circuits")
    time, job = datetime.now(UTC), getattr(results[0], "job_id", None)
    return {
        pair: [
            Count(
                setting, _tally(result, measurement_key(index), batch.repetitions), round, time, job
            )
            for setting, result in zip(settings, results, strict=True)
        ]
        for index, (pair, settings) in enumerate(batch.settings.items())
    }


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

    def sample(batch: Batch, round: int) -> dict[Pair, list[Count]]:
        results = sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions)
        return count_results(batch, results, round)

    return Rounds([pair]).run(lambda _, counts: design(counts), design.gate, sample)[pair]
