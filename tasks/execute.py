"""Running one layer's circuits."""

from collections.abc import Callable, Sequence
from functools import partial

import cirq
from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.devices.acquisition import acquire
from qspe.schemas.config import Config
from qspe.store.counts import Counts
from qspe.store.runs import OpenRun
from qspe_core.designs import UniformDesign, total_shots
from qspe_core.pairs import Pair


@task(cache_policy=NO_CACHE, persist_result=False)
def execute(
    sampler: cirq.Sampler,
    layer: Sequence[Pair],
    config: Config,
    run: OpenRun,
    spent: Callable[[int], None],
) -> Counts:
    gate, protocol = config.device.gate, config.protocol
    design = UniformDesign(gate, protocol.max_depth, protocol.shots_per_pair)
    counts = acquire(sampler, gate, layer, design, partial(run.save, "gates"), spent)
    spent(sum(protocol.shots_per_pair - total_shots(counts[pair]) for pair in layer))  # Not needed.
    return counts
