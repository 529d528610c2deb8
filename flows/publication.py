"""The subflow in which every run ends."""

from prefect import flow

from qspe.flows.job import Job, Outcome, RunRejected
from qspe.flows.opaque import Opaque, quoted
from qspe.schemas.tables import Row
from qspe.store.merge import without_values
from qspe.store.rows import retired_rows
from qspe.tasks.publish import publish
from qspe.tasks.validate import validate


@flow(name="qspe-publication", validate_parameters=False, persist_result=False)
def publication(order: Opaque[tuple[Job, list[Row], dict[str, list[Row]]]]) -> Outcome:
    job, rows, evidence = order.value
    pairs = list(map(str, job.selection.pairs))
    verdict = validate(quoted(rows), quoted(pairs), quoted(job.config))
    gates = [without_values(row) if row["status"] == "failed" else row for row in verdict.rows]
    gates += retired_rows(job.run, job.selection.retired)
    tables = {"gates": gates, "crosstalk": [], "checks": verdict.checks, **evidence}
    folder = publish(quoted(job.run), quoted(tables), verdict.rejections)
    outcome = Outcome(folder, gates, sum(row["shots"] for row in rows), verdict.rejections)
    if verdict.rejections:
        raise RunRejected(outcome)
    return outcome
