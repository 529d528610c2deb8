"""A fitted model, with the effects beyond a steady gate that the counts spoke for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Setting
from qspe_core.gates import Array
from qspe_core.jitter import KINDS, SLOW, Jitter, slow_shifts
from qspe_core.misfit import Misfit
from qspe_core.model import Model
from qspe_core.peak import Peak

#: Parts of good counts differ by this many standard deviations in under one pair in a million.
MOST_DISAGREEMENT = 5.5
#: A real CZ's circuits miss by about 0.04. Beyond this, a wrong gate may fit as well.
MOST_CIRCUIT_ERROR = 0.06
_LEAST_SLOW_JITTER = 1e-12
_NODES = 7
#: A spread of a circuit's phase below this costs no contrast worth modelling.
_LEAST_BLUR = 0.04
#: Shifts of (ζ, χ, γ) in which ζ and γ are independent, each with a variance of 1 and no skew.
_CORNERS = [(zeta, 0, gamma) for zeta in (-1, 1) for gamma in (-1, 1)]


class Effects(NamedTuple):
    """A point holds the model's parameters, and then those of the first two effects, near ±1.

    With `shapes` [count, shape], each of ζ, χ and γ drifts by a weighted sum of them. With
    `jitter_size`, the last parameters are the weights of a `Jitter` of that size. The parameters
    in `held` stay at zero. A `rough` fit is only good enough to plan the next round.
    """

    shapes: Array | None = None
    jitter_size: float = 0.0
    misfit: Misfit | None = None
    held: tuple[int, ...] = ()
    rough: bool = False

    @property
    def drift_weights(self) -> slice:
        return slice(p.SIZE, p.SIZE + (0 if self.shapes is None else 3 * self.shapes.shape[1]))

    @property
    def size(self) -> int:
        return self.drift_weights.stop + KINDS * bool(self.jitter_size)


@dataclass(frozen=True)
class Fit:
    """The best point of a `Likelihood`, the parameters' covariance, and the χ² that is left.

    `drift` holds each count's shifts of ζ, χ and γ, if they moved. `mirrored` says that the
    opposite sign of the smaller amplitude fits about as well. `peak` and `aside` are the searches
    for the swap in unknown frames. `unsettled` names the angles that the circuits leave open.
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
    aside: Peak | None = None
    disagreement: float = 0.0
    circuit_error: float = 0.0
    unsettled: frozenset[str] = frozenset()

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

    @property
    def is_broken(self) -> bool:
        """Whether no one gate can have given these counts."""
        poor = self.reduced_chi2 > 1.5 and self.excess_stds > 5
        torn = self.disagreement > MOST_DISAGREEMENT
        return poor or torn or self.circuit_error > MOST_CIRCUIT_ERROR

    def predict(self, settings: Sequence[Setting], drift: Array | None = None) -> Array:
        """Probabilities [circuit, outcome]. Without `drift`, the phases are at their mean."""
        return averaged(Model(settings), self.parameters, drift, self.jitter, self.effects.misfit)[
            0
        ]


def averaged(
    model: Model,
    parameters: Array,
    drift: Array | None,
    jitter: Jitter | None,
    misfit: Misfit | None,
) -> tuple[Array, Array]:
    """The model's answer, averaged over jitter, or else over the phases' scatter between bursts.

    Jitter has a slow kind, which costs the same contrast.
    """
    if jitter:
        return _with_jitter(model, parameters, drift, jitter)
    spread = misfit.phase_spread(model.settings) if misfit else np.zeros(len(model.settings))
    if np.max(spread * [setting.depth for setting in model.settings]) < _LEAST_BLUR:
        return model(parameters, drift)
    centre = 0.0 if drift is None else drift
    each = [model(parameters, centre + np.outer(spread, corner)) for corner in _CORNERS]
    probabilities, slopes = (np.mean(part, axis=0) for part in zip(*each, strict=True))
    return probabilities, slopes


def _with_jitter(
    model: Model, parameters: Array, drift: Array | None, jitter: Jitter
) -> tuple[Array, Array]:
    """The model's answer, with slopes by the jitter's weights last."""
    centre = np.zeros((len(model.settings), 3)) if drift is None else drift
    amounts = jitter.units * jitter.weights
    slow = max(amounts[SLOW], _LEAST_SLOW_JITTER)
    shifts, weights = slow_shifts(slow, _NODES if slow > _LEAST_SLOW_JITTER else 2)
    each = [model(parameters, centre + shift, amounts[:SLOW]) for shift in shifts]
    probabilities, slopes = (np.array(part) for part in zip(*each, strict=True))
    by_zeta = slopes[..., p.GATE] @ p.phase_directions(parameters)[:, 0]
    by_slow = np.tensordot(weights * shifts[:, 0] / (2 * slow), by_zeta, 1)
    # A negative variance goes on as a straight line, so that zero is no wall.
    mean = np.tensordot(weights, probabilities, 1) + (amounts[SLOW] - slow) * by_slow
    slopes = np.dstack([np.tensordot(weights, slopes, 1), by_slow])
    slopes[..., p.SIZE :] *= jitter.units
    return mean, slopes
