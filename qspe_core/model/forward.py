"""The fast form of `reference`: many circuits' probabilities at once, with their derivatives."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qspe_core.gates import Array
from qspe_core.model import channels
from qspe_core.model import parameters as p
from qspe_core.model.gate import has_survival, steady, survival
from qspe_core.model.jitter import FAST_KINDS
from qspe_core.model.survival import Runs, by_own_parameters
from qspe_core.model.train import TrainTape
from qspe_core.trains import Cycle, Train

_TRUE, _SEEN = np.nonzero(p.OFF_DIAGONAL)
_MISREAD = (np.eye(4)[_SEEN] - np.eye(4)[_TRUE]).T


class Model:
    """Predicts a fixed list of circuits, for any parameters. Unwanted slopes are left at zero."""

    def __init__(self, settings: Sequence[Train], with_slopes: bool = True) -> None:
        self.settings, self._with_slopes = settings, with_slopes
        self._groups: dict[tuple[Cycle, int], list[int]] = defaultdict(list)
        order = sorted(range(len(settings)), key=lambda index: -settings[index].depth)
        for index in order:
            setting = settings[index]
            if not (setting.depth or setting.second):  # With no gate, any train can take it.
                setting = settings[order[0]]
            self._groups[setting.cycle, setting.lead].append(index)
        self._trains: dict[tuple, tuple[TrainTape, Runs]] = {}

    def __call__(
        self, parameters: Array, drift: Array | None = None, jitter: Array | None = None
    ) -> tuple[Array, Array]:
        """Probabilities [circuit, outcome], and their slopes [circuit, outcome, parameter].

        `drift` gives each circuit its own shifts of ζ, χ and γ. `jitter` holds the rates of
        `FastJitter`, whose slopes then come last.
        """
        size, confusion = p.SIZE + FAST_KINDS * (jitter is not None), p.to_confusion(parameters)
        count, whole, varies = len(self.settings), steady(parameters), has_survival(parameters)
        populations, slopes = np.zeros((count, 4)), np.zeros((count, size, 4))
        by_survival = np.zeros((2, count, 4))
        for (cycle, lead), rows in self._groups.items():
            train, runs = self._train(cycle, lead, varies and not cycle.shared)
            share = survival(parameters, cycle)
            tape = train(
                whole, None if drift is None else drift[rows][runs.circuits], jitter, share
            )
            each = tape.states @ channels.POPULATIONS
            weights = runs.constants + share * runs.by_survival
            populations[rows] = runs.summed(weights, each)
            if self._with_slopes or varies:
                slopes[rows] = runs.summed(
                    weights, tape.slopes(channels.POPULATIONS @ confusion, size)
                )
                by_weights = runs.summed(runs.by_survival, each) @ confusion
                by_survival[int(cycle.is_unamplified), rows] = (
                    by_weights + slopes[rows, p.SWAP_SQUARE]
                )
        slopes[:, p.CONFUSION] = populations[:, _TRUE, None] * _MISREAD.T
        found = populations @ confusion, slopes.swapaxes(1, 2)
        return by_own_parameters(parameters, *found, by_survival) if varies else found

    def _train(self, cycle: Cycle, lead: int, varies: bool) -> tuple[TrainTape, Runs]:
        if (key := (cycle, lead, varies)) not in self._trains:
            own = [self.settings[row] for row in self._groups[cycle, lead]]
            runs = Runs.of(own, varies)
            self._trains[key] = TrainTape([own[place] for place in runs.circuits], runs), runs
        return self._trains[key]
