"""What a fit leaves over, and what that says of effects that it lacks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import chdtrc, ndtri

from qspe_core.counts import Count
from qspe_core.fit.misfit import ANY_BURST, KINDS, Weights
from qspe_core.gates import Array
from qspe_core.model import parameters as p

#: The most that is put down to misfit: for the phases in radians a circuit, else as in `effects`.
#: More than this is left in χ², since no good chip shows it.
_MOST = np.array([0.6, 0.6, 0.6, 0.25, 0.09, 0.15, 0.06, 0.12])
_MISFIT_STDS = 2.5
_MAX_STEPS = 15


def _flat(columns: Array) -> Array:
    return columns.reshape(-1, columns.shape[-1])


@dataclass(frozen=True)
class Residuals:
    """A linear problem: seen minus expected [count, outcome, 1], and the latter's slopes.

    `precision` and `pull` are the priors' curvature and descent.
    """

    counts: Sequence[Count]
    values: Array
    slopes: Array
    weights: Weights
    precision: Array
    pull: Array

    def without(self, parameters: list[int]) -> "Residuals":
        """With these parameters held."""
        free = np.delete(np.arange(len(self.pull)), parameters)
        slopes, precision, pull = self.slopes[..., free], self.precision[free], self.pull[free]
        return replace(self, slopes=slopes, precision=precision, pull=pull)

    @cached_property
    def _weighed_slopes(self) -> Array:
        return self.weights(self.slopes)

    @cached_property
    def _covariance(self) -> Array:
        information = _flat(self.slopes).T @ _flat(self._weighed_slopes)
        return np.linalg.inv(information + np.diag(self.precision))

    @cached_property
    def left(self) -> Array:
        """The weighed residuals, once the parameters have taken what they can."""
        step = self._covariance @ (self.values.ravel() @ _flat(self._weighed_slopes) + self.pull)
        return self.weights(self.values) - self._weighed_slopes @ step[:, None]

    def test(self, columns: Array) -> tuple[Array, Array]:
        """The score and information of further parameters, less what the others can mimic.

        `columns` are [count, outcome, group, parameter], and each group is tested by itself.
        """
        groups = _flat(columns.reshape(*columns.shape[:2], -1))
        weighed = self.weights(groups.reshape(len(columns), 4, -1))
        shape = -1, *columns.shape[2:]
        shared = _flat(self._weighed_slopes).T @ groups
        pairs = (groups, weighed), (shared, self._covariance @ shared)
        whole, mimic = (
            left.reshape(shape).transpose(1, 2, 0) @ right.reshape(shape).transpose(1, 0, 2)
            for left, right in pairs
        )
        return (self.left.ravel() @ groups).reshape(columns.shape[2:]), whole - mimic

    def misfit(self) -> Array:
        """The variances of the circuits' own errors, or zeros if shots explain the residuals.

        This is restricted maximum likelihood by average information (Gilmour, Thompson and
        Cullis, 1995), within bounds.
        """
        deepest = max(1, *(count.setting.depth for count in self.counts))
        most = (_MOST / np.where(np.arange(KINDS) < ANY_BURST, deepest, 1)) ** 2
        score, information = self._with_variances(np.zeros(KINDS))._misfit_slope()
        if np.all(score <= _MISFIT_STDS * np.sqrt(abs(information.diagonal()))):
            return np.zeros(KINDS)
        variances = np.minimum(self.weights.variances, most)
        for _ in range(_MAX_STEPS):
            score, information = self._with_variances(variances)._misfit_slope()
            unit = (abs(information.diagonal()) + most**-2) ** -0.5
            root = np.linalg.cholesky(information * np.outer(unit, unit) + 1e-3 * np.eye(KINDS))
            # A fall to zero in one step is often an overshoot.
            bounds = -0.9 * variances / unit, (most - variances) / unit + 1e-12
            step = lsq_linear(root.T, np.linalg.solve(root, score * unit), bounds, "bvls").x * unit
            variances = np.maximum(variances + step, 0)
            if step @ score < 0.05:
                break
        return variances

    def disagreement(self) -> float:
        """By how many standard deviations the angles of one part are from those of the rest."""
        parts = np.array(list(_parts(self.counts)), dtype=float).T
        if not parts.size:
            return 0.0
        columns = parts[:, None, :, None] * self.slopes[:, :, None, p.GATE]
        scores, information = self.test(columns)
        strengths, axes = np.linalg.eigh(information)
        telling = strengths > 10  # A direction that is known to 0.3 rad.
        squares = (scores[:, None] @ axes)[:, 0] ** 2 / np.maximum(strengths, 1)
        chances = chdtrc(np.maximum(telling.sum(axis=1), 1), np.sum(squares * telling, axis=1))
        return max(float(-ndtri(max(chances.min(), 1e-300))), 0.0)

    def _with_variances(self, variances: Array) -> "Residuals":
        if np.array_equal(variances, self.weights.variances):
            return self
        return replace(self, weights=self.weights.with_variances(variances))

    def _misfit_slope(self) -> tuple[Array, Array]:
        weights, scores, moves = self.weights, [], []
        for kind in range(KINDS):
            pulls = weights.pulls(kind, self.left)
            shared = _flat(weights.pulls(kind, self._weighed_slopes))
            expected = weights.trace(kind) - np.sum(shared * (shared @ self._covariance))
            scores.append(np.sum(pulls**2) - expected)
            moves.append(weights.spread(kind, pulls))
        return np.array(scores) / 2, self.test(np.dstack(moves)[:, :, None])[1][0] / 2


def _parts(counts: Sequence[Count]) -> Iterator[Array]:
    """Each round and each depth, alone and with all that come after it."""
    for values in np.array([(count.round, count.setting.depth) for count in counts]).T:
        for value in np.unique(values)[1:]:
            yield from (values == value, values >= value)
