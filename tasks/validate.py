"""Judging an experiment's attempts."""

from collections import Counter
from collections.abc import Sequence

from prefect import get_run_logger, task

from qspe.runtime.options import TASK
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt
from qspe.selection import Selection
from qspe.validation import Judgement, judge, to_row


@task(task_run_name="{name}", **TASK)
def validate(
    name: str, selection: Selection, attempts: Sequence[Attempt], config: Config
) -> Judgement:
    experiment, log = selection.experiment, get_run_logger()
    rows = [to_row(experiment, each, experiment.name_of(config, each.pair)) for each in attempts]
    judgement = judge(experiment, rows, list(map(str, selection.pairs)), config, selection.others)
    for attempt, verdict in zip(attempts, judgement.verdicts, strict=True):
        if verdict.reasons:
            label, reasons = experiment.label(attempt.pair), " ".join(verdict.reasons)
            log.warning("%s is %s: %s", label, verdict.status, reasons)
    tally = Counter(verdict.status for verdict in judgement.verdicts)
    log.info("%s.", ", ".join(f"{count} {status}" for status, count in tally.items()))
    return judgement
