"""The maximum-likelihood fit of the forward model to all of a pair's counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count, pool
from qspe_core.gates import Array
from qspe_core.model import Model
from qspe_core.readout import confusion_matrix
from qspe_core.start import ramsey_guess

# Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
# smooth where an outcome is never seen.
_OFFSET = 0.5
_MAX_STEPS = 40
_PRIOR_PRECISION = np.diag(p.PRIOR_WIDTH**-2)


@dataclass(frozen=True)
class Fit:
    """The best parameters, their covariance, and the deviance that is left."""

    parameters: Array
    covariance: Array
    deviance: float
    degrees_of_freedom: float

    @property
    def reduced_chi2(self) -> float:
        return self.deviance / max(self.degrees_of_freedom, 1)


def fit_model(counts: Sequence[Count]) -> Fit:
    """Find the global optimum by adding depths in turn, so that no phase wraps on the way."""
    confusion = confusion_matrix(counts)
    parameters = p.from_angles(ramsey_guess(counts, confusion), confusion)
    rungs = sorted({count.setting.depth for count in counts if count.setting.kind == "ramsey"})
    for rung in rungs[:-1]:
        shallow = [count for count in counts if count.setting.depth <= rung]
        parameters = refine(shallow, parameters, tolerance=30).parameters
    return refine(counts, parameters)


def refine(counts: Sequence[Count], parameters: Array, tolerance: float = 0.01) -> Fit:
    """Fisher scoring from `parameters`, until a step would gain less than `tolerance` in χ²."""
    settings, outcomes = pool(counts)
    model, shots = Model(settings), outcomes.sum(axis=1, keepdims=True)
    seen = outcomes.ravel() + _OFFSET

    def evaluate(point: Array) -> tuple[float, float, Array, Array]:
        probabilities, slopes = model(point)
        expected = (shots * probabilities).ravel() + _OFFSET
        # Below the floor the deviance goes on as a parabola, which leads a fit back.
        floored = np.maximum(expected, _OFFSET / 2)
        below = expected - floored
        deviance = 2 * np.sum(seen * np.log(seen / floored) - seen + floored)
        deviance += np.sum(2 * (1 - seen / floored) * below + below**2 / floored)
        slopes = (shots[..., None] * slopes).reshape(-1, p.SIZE)
        pull = (point - p.PRIOR_MEAN) / p.PRIOR_WIDTH
        score = ((seen - expected) / floored) @ slopes - pull / p.PRIOR_WIDTH
        information = slopes.T @ (slopes / floored[:, None]) + _PRIOR_PRECISION
        return deviance + pull @ pull, deviance, score, information

    cost, deviance, score, information = evaluate(parameters)
    damping = 0.0
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(information + damping * np.diag(information.diagonal()), score)
        if step @ score < tolerance:
            break
        with np.errstate(all="ignore"):  # A wild step may overflow; it is then refused.
            trial = evaluate(parameters + step)
        if trial[0] < cost:
            parameters, damping = parameters + step, damping / 10
            cost, deviance, score, information = trial
        else:
            damping = max(10 * damping, 1e-4)
    covariance = np.linalg.inv(information)
    fitted = p.SIZE - np.trace(covariance @ _PRIOR_PRECISION)
    return Fit(parameters, covariance, float(deviance), float(3 * len(settings) - fitted))
