"""The sweep: measure, estimate, validate, publish."""

from collections.abc import Iterator
from functools import partial

import cirq
from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from qspe.devices.protocol import design_for
from qspe.flows.analysis import analyse
from qspe.flows.job import Experiment, Job, Outcome
from qspe.flows.opaque import Opaque, quoted
from qspe.flows.publication import publication
from qspe.store.counts import Counts
from qspe.tasks.execute import execute
from qspe_core.layers import colour_layers


@flow(
    name="qspe-sweep",
    task_runner=ThreadPoolTaskRunner(max_workers=2),
    validate_parameters=False,
    persist_result=False,
)
def sweep(order: Opaque[tuple[Job, cirq.Sampler]]) -> Outcome:
    job, sampler = order.value
    findings = [
        analyse(job, experiment, _measure(job, experiment, sampler))
        for experiment in job.experiments
    ]
    return publication(Opaque((job, findings)))


def _measure(job: Job, experiment: Experiment, sampler: cirq.Sampler) -> Iterator[Counts]:
    """Each layer's counts, as soon as it is measured."""
    pairs, design = experiment.pairs, design_for(job.config, experiment.table)
    save = partial(job.run.save, experiment.table)

    def spent(shots: int) -> None:
        job.progress(f"Measuring {experiment.table}", shots, len(pairs) * design.shots)

    for layer in colour_layers(pairs) if job.config.device.parallel else [[p] for p in pairs]:
        yield execute(quoted(sampler), quoted(layer), quoted(design), save, spent)
