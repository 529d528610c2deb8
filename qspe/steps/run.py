"""What every run ends with: one task a pair, then validation and publication."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

from qspe.device.acquisition import Acquired
from qspe.experiments import Table
from qspe.experiments.base import Experiment
from qspe.experiments.gates.combined import EXPIRY
from qspe.runtime.notices import announce
from qspe.runtime.workers import Workers
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.schemas.results import Attempt, Attempts, Problem, no_estimate
from qspe.steps.examine import NoResult, evidence_of, examine
from qspe.steps.job import Job
from qspe.steps.selection import Selection
from qspe.steps.validation import judge, to_row
from qspe.store import mirror
from qspe.store.history import recent_rows
from qspe.store.lifetime import recent_drifts
from qspe.store.publication import current_state, tables_of, with_measurements, write_snapshot
from qspe.store.result import RunResult
from qspe.store.rows import RunTables
from qspe.store.runs import PARTIAL, RunWriter

#: One layer's counts, by experiment.
Layer = Mapping[str, Acquired]


class Run:
    """It begins when it is made. The caller holds the store's lock."""

    def __init__(self, job: Job, writer: RunWriter, workers: Workers) -> None:
        self.job, self.writer, self.workers = job, writer, workers
        self.tables = RunTables(writer.id, job.config, recent_drifts(job.store), job.command)
        self.rejections: list[str] = []
        #: Whether the device left work undone that `--resume` can do.
        self.is_cut_short = False
        writer.begin()
        # Other commands may have an old run's configuration, or only a part of one.
        if job.command == "sweep" or (job.config.publish.mirror and job.command != "refit"):
            mirror.choose(job.store, job.config.publish.mirror)
        job.tasks.log.info("Run %s: %s, in %s", writer.id, writer.owner, job.store.root)

    def quietly_with(self, config: Config) -> "Run":
        """The same run, for a part of it that has other budgets and no progress of its own."""
        part = copy(self)
        part.job = replace(self.job, config=config, progress=lambda *_: None)
        return part

    def past(self, table: Table) -> dict[str, list[Row]]:
        return recent_rows(self.job.store, table.name)

    def examine(
        self,
        table: Table,
        layers: Iterable[Layer],
        past: Mapping[str, Sequence[Row]],
        number: int = 0,
    ) -> Callable[[], list[Attempts]]:
        """Start each pair's task as its layer arrives. Gives the function that waits for them."""
        tasks, started = self.job.tasks, []
        for layer in layers:
            first = next(iter(layer.values()))
            for pair in first.counts:
                given = {
                    name: Attempt(pair, number, own.counts[pair], own.problems.get(pair, Problem()))
                    for name, own in layer.items()
                    if pair in own.counts
                }
                evidence = evidence_of(self.job.config, table, pair, given, past)
                evidence.fits = first.fits.pop(pair, ())
                step = partial(examine, tasks, self.workers, table.experiments, evidence, given)
                started.append((given, tasks.submit("examine", table.display.label(pair), step)))

        def attempts() -> list[Attempts]:
            ended = []
            for given, result in started:
                ended.append(_outcome(given, result))
                self.job.progress(f"Estimating {next(iter(given))}", 1, len(started))
            return sorted(ended, key=lambda own: next(iter(own.values())).pair)

        return attempts

    def judge(
        self, selection: Selection, attempts: Sequence[Attempts], title: str | None = None
    ) -> list[Attempts]:
        """With their verdicts. A pair whose first attempt is distrusted loses the others.

        With a `title` this is only asked, and the run keeps neither the checks nor a rejection.
        """
        judged, pairs, others = [Attempts() for _ in attempts], selection.pairs, selection.others
        for name, experiment in selection.table.experiments.items():
            wanted = [
                (own, given[name])
                for own, given in zip(judged, attempts, strict=True)
                if name in given and all(x.is_trusted for x in [*own.values()][:1])
            ]
            if not wanted:
                continue
            if any(judged):
                pairs, others = [attempt.pair for _, attempt in wanted], None
            chosen, given = Selection(selection.table, pairs, others=others), [a for _, a in wanted]
            step = partial(self._validate, experiment, chosen, given, keep=not title)
            found = self.job.tasks.run("validate", f"{title or 'validate'}-{name}", step)
            for (own, _), attempt in zip(wanted, found, strict=True):
                own[name] = attempt
        return judged

    def record(self, selection: Selection, attempts: Sequence[Attempts]) -> None:
        """Judge the attempts, and add their measurements to the run."""
        for own in self.judge(selection, attempts):
            self.tables.add(selection.table, own)
        self.tables.add_retired(selection.table, selection.retired)

    def adopt(
        self, table: Table, counts: Layer, is_whole_chip: bool
    ) -> tuple[Selection, list[Attempts]]:
        """What to record of counts that exist already. A few chosen pairs cannot reject the run."""
        for name, measured in counts.items():
            self.writer.save(name, measured.counts)
        others = 0 if is_whole_chip and table.name == "gates" else None
        selection = Selection(table, sorted(counts[table.name].counts), others=others)
        return selection, self.examine(table, [counts], self.past(table))()

    def finish(self, publishing: bool = True, is_whole_sweep: bool = False) -> RunResult:
        result = self.job.tasks.run("publish", "publish", partial(self._publish, publishing))
        if publishing or self.job.command == "retune":
            announce(self.job.config, result, is_whole_sweep)
        return result

    def _validate(
        self, experiment: Experiment, selection: Selection, attempts: Sequence[Attempt], keep: bool
    ) -> list[Attempt]:
        table, config, log = selection.table, self.job.config, self.job.tasks.log
        rows = [to_row(experiment, each, table.name_of(config, each.pair)) for each in attempts]
        pairs = list(map(str, selection.pairs))
        verdicts, checks, rejections = judge(experiment, rows, pairs, config, selection.others)
        if keep:
            self.tables["checks"] += [check.row() | {"table": table.name} for check in checks]
            self.rejections += rejections
        for attempt, verdict in zip(attempts, verdicts, strict=True):
            if verdict.reasons:
                label, reasons = table.display.label(attempt.pair), " ".join(verdict.reasons)
                log.warning("%s is %s: %s", label, verdict.status, reasons)
        tally = Counter(verdict.status for verdict in verdicts)
        log.info("%s.", ", ".join(f"{count} {status}" for status, count in tally.items()))
        return [replace(a, verdict=v) for a, v in zip(attempts, verdicts, strict=True)]

    def _publish(self, wanted: bool) -> RunResult:
        store, writer, new = self.job.store, self.writer, self.tables["measurements"]
        before = current_state(store, writer.base)
        after = with_measurements(before, new)
        # A refresh has no rows but those that it renews.
        own = with_measurements({}, [m for m in new if m["experiment"] != EXPIRY])
        own = {key: after[key] for key in own} if self.job.command in PARTIAL else own
        folder = writer.finish(self.tables | tables_of(own), self.rejections)
        if wanted and not self.rejections:
            write_snapshot(store, writer.id, after, self.job.command, writer.base)
        lost_device = self.rejections and any("device_error" in m["reason_codes"] for m in new)
        if not (lost_device or self.is_cut_short):
            writer.close()
        result = RunResult.of(store, folder, tables_of(before))
        self.job.tasks.log.info("%s: %s", result.verdict, folder)
        return result


def _outcome(given: Attempts, result: Callable[[], Attempts]) -> Attempts:
    name, first = next(iter(given.items()))
    try:
        return result()
    except NoResult as failure:
        return {name: failure.attempt}
    except Exception as error:  # Such as a lost worker. It costs one pair.
        return {name: replace(first, problem=no_estimate(error))}
