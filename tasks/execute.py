"""Running one layer's circuits."""

from collections.abc import Callable, Sequence

import cirq
from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.devices.acquisition import acquire
from qspe.store.counts import Counts
from qspe_core.designs import Design, total_shots
from qspe_core.pairs import Pair


@task(cache_policy=NO_CACHE, persist_result=False)
def execute(
    sampler: cirq.Sampler,
    layer: Sequence[Pair],
    design: Design,
    save: Callable[[Counts], None],
    spent: Callable[[int], None],
) -> Counts:
    counts = acquire(sampler, layer, design, save, spent)
    spent(sum(design.shots - total_shots(counts[pair]) for pair in layer))  # What was not needed.
    return counts
