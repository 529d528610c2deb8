"""What every flow ends with: one task a pair, then validation and publication."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.futures import PrefectFuture

from qspe.backends.acquisition import Measured
from qspe.errors import QspeError
from qspe.experiments import Experiment
from qspe.experiments.base import no_estimate
from qspe.runtime.arguments import InMemory, Opaque, Progress, quoted
from qspe.runtime.notices import announce, markdown_summary
from qspe.runtime.workers import Workers
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Problem, Verdict
from qspe.selection import Selection
from qspe.store.result import RunResult
from qspe.store.rows import RunTables
from qspe.store.runs import RunWriter
from qspe.tasks.compare import compare
from qspe.tasks.examine import NoResult, examine
from qspe.tasks.publish import publish
from qspe.tasks.validate import validate
from qspe.validation import Judgement


class Rejection(QspeError):
    """Raised so that Prefect shows the run as failed."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.rejection)
        self.result = result


class Steps:
    """Of one run of so many `pairs`, which is begun here. The caller holds the store's lock."""

    def __init__(self, run: RunWriter, config: Config, progress: Progress, pairs: int) -> None:
        self.workers = Workers.for_pairs(pairs, config.compute)
        self.run, self.config, self.progress = run, config, progress
        self.tables = RunTables(run, config)
        self.rejections: list[str] = []
        run.begin()
        get_run_logger().info("Run %s: %s, in %s", run.id, run.owner, run.store.root)

    def quietly_with(self, config: Config) -> "Steps":
        """Of the same run, for a part of it that has other budgets and no progress of its own."""
        steps = copy(self)
        steps.config, steps.progress = config, lambda *_: None
        return steps

    def examine(
        self, experiment: Experiment, layers: Iterable[Measured], number: int = 0
    ) -> list[Attempt]:
        return self.begin_to_examine(experiment, layers, number)()

    def begin_to_examine(
        self, experiment: Experiment, layers: Iterable[Measured], number: int = 0
    ) -> Callable[[], list[Attempt]]:
        """Gives the function that waits for the pairs' tasks. They need no device."""
        started = []
        for layer in layers:
            for pair, counts in layer.counts.items():
                problem = layer.problems.get(pair, Problem())
                cuts = {name: own[pair] for name, own in layer.cut_short.items() if pair in own}
                attempt = Attempt(
                    pair=pair, number=number, counts=counts, problem=problem, cut_short=cuts
                )
                work = Opaque((experiment, attempt, self.config)), InMemory(self.workers)
                started.append((attempt, examine.submit(experiment.label(pair), *work)))

        def attempts() -> list[Attempt]:
            ended = []
            for attempt, future in started:
                ended.append(_outcome(attempt, future))
                self.progress(f"Estimating {experiment.name}", 1, len(started))
            return sorted(ended, key=lambda attempt: attempt.pair)

        return attempts

    def validate(self, name: str, selection: Selection, attempts: Sequence[Attempt]) -> Judgement:
        return validate(name, quoted(selection), quoted(attempts), quoted(self.config))

    def verdicts(
        self, selection: Selection, attempts: Sequence[Attempt], comparing: bool = True
    ) -> list[tuple[Attempt, Verdict]]:
        """Compare the attempts with their history, and validate them. The run keeps the checks."""
        experiment, store = selection.experiment, self.run.store
        if comparing:
            attempts = compare(experiment, quoted(attempts), store, quoted(self.config)).value
        judgement = self.validate(f"validate-{experiment.name}", selection, attempts)
        self.tables.add_checks(judgement.checks)
        self.rejections += judgement.rejections
        return list(zip(attempts, judgement.verdicts, strict=True))

    def judge(
        self, selection: Selection, attempts: Sequence[Attempt], comparing: bool = True
    ) -> None:
        """The same, and add their rows to the tables."""
        for attempt, verdict in self.verdicts(selection, attempts, comparing) if attempts else ():
            self.tables.add(selection.experiment, attempt, verdict)
        self.tables.add_retired(selection.experiment, selection.retired)

    def adopt(self, experiment: Experiment, measured: Measured, is_whole_chip: bool) -> None:
        """All steps for counts that exist already. A few chosen pairs cannot reject the run."""
        self.run.save(experiment.name, measured.counts)
        others = 0 if is_whole_chip and experiment.decides_run else None
        selection = Selection(experiment, sorted(measured.counts), others=others)
        self.judge(selection, self.examine(experiment, [measured]))

    def finish(self, publishing: bool = True, is_whole_sweep: bool = False) -> RunResult:
        result = publish(self.run, quoted(self.tables), self.rejections, publishing)
        if publishing or self.run.command == "retune":
            announce(self.config, result, is_whole_sweep)
        create_markdown_artifact(markdown_summary(result), key="qspe-run")
        if result.rejections:
            raise Rejection(result)
        return result


def _outcome(attempt: Attempt, future: PrefectFuture[Opaque[Attempt]]) -> Attempt:
    try:
        return future.result().value
    except NoResult as failure:
        return failure.args[0].value
    except Exception as error:  # Such as a lost worker. It costs one pair.
        return replace(attempt, problem=no_estimate(error))
