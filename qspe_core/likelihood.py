"""The likelihood of a pair's counts, and the climb to its nearest maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count, pool
from qspe_core.gates import Array
from qspe_core.model import Model

# Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
# smooth where an outcome is never seen.
_OFFSET = 0.5
_MAX_STEPS = 40


@dataclass(frozen=True)
class Fit:
    """The best parameters, their covariance, and the misfit that is left.

    `drift` holds each count's shifts of ζ, χ and γ, if they moved. `mirrored` says that the
    opposite sign of the smaller amplitude fits about as well.
    """

    parameters: Array
    covariance: Array
    cost: float
    degrees_of_freedom: float
    drift: Array | None = None
    drift_spread: tuple[float, ...] = (0.0, 0.0, 0.0)
    mirrored: bool = False

    @property
    def reduced_chi2(self) -> float:
        return self.cost / self.degrees_of_freedom


class Slope(NamedTuple):
    """−2 log of the posterior, half of its descent, and half of its expected curvature."""

    cost: float
    score: Array
    information: Array


class Likelihood:
    """With `shapes` [count, shape], each phase drifts by a sum of them, with weights near ±1.

    Those weights follow the model's parameters in a point.
    """

    def __init__(self, counts: Sequence[Count], shapes: Array | None = None) -> None:
        if shapes is None:
            settings, outcomes = pool(counts)
        else:
            settings = [count.setting for count in counts]
            outcomes = np.array([count.outcomes for count in counts], dtype=float)
        self._model, self._shapes = Model(settings), shapes
        self._shots, self._seen = outcomes.sum(axis=1, keepdims=True), outcomes.ravel() + _OFFSET
        weights = 0 if shapes is None else 3 * shapes.shape[1]
        self._mean = np.pad(p.PRIOR_MEAN, (0, weights))
        self._precision = np.pad(p.PRIOR_WIDTH**-2, (0, weights), constant_values=1)

    def at_rest(self, parameters: Array) -> Array:
        """The point with these parameters and no drift."""
        return np.pad(parameters, (0, len(self._mean) - p.SIZE))

    def slope(self, point: Array) -> Slope:
        probabilities, slopes = self._model(point[: p.SIZE], self._drift(point))
        if self._shapes is not None:
            by_phase = slopes[..., p.GATE] @ p.phase_directions(point)
            by_weight = by_phase[..., None, :] * self._shapes[:, None, :, None]
            slopes = np.concatenate([slopes, by_weight.reshape(len(slopes), 4, -1)], axis=2)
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

    def climb(self, parameters: Array, tolerance: float = 0.05) -> Fit:
        """Fisher scoring, until a step would gain less than `tolerance` in χ²."""
        point, damping = self.at_rest(parameters), 0.0
        here = self.slope(point)
        for _ in range(_MAX_STEPS):
            damped = here.information + damping * np.diag(here.information.diagonal())
            step = np.linalg.solve(damped, here.score)
            if step @ here.score < tolerance:
                break
            with np.errstate(all="ignore"):  # A wild step may overflow; it is then refused.
                there = self.slope(point + step)
            if there.cost < here.cost:
                point, here, damping = point + step, there, damping / 10
            else:
                damping = max(10 * damping, 1e-4)
        return self._fit(point, here)

    def _drift(self, point: Array) -> Array | None:
        return None if self._shapes is None else self._shapes @ point[p.SIZE :].reshape(-1, 3)

    def _fit(self, point: Array, slope: Slope) -> Fit:
        covariance = np.linalg.inv(slope.information)
        fitted = len(point) - covariance.diagonal() @ self._precision
        drift, shares = self._drift(point), self._shots.ravel() / self._shots.sum()
        return Fit(
            parameters=point[: p.SIZE],
            covariance=covariance[: p.SIZE, : p.SIZE],
            cost=float(slope.cost),
            degrees_of_freedom=float(max(3 * len(self._shots) - fitted, 1)),
            drift=drift,
            drift_spread=(0.0,) * 3 if drift is None else tuple(np.sqrt(shares @ drift**2)),
        )
