"""Storing a run, and making it current unless it is rejected."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from qspe.schemas.tables import Row
from qspe.store import publication
from qspe.store.runs import OpenRun


@task(cache_policy=NO_CACHE, persist_result=False)
def publish(run: OpenRun, tables: Mapping[str, Sequence[Row]], rejections: Sequence[str]) -> Path:
    folder = run.finish(tables, rejections)
    if not rejections:
        publication.publish(run.store, run.id, tables)
    run.close()
    return folder
