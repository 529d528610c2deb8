"""One layer's pairs, tuned together: each trial is one short sweep of them all."""

from collections.abc import Mapping
from dataclasses import dataclass

from qspe.backends.device import Device
from qspe.backends.knobs import Knobs
from qspe.backends.link import Link
from qspe.experiments import Experiment
from qspe.experiments.gates import Gates
from qspe.flows.measuring import Measurement
from qspe.flows.steps import Steps
from qspe.retuning import Budget, Retuning, Values
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Verdict
from qspe.selection import Selection
from qspe_core.pairs import Pair

Judged = list[tuple[Values, Attempt, Verdict]]


class Trials(Gates):
    """Their counts are stored apart, since each is of another pulse."""

    name = "trials"

    @property
    def table(self) -> str:
        return "gates"


@dataclass(frozen=True)
class Bench:
    steps: Steps
    device: Device
    link: Link
    knobs: Knobs

    def tune(self, layer: Mapping[Pair, Retuning], total: int) -> list[Attempt]:
        """The full measurements of the pairs that have gained, which keep their new values."""
        budget = Budget.of(self.steps.config)
        for number in range(budget.trials):
            if wanted := {pair: found for pair, own in layer.items() if (found := own.ask())}:
                config = budget.trial if number else budget.first
                for each in self._measured(wanted, Trials(), config, number):
                    layer[each[1].pair].tell(*each)
            self.steps.progress("Retuning", len(layer), total * (budget.trials + 1))
        wanted = {pair: found for pair, own in layer.items() if (found := own.proposal())}
        finals = self._measured(wanted, Gates(), budget.final, 0) if wanted else []
        for each in finals:
            layer[each[1].pair].conclude(*each)
        self.knobs.turn(
            {pair: self.knobs.old[pair] for pair, own in layer.items() if own.objection}
        )
        self.steps.progress("Retuning", len(layer), total * (budget.trials + 1))
        return [attempt for _, attempt, _ in finals if not layer[attempt.pair].objection]

    def _measured(
        self, wanted: Mapping[Pair, Values], experiment: Experiment, config: Config, number: int
    ) -> Judged:
        values, steps, pairs = self.knobs.turn(wanted), self.steps.quietly_with(config), [*wanted]
        measurement = Measurement(steps, experiment, self.device, self.link)
        attempts = steps.examine(experiment, measurement.layers(pairs, number, "Measuring"))
        name = f"validate-{experiment.name}-{number}"
        verdicts = steps.validate(name, Selection(experiment, pairs), attempts).verdicts
        return [(values[a.pair], a, v) for a, v in zip(attempts, verdicts, strict=True)]
