"""Storing a run, and making it current."""

from collections.abc import Mapping, Sequence

from prefect import get_run_logger, task

from qspe.experiments import EXPERIMENTS
from qspe.runtime.options import TASK
from qspe.schemas.records import Row
from qspe.store import publication
from qspe.store.result import RunResult
from qspe.store.runs import RunWriter


@task(task_run_name="publish", **TASK)
def publish(
    run: RunWriter, tables: Mapping[str, Sequence[Row]], rejections: Sequence[str], wanted: bool
) -> RunResult:
    before = publication.current_rows(run.store, run.base)
    folder = run.finish(tables, rejections)
    if wanted and not rejections:
        publication.publish(run.store, run.id, tables, run.command, run.base)
    # A sweep that the device cut short can still be resumed.
    codes = {code for name in EXPERIMENTS for row in tables[name] for code in row["reason_codes"]}
    if not (rejections and "device_error" in codes):
        run.close()
    result = RunResult.of(run.store, folder, before)
    get_run_logger().info("%s: %s", result.verdict, folder)
    return result
