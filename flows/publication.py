"""The subflow in which every run ends."""

from collections import defaultdict

from prefect import flow

from qspe.flows.analysis import Findings
from qspe.flows.job import Job, Outcome, RunRejected
from qspe.flows.opaque import Opaque, quoted
from qspe.schemas.tables import Row
from qspe.store.merge import if_trusted
from qspe.store.rows import retired_rows
from qspe.tasks.publish import publish
from qspe.tasks.validate import validate


@flow(name="qspe-publication", validate_parameters=False, persist_result=False)
def publication(order: Opaque[tuple[Job, list[Findings]]]) -> Outcome:
    job, findings = order.value
    tables: dict[str, list[Row]] = defaultdict(list)
    rejections: list[str] = []
    for found in findings:
        name, pairs = found.experiment.table, list(map(str, found.experiment.pairs))
        if pairs:
            config, others = quoted(job.config), found.experiment.others
            verdict = validate(name, quoted(found.rows), quoted(pairs), config, others)
            tables[name] += map(if_trusted, verdict.rows)
            tables["checks"] += verdict.checks
            rejections += verdict.rejections
        tables[name] += retired_rows(job.run, found.experiment.retired)
        tables["readout"] += found.readout
        tables["depths"] += found.depths
    folder = publish(quoted(job.run), quoted(tables), rejections)
    shots = sum(row["shots"] for found in findings for row in found.rows)
    outcome = Outcome(folder, tables["gates"], tables["crosstalk"], shots, rejections)
    if rejections:
        raise RunRejected(outcome)
    return outcome
