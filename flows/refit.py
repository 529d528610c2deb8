"""The flow for counts that exist already: estimate, validate, publish."""

from collections.abc import Mapping

from prefect import flow

from qspe.devices.acquisition import Measured
from qspe.flows.analysis import analyse
from qspe.flows.job import Job, Outcome
from qspe.flows.publication import publication
from qspe.opaque import Local


@flow(validate_parameters=False, persist_result=False)
def refit(order: Local[tuple[Job, Mapping[str, Measured]]]) -> Outcome:
    job, measured = order.value
    job.run.begin()
    findings = []
    for experiment in job.experiments:
        job.run.save(experiment.table, measured[experiment.table].counts)
        findings.append(analyse(job, experiment, [measured[experiment.table]]))
    return publication(Local((job, findings)))
