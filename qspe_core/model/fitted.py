"""All that a fit found which it takes to predict circuits, and that is stored with a run."""

from collections.abc import Sequence
from typing import NamedTuple

from qspe_core.gates import Array
from qspe_core.model.forward import Model
from qspe_core.model.jitter import Jitter
from qspe_core.model.scatter import Scatter
from qspe_core.trains import Train


class FittedModel(NamedTuple):
    """`drift` holds the shifts of ζ, χ and γ in each of the fitted counts, if they moved."""

    parameters: Array
    drift: Array | None = None
    jitter: Jitter | None = None
    scatter: Scatter = Scatter()

    def evaluate(self, model: Model, drift: Array | None) -> tuple[Array, Array]:
        """The model's answer, averaged. Jitter has a slow kind, which stands in for scatter."""
        return (self.jitter or self.scatter).averaged(model, self.parameters, drift)

    def predict(self, settings: Sequence[Train], drift: Array | None = None) -> Array:
        """Probabilities [circuit, outcome]. Without `drift`, the phases are at their mean."""
        return self.evaluate(Model(settings, with_slopes=bool(self.jitter)), drift)[0]
