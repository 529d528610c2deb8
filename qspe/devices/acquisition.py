"""The one loop that spends device time."""

from collections.abc import Callable, Sequence

import cirq

from qspe.devices.connection import describe
from qspe.errors import QspeError
from qspe.store.counts import Counts
from qspe_core.circuits import pack
from qspe_core.counts import Count
from qspe_core.designs import Design
from qspe_core.pairs import Pair
from qspe_core.sampling import count_results


def acquire(
    sampler: cirq.Sampler,
    layer: Sequence[Pair],
    design: Design,
    save: Callable[[Counts], None],
    spent: Callable[[int], None],
) -> Counts:
    """Run a design on disjoint pairs together, round by round, saving each answer at once."""
    counts: dict[Pair, list[Count]] = {pair: [] for pair in layer}
    round, active = 0, list(layer)
    while requests := {pair: orders for pair in active if (orders := design(counts[pair]))}:
        for batch in pack(requests, design.gate):
            try:
                results = sampler.run_sweep(batch.circuit, batch.sweep, batch.repetitions)
                arrived = count_results(batch, results, round)
            except (Exception, SystemExit) as error:
                place = f"the layer of {next(iter(batch.settings))}"
                raise QspeError(f"the device failed on {place}: {describe(error)}") from error
            save(arrived)
            for pair, new in arrived.items():
                counts[pair] += new
            spent(batch.shots)
        round, active = round + 1, list(requests)
    return counts
