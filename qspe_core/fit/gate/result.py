"""A fitted model, with the effects beyond a steady gate that the counts spoke for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qspe_core.fit.gate.misfit import Misfit
from qspe_core.fit.gate.swap.posterior import Peak
from qspe_core.fit.trust import Quality
from qspe_core.gates import Array, Measured
from qspe_core.model import parameters as p
from qspe_core.model.fitted import FittedModel
from qspe_core.model.jitter import KINDS, Jitter
from qspe_core.model.scatter import Scatter
from qspe_core.trains import Cycle

#: By the parameters' places.
Priors = Mapping[int, Measured]


class Effects(NamedTuple):
    """A point holds the model's parameters, and then those of the first two effects, near ±1.

    With `shapes` [count, shape], each of ζ, χ and γ drifts by a weighted sum of them. With
    `jitter_size`, the last parameters are the weights of a `Jitter` of that size. The parameters
    in `held` stay at zero, and `priors` replace the usual ones. A `rough` fit is only good enough
    to plan the next round.
    """

    shapes: Array | None = None
    jitter_size: float = 0.0
    misfit: Misfit | None = None
    held: tuple[int, ...] = ()
    rough: bool = False
    priors: Priors | None = None

    @property
    def drift_weights(self) -> slice:
        return slice(p.SIZE, p.SIZE + (0 if self.shapes is None else 3 * self.shapes.shape[1]))

    @property
    def scatter(self) -> Scatter:
        return self.misfit.scatter if self.misfit else Scatter()

    @property
    def size(self) -> int:
        return self.drift_weights.stop + KINDS * bool(self.jitter_size)


@dataclass(frozen=True)
class Fit:
    """The best point of a `Likelihood`, the parameters' covariance, and the χ² that is left.

    `drift` holds each count's shifts of ζ, χ and γ, if they moved. `mirrored` says that the
    opposite sign of the smaller amplitude fits about as well. `peak` and `unamplified` are the
    searches for the swap in unknown frames, in cycles with an ω and without. `unsettled` names the
    angles that the circuits leave open. `plain_zeta` is what to add to ζ for the unamplified swap,
    and the error that it then has. `by_slow_noise` is what to add to θ, and to its error, for
    dephasing that is slower than the model takes it to be.
    """

    point: Array
    covariance: Array
    cost: float
    degrees_of_freedom: float
    effects: Effects
    depth: int
    drift: Array | None = None
    drift_spread: tuple[float, ...] = (0.0, 0.0, 0.0)
    jitter: Jitter | None = None
    mirrored: bool = False
    peak: Peak | None = None
    unamplified: Peak | None = None
    plain_zeta: Measured | None = None
    by_slow_noise: Measured = Measured(0.0, 0.0)  # noqa: RUF009
    disagreement: float = 0.0
    circuit_error: float = 0.0
    unsettled: frozenset[str] = frozenset()
    #: Of a rough fit: the last round that it has seen.
    round: int | None = None

    @property
    def parameters(self) -> Array:
        return self.point[: p.SIZE]

    @property
    def reduced_chi2(self) -> float:
        return self.cost / self.degrees_of_freedom

    @property
    def excess_stds(self) -> float:
        """By how many of its standard deviations χ² is above its mean."""
        return (self.reduced_chi2 - 1) * (self.degrees_of_freedom / 2) ** 0.5

    @property
    def effects_here(self) -> Effects:
        """With the circuits weighed at this point."""
        misfit = self.effects.misfit
        return self.effects._replace(misfit=misfit and misfit._replace(point=self.point))

    def wanders(self, cycle: Cycle) -> bool:
        """Whether the swap's linear signal differs between circuits or calls, and is of no use."""
        return self.effects.misfit is not None and self.effects.misfit.wanders(cycle)

    @property
    def is_broken(self) -> bool:
        """Whether no one gate can have given these counts."""
        return bool(Quality.of(self).objection())

    @property
    def model(self) -> FittedModel:
        return FittedModel(self.parameters, self.drift, self.jitter, self.effects.scatter)
