"""The sweep, which a rerun is too: measure, estimate, validate, publish."""

from collections.abc import Iterator, Sequence
from math import inf
from warnings import warn

from prefect import flow

from qspe.devices.acquisition import Measured
from qspe.devices.connection import Device
from qspe.devices.link import Link
from qspe.devices.protocol import design_for
from qspe.flows.analysis import Findings, analyse
from qspe.flows.job import Job, Outcome
from qspe.flows.publication import publication
from qspe.opaque import Local, quoted
from qspe.schemas.config import Config
from qspe.schemas.tables import Row
from qspe.store.counts import from_rows
from qspe.store.publication import current_rows
from qspe.tasks.execute import execute
from qspe.tasks.validate import validate
from qspe_core.counts import Counts
from qspe_core.designs.base import Planner
from qspe_core.pairs import Pair


@flow(validate_parameters=False, persist_result=False)
def sweep(order: Local[tuple[Job, Device]]) -> Outcome:
    job, device = order.value
    findings = []
    with device.opened(stream=len(job.run.inherited)) as link:
        job.run.begin()
        for experiment in job.experiments:
            table = experiment.table
            layers = device.layers(experiment.pairs, table)
            if table == "crosstalk":
                _warn_of_unknown_detunings(job.config, experiment.pairs)
            stored = current_rows(job.run.store)[table]
            if job.config.schedule.max_duration:
                layers = _longest_waiting_first(layers, stored)
            steps = {Pair.parse(row["pair"]): row.get("frame_step") for row in stored}
            hints = design_for(job.config, table).planner(
                {pair: step for pair, step in steps.items() if step is not None}
            )
            found = analyse(job, experiment, _measure(job, table, layers, link, hints, attempt=0))
            if job.config.protocol.retry_failed and (failed := _failures(job, found)):
                again = _measure(job, table, device.layers(failed, table), link, hints, attempt=1)
                found = found.updated(analyse(job, experiment, again))
            findings.append(found)
    return publication(Local((job, findings)))


def _warn_of_unknown_detunings(config: Config, pairs: Sequence[Pair]) -> None:
    """A stack that matches the frames of a wait hides the detuning, and leaves no sign of that."""
    given = config.crosstalk.detuning_hz if config.crosstalk else {}
    lacking = [pair for pair in pairs if str(pair) not in given]
    if lacking and config.device.frames != "shared":
        warn(
            f"crosstalk.detuning_hz lacks {len(lacking)} of its pairs, such as {lacking[0]}. "
            "If each qubit has its own drive, the coupling may be far larger than it reads",
            stacklevel=1,
        )


def _longest_waiting_first(layers: list[list[Pair]], rows: Sequence[Row]) -> list[list[Pair]]:
    """So that it is not the same pairs every night for which the time runs out."""
    waiting = {
        row["pair"]: row["measured_at"].timestamp() if row["measured_at"] else 0
        for row in rows
        if "out_of_time" in row["reason_codes"]
    }
    return sorted(layers, key=lambda layer: min(waiting.get(str(pair), inf) for pair in layer))


def _measure(
    job: Job, table: str, layers: Sequence[Sequence[Pair]], link: Link, hints: Planner, attempt: int
) -> Iterator[Measured]:
    """Each layer's counts, as soon as it is measured."""
    design, known = design_for(job.config, table), from_rows(table, job.run.inherited, attempt)
    stage = f"{'Retrying' if attempt else 'Measuring'} {table}"

    def save(counts: Counts) -> None:
        job.run.save(table, counts, attempt)

    def spent(shots: int) -> None:
        job.progress(stage, shots, sum(map(len, layers)) * design.shots)

    for layer in layers:
        work = quoted(link), quoted(layer), quoted(design)
        yield execute(*work, save, spent, quoted(known), quoted(hints))


def _failures(job: Job, found: Findings) -> list[Pair]:
    if not found.rows:
        return []
    pairs = [row["pair"] for row in found.rows]
    verdict = validate(
        found.experiment.table, quoted(found.rows), quoted(pairs), quoted(job.config)
    )
    failed = [row for row in verdict.rows if row["status"] == "failed"]
    return [Pair.parse(row["pair"]) for row in failed if "out_of_time" not in row["reason_codes"]]
