"""What a fit expects of any circuit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core import parameters as p
from qspe_core.counts import Setting
from qspe_core.gates import Angles, Array
from qspe_core.likelihood import Fit
from qspe_core.model import Model


@dataclass(frozen=True)
class Prediction:
    """`depth` is that of the deepest fitted circuit, which sets the scale of the fit's jitter."""

    fit: Fit
    depth: int

    @property
    def angles(self) -> Angles:
        return p.to_angles(self.fit.parameters)

    def __call__(self, settings: Sequence[Setting], drift: Array | None = None) -> Array:
        """Probabilities [circuit, outcome]. Without `drift`, the phases are at their mean."""
        model, fit = Model(settings), self.fit
        weights_of_drift = 0 if fit.shapes is None else 3 * fit.shapes.shape[1]
        jitter = fit.point[p.SIZE + weights_of_drift :].sum()
        if jitter <= 0:
            return model(fit.parameters, drift)[0]
        # The fit found that ζ varies from shot to shot; without that, its residuals would be wrong.
        nodes, weights = hermegauss(7)
        centre = np.zeros((len(settings), 3)) if drift is None else drift
        shifts = np.outer(nodes * np.sqrt(jitter) / self.depth, [1, 0, 0])
        each = [model(fit.parameters, centre + shift)[0] for shift in shifts]
        return np.average(each, axis=0, weights=weights)
