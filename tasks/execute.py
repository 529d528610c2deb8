"""Running one layer's circuits."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from prefect import get_run_logger, task

from qspe.backends.acquisition import Measured, acquire
from qspe.backends.link import Link
from qspe.runtime.arguments import Opaque
from qspe.runtime.options import TASK
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.base import Design, Planner
from qspe_core.pairs import Pair


@task(task_run_name="{name}", **TASK)
def execute(
    name: str,
    layer: Sequence[Pair],
    link: Link,
    design: Design,
    planner: Planner,
    known: Counts,
    save: Callable[[Counts], None],
    spent: Callable[[int], None],
) -> Opaque[Measured]:
    """`known` holds the counts of an interrupted run. `spent` is told of shots, used or saved."""
    log, budget, done, rounds = get_run_logger(), design.shots * len(layer), 0, 0
    log.info(
        "Measuring, with up to %s shots each: %s", f"{design.shots:,}", ", ".join(map(str, layer))
    )

    def arrived(counts: Counts) -> None:
        nonlocal done, rounds
        save(counts)
        spent(shots := sum(map(total_shots, counts.values())))
        done += shots
        if (round := next(iter(counts.values()))[0].round + 1) > rounds:
            rounds = round
            log.info("Round %d has begun, at %.0f%% of the shots.", round, 100 * done / budget)

    measured = acquire(replace(link, on_retry=log.warning), layer, design, arrived, known, planner)
    spent(budget - done)
    log.info("%.0f%% of the layer's shots are saved.", 100 * done / budget)
    for problem, pairs in Counter(map(str, measured.problems.values())).items():
        log.warning("Pairs that are cut short: %d. %s", pairs, problem)
    return Opaque(measured)
