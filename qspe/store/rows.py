"""A run's tables, from its records."""

from collections.abc import Sequence

from qspe.experiments import EXPERIMENTS, Experiment
from qspe.schemas.config import Config
from qspe.schemas.records import Row, columns
from qspe.schemas.results import Attempt, Check, Detail, Subject, Verdict
from qspe.store.edits import retirement
from qspe.store.merge import if_trusted
from qspe.store.runs import RunWriter
from qspe.store.tables import details
from qspe_core.pairs import Pair


class RunTables(dict[str, list[Row]]):
    def __init__(self, run: RunWriter, config: Config) -> None:
        always = [name for name, kind in details().items() if not kind.optional]
        super().__init__({name: [] for name in (*EXPERIMENTS, *always, "checks")})
        self._run, self._config = run, config

    def add(self, experiment: Experiment, attempt: Attempt, verdict: Verdict) -> None:
        name = experiment.name_of(self._config, attempt.pair)
        origin = self._run.origin(attempt.counts, self._config.limits.valid_hours)
        row = {
            each.name: getattr(record, each.name)
            for record in (
                name,
                attempt.result,
                attempt.readout,
                verdict,
                origin,
                *experiment.ages(origin, self._config),
            )
            if record
            for each in columns(type(record))
            if each.stored
        }
        self[experiment.name].append(if_trusted(row))
        self.add_details(experiment, attempt.pair, attempt.details, attempt.number)

    def add_details(
        self, experiment: Experiment, pair: Pair, found: Sequence[Detail], attempt: int = 0
    ) -> None:
        subject = Subject(experiment=experiment.name, pair=str(pair), attempt=attempt)
        for detail in found:
            self.setdefault(detail.table, []).append(subject.row() | detail.row())

    def add_retired(self, experiment: Experiment, pairs: Sequence[Pair]) -> None:
        names = (experiment.name_of(self._config, pair) for pair in pairs)
        self[experiment.name] += [name.row() | retirement().row() for name in names]

    def add_checks(self, checks: Sequence[Check]) -> None:
        self["checks"] += [check.row() for check in checks]
