"""Running one layer's circuits."""

from collections.abc import Callable, Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.devices.acquisition import Measured, acquire
from qspe.devices.link import Link
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair


@task(cache_policy=NO_CACHE, persist_result=False)
def execute(
    link: Link,
    layer: Sequence[Pair],
    design: Design,
    save: Callable[[Counts], None],
    spent: Callable[[int], None],
    known: Counts,
    planner: Planner,
) -> Measured:
    measured = acquire(link, layer, design, save, known, planner)
    spent(sum(design.shots - total_shots(counts) for counts in measured.counts.values()))
    return measured
