"""Comparing each pair with its history."""

from collections.abc import Sequence
from dataclasses import replace

from prefect import task

from qspe.experiments import Experiment
from qspe.runtime.arguments import Opaque
from qspe.runtime.options import TASK
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt
from qspe.store.history import recent_rows
from qspe.store.layout import Store
from qspe.store.runs import first_time


@task(task_run_name="compare-{experiment.name}", **TASK)
def compare(
    experiment: Experiment, attempts: Sequence[Attempt], store: Store, config: Config
) -> Opaque[list[Attempt]]:
    """Each result, beside the values that came before its counts."""
    history = recent_rows(store, experiment.name)

    def compared(attempt: Attempt) -> Attempt:
        time, gate = first_time(attempt.counts), experiment.gate_of(config, attempt.pair)
        rows = history.get(str(attempt.pair), ())
        past = [row for row in rows if row["measured_at"] < time and row["gate"] == gate]
        if not past or not attempt.result:
            return attempt
        return replace(
            attempt, result=experiment.compared(attempt.result, past, config.for_gate(gate))
        )

    return Opaque(list(map(compared, attempts)))
