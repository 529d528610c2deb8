"""What a fit leaves over, and what that says of effects that it lacks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import chdtrc, ndtri

from qspe_core.counts import Count
from qspe_core.fit.gate.misfit import (
    ANY_BURST,
    FULL_WANDER,
    KINDS,
    MAIN_WANDERS,
    WANDERS,
    Weights,
    calls,
    flat,
)
from qspe_core.gates import Array

#: The most that is put down to misfit: for the phases in radians a circuit, else as in `effects`.
#: More than this is left in χ², since no good chip shows it.
_MOST = np.array([0.6, 0.6, 0.6, 0.25, 0.09, 1.5, 3, 0.15, 0.06, 0.12, 1.5, 3])
_MISFIT_STDS = 2.5
_IS_WANDER = np.isin(range(KINDS), WANDERS)
#: The gain in χ² that shows a wander of the main cycle's linear signal; and a gain that the
#: other kinds cannot make up, however they are fitted.
_WANDER_EVIDENCE, _PAST_MIMICRY = 10, 1000
_MAX_STEPS = 15
#: A real chip's circuits of up to this depth miss their chances by about this much.
_SHALLOW, _SHALLOW_MISS = 3, 0.025
#: And one circuit by this, up to the depth at which slow noise moves the peak.
_STEADY, _SINGLE_MISS = 30, 0.055
#: [outcome, qubit]
_READS_1 = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
#: The most by which chance raises the variance of a few circuits.
_BY_CHANCE = 4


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
        information = flat(self.slopes).T @ flat(self._weighed_slopes)
        return np.linalg.inv(information + np.diag(self.precision))

    @cached_property
    def left(self) -> Array:
        """The weighed residuals, once the parameters have taken what they can."""
        return self._left_of(self.values)

    def _left_of(self, values: Array) -> Array:
        step = self._covariance @ (values.ravel() @ flat(self._weighed_slopes) + self.pull)
        return self.weights(values) - self._weighed_slopes @ step[:, None]

    def test(self, columns: Array, taken: Array | None = None) -> tuple[Array, Array]:
        """The score and information of further parameters, less what the others can mimic.

        `columns` are [count, outcome, group, parameter], and each group is tested by itself.
        `taken` is what the fit has already put down to them.
        """
        groups = flat(columns.reshape(*columns.shape[:2], -1))
        weighed = self.weights(groups.reshape(len(columns), 4, -1))
        shape = -1, *columns.shape[2:]
        shared = flat(self._weighed_slopes).T @ groups
        pairs = (groups, weighed), (shared, self._covariance @ shared)
        whole, mimic = (
            left.reshape(shape).transpose(1, 2, 0) @ right.reshape(shape).transpose(1, 0, 2)
            for left, right in pairs
        )
        left = self.left if taken is None else self._left_of(self.values + taken)
        return (left.ravel() @ groups).reshape(columns.shape[2:]), whole - mimic

    def mimic(self, column: Array) -> Array:
        """The step of the parameters that does most of what this [count, outcome] does."""
        return self._covariance @ (column.ravel() @ flat(self._weighed_slopes))

    def misfit(self) -> Array:
        """The variances of the circuits' own errors, or zeros if shots explain the residuals.

        This is restricted maximum likelihood by average information (Gilmour, Thompson and
        Cullis, 1995), within bounds.
        """
        deepest = max(1, *(count.train.depth for count in self.counts))
        most = (_MOST / np.where(np.arange(KINDS) < ANY_BURST, deepest, 1)) ** 2
        score, information = self._with_variances(np.zeros(KINDS))._misfit_slope()
        shown = score > _MISFIT_STDS * np.sqrt(abs(information.diagonal()))
        if not shown.any():
            return np.zeros(KINDS)
        # A wander can be thousands of times the shot noise, and is far quicker found from above.
        fresh = _IS_WANDER & shown & (self.weights.variances == 0)
        variances = self._likeliest(np.where(fresh, FULL_WANDER, self.weights.variances), most)
        if not variances[MAIN_WANDERS].any():
            return variances
        # That costs the use of the linear signal, so one that other kinds can mimic is none.
        most[MAIN_WANDERS] = 0
        steady, cost = variances * (most > 0), self._restricted_cost(variances)
        if self._restricted_cost(steady) < cost + _PAST_MIMICRY:
            steady = self._likeliest(steady, most)
            if self._restricted_cost(steady) < cost + _WANDER_EVIDENCE:
                return steady
        return variances

    def _likeliest(self, start: Array, most: Array) -> Array:
        variances, most = np.minimum(start, most), most + 1e-30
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
        return variances * (variances > 1e-20)

    def _restricted_cost(self, variances: Array) -> float:
        """−2 log of the likelihood of the variances, up to a constant."""
        own = self._with_variances(variances)
        descent = own.values.ravel() @ flat(own._weighed_slopes) + own.pull
        left = np.sum(own.values * own.weights(own.values)) - descent @ own._covariance @ descent
        return left + own.weights.log_volume - np.linalg.slogdet(own._covariance)[1]

    def disagreement(self, angles: Sequence[int]) -> float:
        """By how many standard deviations these parameters differ between a part and the rest."""
        parts = np.array(list(_parts(self.counts)), dtype=float).T
        if not parts.size:
            return 0.0
        # The decay's circuits see the phases only through the swap's step, and far from linearly.
        parts *= [[count.train.kind != "decay"] for count in self.counts]
        columns = parts[:, None, :, None] * self.slopes[:, :, None, angles]
        scores, information = self.test(columns)
        strengths, axes = np.linalg.eigh(information)
        telling = strengths > 10  # A direction that is known to 0.3 rad.
        squares = (scores[:, None] @ axes)[:, 0] ** 2 / np.maximum(strengths, 1)
        chances = chdtrc(np.maximum(telling.sum(axis=1), 1), np.sum(squares * telling, axis=1))
        return max(float(-ndtri(max(chances.min(), 1e-300))), self._worst_shallow_call())

    def _worst_shallow_call(self) -> float:
        """A jump of 2π/d hides at depth d. In shallow circuits it is too large to be linear."""
        later = [count.round > 0 and count.train.depth <= _SHALLOW for count in self.counts]
        each = calls(self.counts).T * later
        squares = each @ self._excess.mean(axis=1) / (each @ self._shots**2 + 1)
        return float(np.sqrt(max(squares.max(), 0))) / _SHALLOW_MISS

    def worst_population(self) -> float:
        """Its miss, over what real circuits miss by. Another circuit's result shows here.

        Both qubits must miss, since at one ω the errors of the π pulses add up and flip just one.
        """
        counting = [c.train.kind == "population" and c.train.depth <= _STEADY for c in self.counts]
        misses = abs(self.values[..., 0] @ _READS_1).min(axis=1)
        squares = counting * (misses**2 - _BY_CHANCE * self._shots / 4) / self._shots**2
        return float(np.sqrt(max(squares.max(), 0))) / _SINGLE_MISS

    @property
    def _shots(self) -> Array:
        return np.array([count.shots for count in self.counts], dtype=float)

    @property
    def _excess(self) -> Array:
        """The squared misses, beyond shot noise."""
        return self.values[..., 0] ** 2 - _BY_CHANCE * self.weights.without_misfit

    def _with_variances(self, variances: Array) -> "Residuals":
        if np.array_equal(variances, self.weights.variances):
            return self
        return replace(self, weights=self.weights.with_variances(variances))

    def _misfit_slope(self) -> tuple[Array, Array]:
        weights, scores, moves = self.weights, [], []
        for kind in range(KINDS):
            pulls = weights.pulls(kind, self.left)
            shared = flat(weights.pulls(kind, self._weighed_slopes))
            expected = weights.trace(kind) - np.sum(shared * (shared @ self._covariance))
            scores.append(np.sum(pulls**2) - expected)
            moves.append(weights.spread(kind, pulls))
        return np.array(scores) / 2, self.test(np.dstack(moves)[:, :, None])[1][0] / 2


def _parts(counts: Sequence[Count]) -> Iterator[Array]:
    """Each round and each depth, alone and with all that come after it."""
    for values in np.array([(count.round, count.train.depth) for count in counts]).T:
        for value in np.unique(values)[1:]:
            yield from (values == value, values >= value)
