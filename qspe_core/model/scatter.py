"""Scatter: slow noise gives each burst of shots its own ζ and γ, which costs contrast on average.

Its variances are among those that `fit.misfit` finds.
"""

from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array
from qspe_core.model.forward import Model
from qspe_core.preparation import RAMSEY_PREPS

#: A spread of a circuit's phase below this costs no contrast worth modelling.
_LEAST_BLUR = 0.04
#: Below this one, two shifts do as well as four.
_SLIGHT_BLUR, _SIDES = 0.45, [(-1, 0, 0), (1, 0, 0)]
#: Shifts of (ζ, χ, γ) in which ζ and γ are independent, each with a variance of 1 and no skew.
_CORNERS = [(zeta, 0, gamma) for zeta in (-1, 1) for gamma in (-1, 1)]


class Scatter(NamedTuple):
    """The standard deviation of ζ, and of γ, in a plain cycle and in any other."""

    plain: float = 0.0
    other: float = 0.0

    def averaged(self, model: Model, parameters: Array, drift: Array | None) -> tuple[Array, Array]:
        """The model's answer, averaged over the bursts."""
        spread = np.array([self.plain if s.cycle.is_plain else self.other for s in model.settings])
        blur = np.max(spread * [setting.depth for setting in model.settings])
        if blur < _LEAST_BLUR:
            return model(parameters, drift)
        centre, corners = 0.0 if drift is None else drift, _CORNERS
        if blur < _SLIGHT_BLUR and all(
            s.kind != "ramsey" or s.prep in RAMSEY_PREPS for s in model.settings
        ):
            # One qubit on the equator feels ζ and γ alike, and one excitation feels only ζ.
            spread, corners = (
                spread * [1 + (s.kind == "ramsey") * (2**0.5 - 1) for s in model.settings],
                _SIDES,
            )
        each = [model(parameters, centre + np.outer(spread, corner)) for corner in corners]
        probabilities, slopes = (np.mean(part, axis=0) for part in zip(*each, strict=True))
        return probabilities, slopes
