"""The likelihood of a pair's counts, and the climb to its nearest maximum.

`docs/method.md` writes it down.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count, distinct
from qspe_core.fit.gate import misfit
from qspe_core.fit.gate.merging import Merging
from qspe_core.fit.gate.misfit import OFFSET, Weights
from qspe_core.fit.gate.residuals import Residuals
from qspe_core.fit.gate.result import Effects, Fit
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.drift import by_weights
from qspe_core.model.fitted import FittedModel
from qspe_core.model.forward import Model
from qspe_core.model.gate import phase_directions
from qspe_core.model.jitter import FAST_KINDS, KINDS, Jitter

_MAX_STEPS = 30
#: A share of χ² that is not worth another step, if the fit is that poor.
_NEGLIGIBLE = 1e-3
#: What that last step may gain in χ². A rough one may move the chances by about 0.015.
_FINE, _ROUGH, _ROUGH_PER_SHOT = 1.0, 30, 1e-3
_NO_EFFECTS = Effects()


class Slope(NamedTuple):
    """−2 log of the posterior, half of its descent, and half of its expected curvature."""

    cost: float
    score: Array
    information: Array


class Likelihood:
    """Multinomial; or with a misfit Gaussian, with the weights of the misfit's point."""

    def __init__(self, counts: Sequence[Count], effects: Effects = _NO_EFFECTS) -> None:
        self.counts, self.effects = counts, effects
        self._settings = [count.train for count in counts]
        self._distinct, self._places = distinct(self._settings)
        self._depth = max(1, *(setting.depth for setting in self._distinct))
        self._merged = Merging(self._settings)
        self._seen = self._merged(np.array([count.outcomes for count in counts], dtype=float))
        self._shots = self._seen.sum(axis=1, keepdims=True)
        mean, width = p.priors_for(self._distinct)
        for index, prior in (effects.priors or {}).items():
            mean[index], width[index] = prior
        if effects.misfit:
            width = effects.misfit.prior_widths(width, self._depth)
        width[list(effects.held)] = p.HELD
        self._mean = np.pad(mean, (0, effects.size - p.SIZE))
        self._precision = np.pad(width**-2, (0, effects.size - p.SIZE), constant_values=1)
        self._centred = ~np.isin(np.arange(effects.size), p.CIRCULAR) | (self._precision > 1)
        self._latest: tuple[bytes, tuple[Array, Array]] | None = None

    def extend(self, point: Array) -> Array:
        """The point, with none of the effects that it lacks."""
        return np.pad(point, (0, len(self._mean) - len(point)))

    def slope(self, point: Array) -> Slope:
        weights = self._frozen_weights
        expected, slopes = self._expect(point)
        residuals = self._seen - expected
        if weights:
            weighed = weights(np.dstack([residuals, slopes]))
            left, weighed = weighed[..., 0], weighed[..., 1:]
            cost = np.sum(residuals * left)
        else:
            seen, floored = self._seen + OFFSET, np.maximum(expected + OFFSET, OFFSET / 2)
            left, weighed = residuals / floored, slopes / floored[..., None]
            # Below the floor the deviance goes on as a parabola, which leads a fit back.
            below = expected + OFFSET - floored
            cost = 2 * np.sum(seen * np.log(seen / floored) - seen + floored)
            cost += np.sum(2 * (1 - seen / floored) * below + below**2 / floored)
        slopes, weighed = (part.reshape(-1, len(point)) for part in (slopes, weighed))
        pull = self._pull(point)
        return Slope(
            cost=cost - pull @ (point - self._mean),
            score=left.ravel() @ slopes + pull,
            information=slopes.T @ weighed + np.diag(self._precision),
        )

    def climb(self, start: Array) -> Fit:
        """Fisher scoring, with a last, unchecked step that is small enough to be linear."""
        # Without Ramsey circuits the maximum lies on a bent ridge, where a step is less linear.
        tolerance = _FINE if any(s.kind == "ramsey" for s in self._distinct) else _FINE / 20
        if self.effects.rough:
            tolerance = max(_ROUGH, _ROUGH_PER_SHOT * self._shots.sum())
        point, damping = self.extend(start), 0.0
        here = self.slope(point)
        for _ in range(_MAX_STEPS):
            damped = here.information + damping * np.diag(here.information.diagonal())
            step = np.linalg.solve(damped, here.score)
            if (excess := abs(step[p.STEPS]) * self._depth).max() > 1:
                # The step of a faint swap is barely known, and its effect is far from linear.
                stiffness = np.maximum(excess - 1, 0) / np.linalg.inv(damped).diagonal()[p.STEPS]
                damped[p.STEPS, p.STEPS] += stiffness
                step = np.linalg.solve(damped, here.score)
            if (gain := step @ here.score) < max(tolerance, _NEGLIGIBLE * here.cost):
                if self._latest and self._latest[0] == point.tobytes():
                    expected, slopes = self._latest[1]
                    self._latest = (point + step).tobytes(), (expected + slopes @ step, slopes)
                return self._fit(point + step, here._replace(cost=here.cost - gain))
            with np.errstate(all="ignore"):  # A wild step may overflow; it is then refused.
                there = self.slope(point + step)
            if there.cost < here.cost:
                point, here, damping = point + step, there, damping / 5
            else:
                damping = max(10 * damping, 1e-3)
        return self._fit(point, here)

    def residuals(self, point: Array) -> Residuals:
        """With the weights at this point."""
        point = self.extend(point)
        expected, slopes = self._expect(point)
        values = (self._seen - expected)[..., None]
        weights = self._weights_at(point)
        return Residuals(self.counts, values, slopes, weights, self._precision, self._pull(point))

    def by_jitter(self, point: Array) -> Array:
        """The slopes of the expected counts by the weights of a `Jitter` of size 1."""
        parameters, model, nudge = point[: p.SIZE], self._steady_model, 1e-5
        here = model(parameters, None, np.zeros(FAST_KINDS))[1]
        there = model(parameters, np.tile([nudge, 0, 0], (len(here), 1)))[1]
        # A variance of ζ adds half of the second derivative.
        slow = (there - here[..., : p.SIZE])[..., p.GATE] @ phase_directions(point)[:, 0]
        slopes = np.dstack([here[..., p.SIZE :], slow / (2 * nudge)])
        units = Jitter(1, self._depth, np.zeros(KINDS)).units
        return self._shots[..., None] * self._merged(slopes[self._places]) * units

    @cached_property
    def _frozen_weights(self) -> Weights | None:
        found = self.effects.misfit
        return self._weights_at(self.extend(found.point)) if found else None

    def _weights_at(self, point: Array) -> Weights:
        (expected, slopes), shots = self._expect(point), self._shots[..., None]
        moves = misfit.effects(self._settings, point, expected / self._shots, slopes / shots)
        found = self.effects.misfit
        variances = found.variances if found else np.zeros(misfit.KINDS)
        moves = [shots * self._merged(move) for move in moves]
        return Weights(self._places, misfit.calls(self.counts), expected, moves, variances)

    def _pull(self, point: Array) -> Array:
        return (self._mean - point) * self._precision * self._centred

    @cached_property
    def _steady_model(self) -> Model:
        return Model(self._distinct)

    @cached_property
    def _drifting_model(self) -> Model:
        return Model(self._settings)

    def _drift(self, point: Array) -> Array | None:
        shapes = self.effects.shapes
        return None if shapes is None else shapes @ point[self.effects.drift_weights].reshape(-1, 3)

    def _jitter(self, point: Array) -> Jitter | None:
        size = self.effects.jitter_size
        return Jitter(size, self._depth, point[-KINDS:]) if size else None

    def _expect(self, point: Array) -> tuple[Array, Array]:
        """The expected counts, and their slopes."""
        if self._latest is None or self._latest[0] != point.tobytes():
            chances, slopes = map(self._merged, self._predict(point))
            self._latest = point.tobytes(), (self._shots * chances, self._shots[..., None] * slopes)
        return self._latest[1]

    def _predict(self, point: Array) -> tuple[Array, Array]:
        drift = self._drift(point)
        fitted = FittedModel(point[: p.SIZE], drift, self._jitter(point), self.effects.scatter)
        if drift is not None and drift.any():
            chances, slopes = fitted.evaluate(self._drifting_model, drift)
        else:  # Where nothing has drifted, a circuit's bursts are all alike.
            answer = fitted.evaluate(self._steady_model, None)
            chances, slopes = (part[self._places] for part in answer)
        if (shapes := self.effects.shapes) is not None:
            own, by_jitter = np.dsplit(slopes, [p.SIZE])
            slopes = np.dstack([own, by_weights(slopes, point, shapes), by_jitter])
        return chances, slopes

    def _fit(self, point: Array, slope: Slope) -> Fit:
        covariance = np.linalg.inv(slope.information)
        fitted = len(point) - covariance.diagonal() @ self._precision
        drift, shares = self._drift(point), self._shots.ravel() / self._shots.sum()
        return Fit(
            point=point,
            covariance=covariance[: p.SIZE, : p.SIZE],
            cost=float(slope.cost),
            degrees_of_freedom=float(max(self._merged.degrees_of_freedom - fitted, 1)),
            effects=self.effects,
            depth=self._depth,
            drift=drift,
            drift_spread=(0.0,) * 3 if drift is None else tuple(np.sqrt(shares @ drift**2)),
            jitter=self._jitter(point),
        )
