"""From counts to a table's judged rows, with one task for each pair."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qspe.devices.acquisition import Measured, no_estimate
from qspe.flows.job import Experiment, Job
from qspe.opaque import Opaque, quoted
from qspe.schemas.tables import Row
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

    def updated(self, newer: "Findings") -> "Findings":
        """With a later attempt at some pairs in place of the earlier one, if it had time."""
        again = {row["pair"] for row in newer.rows if "out_of_time" not in row}

        def merged(old: list[Row], new: list[Row]) -> list[Row]:
            rows = [row for row in old if row["pair"] not in again]
            rows += [row for row in new if row["pair"] in again]
            return sorted(rows, key=lambda row: Pair.parse(row["pair"]))

        parts = (self.rows, newer.rows), (self.readout, newer.readout), (self.depths, newer.depths)
        return Findings(self.experiment, *(merged(*part) for part in parts))


def analyse(job: Job, experiment: Experiment, layers: Iterable[Measured]) -> Findings:
    """One layer's fits run while the device measures the next."""
    of_gates = experiment.table == "gates"
    fit = estimate if of_gates else crosstalk
    counts: dict[Pair, Sequence[Count]] = {}
    fits, parts = {}, []
    for layer in layers:
        counts |= layer.counts
        parts += [{"pair": str(pair), **problem} for pair, problem in layer.problems.items()]
        for pair in sorted(layer.counts.keys() - layer.problems.keys()):
            fits[pair] = fit.submit(str(pair), Opaque((counts[pair], job.config)))
    usable = quoted({pair: counts[pair] for pair in fits})
    errors, confusions = readout(experiment.table, usable) if fits else ([], [])
    rates, depths = depolarizing(usable) if fits and of_gates else ([], [])
    for pair, future in fits.items():
        try:
            parts.append(future.result())
        except Exception as error:  # The task shows as failed in Prefect, and costs one pair.
            parts.append({"pair": str(pair), **no_estimate(error)})
        job.progress(f"Estimating {experiment.table}", 1, len(fits))
    rows = attempt_rows(job.run, counts, job.config.limits.valid_hours, parts + errors + rates)
    return Findings(experiment, rows, confusions, depths)
