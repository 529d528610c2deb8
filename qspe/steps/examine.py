"""One pair: its readout, its estimates, and all else that its counts show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isnan

from qspe.experiments import Table
from qspe.experiments.base import Evidence, Experiment
from qspe.runtime.workers import Workers
from qspe.schemas.config import Config
from qspe.schemas.records import Record, Row, columns
from qspe.schemas.results import Attempt, Attempts, Confusion, Detail, Readout, no_estimate
from qspe.steps.job import Tasks
from qspe_core.counts import Count, total_shots
from qspe_core.pairs import Pair
from qspe_core.readout import confusion_matrix, mix_up, readout_errors

_STATES = ("00", "01", "10", "11")


class NoResult(Exception):
    """Raised so that Prefect shows the pair's task as failed, with the reason."""

    def __init__(self, attempt: Attempt) -> None:
        super().__init__(str(attempt.problem))
        self.attempt = attempt


def evidence_of(
    config: Config, table: Table, pair: Pair, given: Attempts, past: Mapping[str, Sequence[Row]]
) -> Evidence:
    counts = {name: each.counts for name, each in given.items() if not each.problem}
    own = config.for_gate(table.gate_of(config, pair)).timed_as(str(pair))
    return Evidence(pair, own, counts, past.get(str(pair), ()))


def examine(
    tasks: Tasks,
    workers: Workers,
    experiments: Mapping[str, Experiment],
    evidence: Evidence,
    given: Attempts,
) -> Attempts:
    """The `given` attempts with their results. Without the first's, the others are of no use."""
    ((found, cause),) = workers([partial(estimates, experiments, evidence, given)])
    evidence.fits = ()  # They hold 100 kB, and are done with.
    attempts = {name: replace(own, counts=given[name].counts) for name, own in found.items()}
    for name, attempt in attempts.items():
        shots = f"{total_shots(attempt.counts):,}"
        tasks.log.info("%s shots of %d circuits, for %s.", shots, len(attempt.counts), name)
        for title, record in (("Readout", attempt.readout), ("Result", attempt.result)):
            if record:
                tasks.log.info("%s: %s", title, _values(record))
    if (first := next(iter(attempts.values()))).problem:
        raise NoResult(first) from cause
    return attempts


def estimates(
    experiments: Mapping[str, Experiment], evidence: Evidence, given: Attempts
) -> tuple[Attempts, Exception | None]:
    """And what the last one raised. Their counts are left out, since the caller has them."""
    found, cause = Attempts(), None
    for name, attempt in given.items():
        if not attempt.problem:
            readout, confusion = _readout(attempt.counts)
            evidence.details += confusion
            try:
                evidence.results[name] = experiments[name].estimate(evidence)
            except Exception as error:  # It costs this pair alone.
                attempt, cause = replace(attempt, problem=no_estimate(error)), error
            attempt = replace(attempt, readout=readout, result=evidence.results.get(name))
        found[name] = replace(attempt, counts=(), details=() if found else evidence.details)
        if not evidence.results:
            break
    return found, cause


def _readout(counts: Sequence[Count]) -> tuple[Readout | None, list[Detail]]:
    if not any(count.setting.kind == "readout" for count in counts):
        return None, []
    confusion = confusion_matrix(counts)
    finding = mix_up(confusion)
    # Once the readings are put back in their places, nothing may be wrong with the readout.
    a, b = readout_errors(confusion[:, confusion.argmax(axis=1)] if finding else confusion)
    shots = max(sum(count.shots for count in counts if count.setting.kind == "readout") / 4, 1)
    stds = {
        f"readout_error_{x}_std": ((e * (1 - e) + 1 / shots) / shots) ** 0.5
        for x, e in zip("ab", (a, b), strict=True)
    }
    return Readout(readout_error_a=a, readout_error_b=b, mix_up=finding, **stds), [
        Confusion(prepared=state, p00=p00, p01=p01, p10=p10, p11=p11)
        for state, (p00, p01, p10, p11) in zip(_STATES, confusion.tolist(), strict=True)
    ]


def _values(record: Record) -> str:
    """Its stored numbers that are not NaN, each with its error."""
    row = record.row()
    names = [each.name for each in columns(type(record)) if each.stored and each.kind is float]
    return ", ".join(
        f"{name} = {row[name]:.5g}"
        + (f" ± {row[std]:.2g}" if (std := f"{name}_std") in row else "")
        for name in names
        if not name.endswith("_std") and not isnan(row[name])
    )
