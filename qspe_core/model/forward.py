"""The fast form of `reference`: many circuits' probabilities at once, with their derivatives."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Setting
from qspe_core.gates import Array
from qspe_core.model import channels
from qspe_core.model import parameters as p
from qspe_core.model.jitter import FAST_KINDS
from qspe_core.model.train import Train

_TRUE, _SEEN = np.nonzero(p.OFF_DIAGONAL)
_MISREAD = (np.eye(4)[_SEEN] - np.eye(4)[_TRUE]).T


class Model:
    """Predicts a fixed list of circuits, for any parameters. Unwanted slopes are left at zero."""

    def __init__(self, settings: Sequence[Setting], with_slopes: bool = True) -> None:
        self.settings, self._with_slopes, groups = settings, with_slopes, defaultdict(list)
        order = sorted(range(len(settings)), key=lambda index: -settings[index].depth)
        for index in order:
            setting = settings[index]
            if not (setting.depth or setting.second):  # With no gate, any train can take it.
                setting = settings[order[0]]
            groups[setting.cycle, setting.lead].append(index)
        self._trains = [(rows, Train([settings[row] for row in rows])) for rows in groups.values()]

    def __call__(
        self, parameters: Array, drift: Array | None = None, jitter: Array | None = None
    ) -> tuple[Array, Array]:
        """Probabilities [circuit, outcome], and their slopes [circuit, outcome, parameter].

        `drift` gives each circuit its own shifts of ζ, χ and γ. `jitter` holds the rates of
        `FastJitter`, whose slopes then come last.
        """
        size, confusion = p.SIZE + FAST_KINDS * (jitter is not None), p.to_confusion(parameters)
        populations, slopes = (
            np.zeros((len(self.settings), 4)),
            np.zeros((len(self.settings), size, 4)),
        )
        for rows, train in self._trains:
            tape = train(parameters, None if drift is None else drift[rows], jitter)
            populations[rows] = tape.states @ channels.POPULATIONS
            if self._with_slopes:
                slopes[rows] = tape.slopes(channels.POPULATIONS @ confusion, size)
        slopes[:, p.CONFUSION] = populations[:, _TRUE, None] * _MISREAD.T
        return populations @ confusion, slopes.swapaxes(1, 2)
