"""From counts to a table's rows, with one task for each pair."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qspe.flows.job import Experiment, Job
from qspe.flows.opaque import quoted
from qspe.schemas.tables import Row
from qspe.store.counts import Counts
from qspe.store.rows import attempt_rows
from qspe.tasks.crosstalk import crosstalk
from qspe.tasks.depolarizing import depolarizing
from qspe.tasks.estimate import estimate
from qspe.tasks.readout import readout
from qspe_core.counts import Count
from qspe_core.pairs import Pair


@dataclass(frozen=True)
class Findings:
    """An experiment's rows, not yet judged, and the rows of the tables that back them."""

    experiment: Experiment
    rows: list[Row]
    readout: list[Row]
    depths: list[Row]


def analyse(job: Job, experiment: Experiment, layers: Iterable[Counts]) -> Findings:
    """One layer's fits run while the device measures the next."""
    of_gates = experiment.table == "gates"
    fit = estimate if of_gates else crosstalk
    counts: dict[Pair, Sequence[Count]] = {}
    fits = []
    for layer in layers:
        fits += [fit.submit(str(pair), quoted(layer[pair]), quoted(job.config)) for pair in layer]
        counts |= layer
    parts, confusions = readout(experiment.table, quoted(counts)) if counts else ([], [])
    rates, depths = depolarizing(quoted(counts)) if counts and of_gates else ([], [])
    for future in fits:
        parts.append(future.result())
        job.progress(f"Estimating {experiment.table}", 1, len(fits))
    rows = attempt_rows(job.run, counts, job.config.limits.valid_hours, parts + rates)
    return Findings(experiment, rows, confusions, depths)
