"""The subflow in which every run ends."""

from collections import defaultdict

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from qspe.flows.analysis import Findings
from qspe.flows.job import Job, Outcome, RunRejected
from qspe.flows.notices import announce, markdown_summary
from qspe.opaque import Local, quoted
from qspe.schemas.tables import PUBLISHED, Row
from qspe.store import files
from qspe.store.merge import if_trusted, is_superseded, newly_bad
from qspe.store.publication import current_rows
from qspe.store.rows import retired_rows
from qspe.tasks.drift import drift
from qspe.tasks.publish import publish
from qspe.tasks.validate import validate


@flow(name="qspe-publication", validate_parameters=False, persist_result=False)
def publication(order: Local[tuple[Job, list[Findings]]]) -> Outcome:
    job, findings = order.value
    before = current_rows(job.run.store)
    tables, rejections = _judge(job, findings)
    folder = publish(quoted(job.run), quoted(tables), rejections, job.publish)
    after, old = current_rows(job.run.store), _by_pair(before)
    outcome = Outcome(
        folder,
        tables["gates"],
        tables["crosstalk"],
        files.read_manifest(folder)["shots"],
        rejections,
        published=job.publish and not rejections,
        newly_bad=[row for name in PUBLISHED for row in newly_bad(before[name], after[name])],
        superseded=sum(is_superseded(row, old.get(k, {})) for k, row in _by_pair(tables).items()),
    )
    if job.publish:
        announce(job.config, outcome)
    create_markdown_artifact(markdown_summary(outcome), key="qspe-run")
    if rejections:
        raise RunRejected(outcome)
    return outcome


def _judge(job: Job, findings: list[Findings]) -> tuple[dict[str, list[Row]], list[str]]:
    """The run's tables, and the reasons to reject it."""
    tables: dict[str, list[Row]] = defaultdict(list)
    rejections: list[str] = []
    for found in findings:
        experiment, rows = found.experiment, found.rows
        name, pairs = experiment.table, list(map(str, experiment.pairs))
        if pairs:
            if name == "gates":
                rows = drift(quoted(rows), job.run.store, job.config.drift)
            verdict = validate(
                name, quoted(rows), quoted(pairs), quoted(job.config), experiment.others
            )
            tables[name] += map(if_trusted, verdict.rows)
            tables["checks"] += verdict.checks
            rejections += verdict.rejections
        tables[name] += retired_rows(job.run, experiment.retired)
        tables["readout"] += found.readout
        tables["depths"] += found.depths
    return tables, rejections


def _by_pair(tables: dict[str, list[Row]]) -> dict[tuple[str, str], Row]:
    return {(name, row["pair"]): row for name in PUBLISHED for row in tables[name]}
