"""The sweep: measure, estimate, validate, publish."""

from collections.abc import Sequence

import cirq
from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from qspe.flows.job import Job, Outcome
from qspe.flows.opaque import Opaque, quoted
from qspe.flows.publication import publication
from qspe.store.rows import attempt_rows
from qspe.tasks.depolarizing import depolarizing
from qspe.tasks.estimate import estimate
from qspe.tasks.execute import execute
from qspe.tasks.readout import readout
from qspe_core.counts import Count
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair


@flow(
    name="qspe-sweep",
    task_runner=ThreadPoolTaskRunner(max_workers=2),
    validate_parameters=False,
    persist_result=False,
)
def sweep(order: Opaque[tuple[Job, cirq.Sampler]]) -> Outcome:
    job, sampler = order.value
    config, pairs = job.config, job.selection.pairs
    layers = colour_layers(pairs) if config.device.parallel else [[pair] for pair in pairs]
    budget = len(pairs) * config.protocol.shots_per_pair

    def spent(shots: int) -> None:
        job.progress("Measuring", shots, budget)

    counts: dict[Pair, Sequence[Count]] = {}
    fits = []
    for layer in layers:
        measured = execute(quoted(sampler), quoted(layer), quoted(config), job.run, spent)
        # These run while the device measures the next layer.
        fits += [
            estimate.submit(str(pair), quoted(measured[pair]), quoted(config)) for pair in layer
        ]
        counts |= measured
    readout_errors, confusions = readout(quoted(counts))
    rates, depths = depolarizing(quoted(counts))
    angles = []
    for fit in fits:
        angles.append(fit.result())
        job.progress("Estimating", 1, len(fits))
    rows = attempt_rows(job.run, counts, config.limits.valid_hours, readout_errors, rates, angles)
    return publication(Opaque((job, rows, {"readout": confusions, "depths": depths})))
