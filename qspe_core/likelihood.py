"""The likelihood of a pair's counts, and the climb to its nearest maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count, Setting, distinct, pool
from qspe_core.gates import Array
from qspe_core.jitter import KINDS, SLOW, Jitter, slow_shifts
from qspe_core.model import Model

# Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
# smooth where an outcome is never seen.
_OFFSET = 0.5
_MAX_STEPS = 40
_LEAST_SLOW_JITTER = 1e-12
_NODES = 7


@dataclass(frozen=True)
class Fit:
    """The best point of a `Likelihood`, the parameters' covariance, and the misfit that is left.

    `drift` holds each count's shifts of ζ, χ and γ, if they moved. `mirrored` says that the
    opposite sign of the smaller amplitude fits about as well.
    """

    point: Array
    covariance: Array
    cost: float
    degrees_of_freedom: float
    shapes: Array | None = None
    drift: Array | None = None
    drift_spread: tuple[float, ...] = (0.0, 0.0, 0.0)
    jitter: Jitter | None = None
    mirrored: bool = False

    @property
    def parameters(self) -> Array:
        return self.point[: p.SIZE]

    @property
    def reduced_chi2(self) -> float:
        return self.cost / self.degrees_of_freedom

    @property
    def misfit_stds(self) -> float:
        """By how many of its standard deviations χ² is above its mean."""
        return (self.reduced_chi2 - 1) * (self.degrees_of_freedom / 2) ** 0.5

    def predict(self, settings: Sequence[Setting], drift: Array | None = None) -> Array:
        """Probabilities [circuit, outcome]. Without `drift`, the phases are at their mean."""
        model, centre = Model(settings), np.zeros((len(settings), 3)) if drift is None else drift
        if self.jitter is None:
            return model(self.parameters, centre)[0]
        return _with_jitter(model, self.parameters, centre, self.jitter)[0]


def _with_jitter(
    model: Model, parameters: Array, drift: Array, jitter: Jitter
) -> tuple[Array, Array]:
    """The model's answer, with slopes by the jitter's weights last."""
    amounts = jitter.units * jitter.weights
    slow = max(amounts[SLOW], _LEAST_SLOW_JITTER)
    shifts, weights = slow_shifts(slow, _NODES if slow > _LEAST_SLOW_JITTER else 2)
    each = [model(parameters, drift + shift, amounts[:SLOW]) for shift in shifts]
    probabilities, slopes = (np.array(part) for part in zip(*each, strict=True))
    by_zeta = slopes[..., p.GATE] @ p.phase_directions(parameters)[:, 0]
    by_slow = np.tensordot(weights * shifts[:, 0] / (2 * slow), by_zeta, 1)
    # A negative variance goes on as a straight line, so that zero is no wall.
    mean = np.tensordot(weights, probabilities, 1) + (amounts[SLOW] - slow) * by_slow
    slopes = np.dstack([np.tensordot(weights, slopes, 1), by_slow])
    slopes[..., p.SIZE :] *= jitter.units
    return mean, slopes


class Slope(NamedTuple):
    """−2 log of the posterior, half of its descent, and half of its expected curvature."""

    cost: float
    score: Array
    information: Array


class Likelihood:
    """A point holds the model's parameters, and then those of two optional effects, near ±1.

    With `shapes` [count, shape], each of ζ, χ and γ drifts by a weighted sum of them. With
    `jitter_size`, the last parameters are the weights of a `Jitter` of that size.
    """

    def __init__(
        self, counts: Sequence[Count], shapes: Array | None = None, jitter_size: float = 0.0
    ) -> None:
        if shapes is None:
            settings, outcomes = pool(counts)
        else:
            settings = [count.setting for count in counts]
            outcomes = np.array([count.outcomes for count in counts], dtype=float)
        self._settings, self._shapes, self._jitter_size = settings, shapes, jitter_size
        self._depth = max(1, *(setting.depth for setting in settings))
        self._shots, self._seen = outcomes.sum(axis=1, keepdims=True), outcomes.ravel() + _OFFSET
        self._weights = slice(p.SIZE, p.SIZE + (0 if shapes is None else 3 * shapes.shape[1]))
        extra = self._weights.stop - p.SIZE + KINDS * bool(jitter_size)
        mean, width = p.priors_for({setting.kind for setting in settings})
        self._mean = np.pad(mean, (0, extra))
        self._precision = np.pad(width**-2, (0, extra), constant_values=1)

    def extend(self, point: Array) -> Array:
        """The point, with none of the effects that it lacks."""
        return np.pad(point, (0, len(self._mean) - len(point)))

    def slope(self, point: Array) -> Slope:
        probabilities, slopes = self._predict(point)
        seen, expected = self._seen, (self._shots * probabilities).ravel() + _OFFSET
        # Below the floor the deviance goes on as a parabola, which leads a fit back.
        floored = np.maximum(expected, _OFFSET / 2)
        below = expected - floored
        deviance = 2 * np.sum(seen * np.log(seen / floored) - seen + floored)
        deviance += np.sum(2 * (1 - seen / floored) * below + below**2 / floored)
        slopes = (self._shots[..., None] * slopes).reshape(len(seen), -1)
        pull = (point - self._mean) * self._precision
        return Slope(
            cost=deviance + pull @ (point - self._mean),
            score=((seen - expected) / floored) @ slopes - pull,
            information=slopes.T @ (slopes / floored[:, None]) + np.diag(self._precision),
        )

    def climb(self, start: Array, tolerance: float = 0.05) -> Fit:
        """Fisher scoring, with a last, unchecked step that gains less than `tolerance` in χ²."""
        point, damping = self.extend(start), 0.0
        here = self.slope(point)
        for _ in range(_MAX_STEPS):
            damped = here.information + damping * np.diag(here.information.diagonal())
            step = np.linalg.solve(damped, here.score)
            if (gain := step @ here.score) < tolerance:
                return self._fit(point + step, here._replace(cost=here.cost - gain))
            with np.errstate(all="ignore"):  # A wild step may overflow; it is then refused.
                there = self.slope(point + step)
            if there.cost < here.cost:
                point, here, damping = point + step, there, damping / 10
            else:
                damping = max(10 * damping, 1e-4)
        return self._fit(point, here)

    def influences(self, point: Array) -> Array:
        """How far each circuit's residuals move the best point, as rows.

        A fit absorbs a part of them, which is put back; so under the model, the rows' squares add
        up to the covariance.
        """
        probabilities, slopes = self._predict(point)
        expected = np.maximum(self._shots * probabilities + _OFFSET, _OFFSET / 2)
        factors = slopes * (self._shots / np.sqrt(expected))[..., None]
        residuals = (self._seen.reshape(-1, 4) - expected) / np.sqrt(expected)
        flat = factors.reshape(-1, len(point))
        responses = factors @ np.linalg.inv(flat.T @ flat + np.diag(self._precision))
        absorbed, axes = np.linalg.eigh(responses @ factors.swapaxes(1, 2))
        whole = residuals[:, None] @ axes / np.sqrt(np.maximum(1 - absorbed, 0.01))[:, None]
        return (whole @ axes.swapaxes(1, 2) @ responses)[:, 0]

    @cached_property
    def _model(self) -> Model:
        return Model(self._settings)

    def _drift(self, point: Array) -> Array | None:
        return None if self._shapes is None else self._shapes @ point[self._weights].reshape(-1, 3)

    def _jitter(self, point: Array) -> Jitter | None:
        size = self._jitter_size
        return Jitter(size, self._depth, point[-KINDS:]) if size else None

    def _predict(self, point: Array) -> tuple[Array, Array]:
        parameters, drift, jitter = point[: p.SIZE], self._drift(point), self._jitter(point)
        if jitter is None and drift is not None and not drift.any():
            # Where nothing has drifted yet, a circuit's repeats are all alike.
            settings, places = distinct(self._settings)
            probabilities, slopes = (part[places] for part in Model(settings)(parameters))
        elif jitter is None:
            probabilities, slopes = self._model(parameters, drift)
        else:
            centre = np.zeros((len(self._shots), 3)) if drift is None else drift
            probabilities, slopes = _with_jitter(self._model, parameters, centre, jitter)
        if self._shapes is not None:
            by_phase = slopes[..., p.GATE] @ p.phase_directions(point)
            by_weight = by_phase[..., None, :] * self._shapes[:, None, :, None]
            own, by_jitter = np.dsplit(slopes, [p.SIZE])
            slopes = np.dstack([own, by_weight.reshape(len(slopes), 4, -1), by_jitter])
        return probabilities, slopes

    def _fit(self, point: Array, slope: Slope) -> Fit:
        covariance = np.linalg.inv(slope.information)
        fitted = len(point) - covariance.diagonal() @ self._precision
        drift, shares = self._drift(point), self._shots.ravel() / self._shots.sum()
        return Fit(
            point=point,
            covariance=covariance[: p.SIZE, : p.SIZE],
            cost=float(slope.cost),
            degrees_of_freedom=float(max(3 * len(self._shots) - fitted, 1)),
            shapes=self._shapes,
            drift=drift,
            drift_spread=(0.0,) * 3 if drift is None else tuple(np.sqrt(shares @ drift**2)),
            jitter=self._jitter(point),
        )
