"""Running the circuits of some layers, which take turns on the device."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from prefect import get_run_logger, task

from qspe.backends.acquisition import Measured, Save, acquire_in_turns
from qspe.backends.link import Link
from qspe.runtime.arguments import Opaque
from qspe.runtime.options import TASK
from qspe_core.counts import Counts, total_shots
from qspe_core.designs.planner import Planner
from qspe_core.pairs import Pair


@task(task_run_name="{name}", **TASK)
def execute(
    name: str,
    layers: Sequence[Sequence[Pair]],
    link: Link,
    planner: Planner,
    known: Counts,
    save: Save,
    spent: Callable[[int], None],
) -> Opaque[list[Measured]]:
    """`known` holds the counts of an interrupted run. `spent` is told of shots, used or saved."""
    log, each = get_run_logger(), planner.design.shots
    budget, done, rounds = each * sum(map(len, layers)), 0, 0
    for layer in filter(None, layers):
        log.info("Measuring, with up to %s shots each: %s", f"{each:,}", ", ".join(map(str, layer)))

    def arrived(counts: Counts) -> None:
        nonlocal done, rounds
        save(counts)
        spent(shots := sum(map(total_shots, counts.values())))
        done += shots
        if (round := next(iter(counts.values()))[0].round + 1) > rounds:
            rounds = round
            log.info("Round %d has begun, at %.0f%% of the shots.", round, 100 * done / budget)

    link = replace(link, on_retry=log.warning)
    measured = acquire_in_turns(link, layers, planner, arrived, known)
    spent(budget - done)
    log.info("%.0f%% of the shots are saved.", 100 * done / budget)
    problems = (str(problem) for layer in measured for problem in layer.problems.values())
    for problem, pairs in Counter(problems).items():
        log.warning("Pairs that are cut short: %d. %s", pairs, problem)
    return Opaque(measured)
