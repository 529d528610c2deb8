"""Storing a run, and making it current."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.tables import Row
from qspe.store import publication
from qspe.store.runs import OpenRun


@task(cache_policy=NO_CACHE, persist_result=False)
def publish(
    run: OpenRun, tables: Mapping[str, Sequence[Row]], rejections: Sequence[str], wanted: bool
) -> Path:
    folder = run.finish(tables, rejections)
    if wanted and not rejections:
        publication.publish(run.store, run.id, tables, run.command)
    # A sweep that the device cut short can still be resumed.
    if not (rejections and any("device_error" in row["reason_codes"] for row in tables["gates"])):
        run.close()
    return folder
