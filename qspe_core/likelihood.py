"""The likelihood of a pair's counts, and the climb to its nearest maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core import parameters as p
from qspe_core.counts import Count, Setting, pool
from qspe_core.gates import Array
from qspe_core.model import Model

# Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
# smooth where an outcome is never seen.
_OFFSET = 0.5
_MAX_STEPS = 40
_LEAST_JITTER = 1e-6
JITTER_NODES = 7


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
    jitter_std: float = 0.0
    mirrored: bool = False

    @property
    def parameters(self) -> Array:
        return self.point[: p.SIZE]

    @property
    def reduced_chi2(self) -> float:
        return self.cost / self.degrees_of_freedom

    def predict(self, settings: Sequence[Setting], drift: Array | None = None) -> Array:
        """Probabilities [circuit, outcome]. Without `drift`, the phases are at their mean."""
        model, centre = Model(settings), np.zeros((len(settings), 3)) if drift is None else drift
        shifts, weights = _zeta_shifts(self.jitter_std, JITTER_NODES if self.jitter_std else 1)
        return np.tensordot(weights, [model(self.parameters, centre + s)[0] for s in shifts], 1)


def _zeta_shifts(std: float, count: int) -> tuple[Array, Array]:
    """Shifts of (ζ, χ, γ) and their weights, which average over a Gaussian ζ."""
    nodes, weights = hermegauss(count)
    return np.outer(nodes * std, [1, 0, 0]), weights / weights.sum()


class Slope(NamedTuple):
    """−2 log of the posterior, half of its descent, and half of its expected curvature."""

    cost: float
    score: Array
    information: Array


class Likelihood:
    """A point holds the model's parameters, and then those of two optional effects, near ±1.

    With `shapes` [count, shape], each of ζ, χ and γ drifts by a weighted sum of them. With
    `jitter_nodes`, ζ varies from shot to shot, and a last parameter is its variance times d².
    """

    def __init__(
        self, counts: Sequence[Count], shapes: Array | None = None, jitter_nodes: int = 0
    ) -> None:
        if shapes is None:
            settings, outcomes = pool(counts)
        else:
            settings = [count.setting for count in counts]
            outcomes = np.array([count.outcomes for count in counts], dtype=float)
        self._model, self._shapes, self._nodes = Model(settings), shapes, jitter_nodes
        self._depth = max(1, *(setting.depth for setting in settings))
        self._shots, self._seen = outcomes.sum(axis=1, keepdims=True), outcomes.ravel() + _OFFSET
        self._weights = slice(p.SIZE, p.SIZE + (0 if shapes is None else 3 * shapes.shape[1]))
        extra = self._weights.stop - p.SIZE + bool(jitter_nodes)
        mean, width = p.priors_for({setting.kind for setting in settings})
        self._mean = np.pad(mean, (0, extra))
        self._precision = np.pad(width**-2, (0, extra), constant_values=1)

    def extend(self, point: Array) -> Array:
        """The point, with none of the effects that it lacks."""
        return np.pad(point, (0, len(self._mean) - len(point)))

    def slope(self, point: Array) -> Slope:
        predict = self._with_jitter if self._nodes else self._predict
        probabilities, slopes = predict(point, self._drift(point))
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

    def climb(self, start: Array, tolerance: float = 0.5) -> Fit:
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

    def _drift(self, point: Array) -> Array | None:
        return None if self._shapes is None else self._shapes @ point[self._weights].reshape(-1, 3)

    def _predict(self, point: Array, drift: Array | None) -> tuple[Array, Array]:
        probabilities, slopes = self._model(point[: p.SIZE], drift)
        if self._shapes is not None:
            by_phase = slopes[..., p.GATE] @ p.phase_directions(point)
            by_weight = by_phase[..., None, :] * self._shapes[:, None, :, None]
            slopes = np.concatenate([slopes, by_weight.reshape(len(slopes), 4, -1)], axis=2)
        return probabilities, slopes

    def _with_jitter(self, point: Array, drift: Array | None) -> tuple[Array, Array]:
        jitter = max(point[-1], _LEAST_JITTER)
        centre = np.zeros((len(self._shots), 3)) if drift is None else drift
        shifts, weights = _zeta_shifts(np.sqrt(jitter) / self._depth, self._nodes)
        each = [self._predict(point, centre + shift) for shift in shifts]
        probabilities, slopes = (np.array(part) for part in zip(*each, strict=True))
        by_zeta = slopes[..., p.GATE] @ p.phase_directions(point)[:, 0]
        by_jitter = np.tensordot(weights * shifts[:, 0] / (2 * jitter), by_zeta, 1)
        # A negative variance goes on as a straight line, so that zero is no wall.
        mean = np.tensordot(weights, probabilities, 1) + (point[-1] - jitter) * by_jitter
        return mean, np.dstack([np.tensordot(weights, slopes, 1), by_jitter])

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
            jitter_std=np.sqrt(max(point[-1], 0)) / self._depth if self._nodes else 0.0,
        )
