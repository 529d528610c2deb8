"""A command's steps as one Prefect flow."""

import re
from collections.abc import Callable
from dataclasses import replace

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.task_runners import ThreadPoolTaskRunner

from qspe.errors import QspeError
from qspe.experiments import TABLES
from qspe.schemas.config import Config
from qspe.schemas.results import BAD
from qspe.steps.job import Job
from qspe.store.result import RunResult
from qspe.tasks.steps import ONCE, Opaque, PrefectTasks

_ROWS_SHOWN = 200
#: A pair's task only waits for its fit, and a cluster elsewhere may make this many at once.
_ON_A_CLUSTER = 64


class _Rejection(QspeError):
    """Raised so that Prefect shows the run as failed."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.rejection)
        self.result = result


def run_as_flow(steps: Callable[[Job], RunResult], job: Job) -> RunResult:
    @flow(
        name=f"qspe-{job.command}",
        flow_run_name=lambda: f"{job.command} of {job.config.device.label}",
        task_runner=ThreadPoolTaskRunner(max_workers=_threads(job.config)),
        validate_parameters=False,
        **ONCE,
    )
    def command(config: Config, store: str, pairs: object, seed: object) -> Opaque[RunResult]:
        result = steps(replace(job, tasks=PrefectTasks()))
        create_markdown_artifact(_summary(result), key="qspe-run")
        if result.rejections:
            raise _Rejection(result)
        return Opaque(result)

    try:
        return command(job.config, str(job.store.root), job.pairs, job.seed).value
    except _Rejection as rejection:
        return rejection.result


def _threads(config: Config) -> int:
    return config.compute.workers if config.compute.dask in (None, "local") else _ON_A_CLUSTER


def _summary(result: RunResult) -> str:
    rows = [row for name in TABLES for row in result.rows(name)]
    bad = [row for row in rows if row["status"] in BAD][:_ROWS_SHOWN]
    lines = [f"# {result.verdict}: run {result.run_id}", *map(_plain, result.rejections)]
    lines += [f"{result.tally}; {result.shots:,} shots.", ""]
    lines += ["| Pair | Status | Reasons |", "|---|---|---|"] if bad else []
    lines += [
        f"| {_plain(r['pair'])} | {r['status']} | {_plain(' '.join(r['reasons']))} |" for r in bad
    ]
    return "\n".join(lines)


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|!&~])", r"\\\1", " ".join(text.split()))
