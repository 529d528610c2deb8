"""What a steady gate does not explain: angles that move, and each circuit's own error."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count
from qspe_core.fit import Fit
from qspe_core.gates import Array
from qspe_core.likelihood import Likelihood, Slope
from qspe_core.misfit import Misfit

#: The sizes of drift that are tried, in radians over the whole measurement.
_DRIFTS = (0.003, 0.01, 0.03, 0.1)
#: And of jitter, as the share of coherence that the deepest circuits lose.
_JITTERS = (0.02, 0.05, 0.15, 0.4, 1.0)
#: A jump between two groups of circuits, as a share of that size.
_JUMP = 0.15
#: Twice the log of the odds that each must have over a steady gate.
_DRIFT_EVIDENCE, _JITTER_EVIDENCE = 10.0, 8.0
#: Dephasing beyond this, for both qubits in a cycle, may be jitter that the counts cannot unmask.
_STRONG_DEPHASING = 0.008


def allow_for_drift(counts: Sequence[Count], steady: Fit) -> Fit:
    """The steady fit, or one with drifting phases if the counts speak for it."""
    if len({count.time for count in counts}) < 2:  # Their order says nothing.
        return steady
    shapes = _shapes(counts)
    likelihood = Likelihood(counts, steady.effects_here._replace(shapes=shapes))
    evidence, size = _likeliest(likelihood.slope(likelihood.extend(steady.point)), p.SIZE, _DRIFTS)
    if evidence < _DRIFT_EVIDENCE:
        return steady
    return Likelihood(counts, steady.effects_here._replace(shapes=size * shapes)).climb(
        steady.point
    )


def allow_for_jitter(counts: Sequence[Count], fit: Fit) -> Fit:
    """The fit, or one whose angles vary from shot to shot if the counts speak for it."""
    test = Likelihood(counts, fit.effects_here._replace(jitter_size=1))
    evidence, size = _likeliest(test.slope(test.extend(fit.point)), len(fit.point), _JITTERS)
    if evidence < (fit.cost - 3 * fit.degrees_of_freedom) / 2:
        return fit  # It would leave most of a bad misfit, after a long climb.
    if evidence < _JITTER_EVIDENCE:
        rate = fit.parameters[p.DEPHASING].sum()
        std = np.sqrt(fit.covariance[p.DEPHASING, p.DEPHASING].sum())
        if rate < max(_STRONG_DEPHASING, 3 * std):
            return fit
        size = min(rate * max(count.setting.depth for count in counts), _JITTERS[-1])
    return Likelihood(counts, fit.effects_here._replace(jitter_size=size)).climb(fit.point)


def allow_for_misfit(likelihood: Likelihood, fit: Fit, tolerance: float) -> tuple[Likelihood, Fit]:
    """The likelihood and its fit, with as large an error for each circuit as the counts show."""
    variances = likelihood.residuals(fit.point).misfit()
    if not variances.any() and fit.effects.misfit is None:
        return likelihood, fit
    misfit = Misfit(variances, fit.point, rough=tolerance > 1) if variances.any() else None
    likelihood = Likelihood(likelihood.counts, fit.effects._replace(misfit=misfit))
    return likelihood, likelihood.climb(fit.point, tolerance)


def _shapes(counts: Sequence[Count]) -> Array:
    """A ramp over the shots, and a step wherever the device paused; each averages to zero."""
    shots = np.array([count.shots for count in counts], dtype=float)
    ramp = (np.cumsum(shots) - shots / 2) / shots.sum()
    groups = [(count.round, count.setting.depth) for count in counts]
    pauses = [index for index, (a, b) in enumerate(pairwise(groups)) if a != b]
    shapes = np.column_stack([ramp, _JUMP * (np.arange(len(counts))[:, None] > pauses[-20:])])
    return shapes - np.average(shapes, axis=0, weights=shots)


def _likeliest(slope: Slope, fitted: int, sizes: Sequence[float]) -> tuple[float, float]:
    """The evidence for an effect, and its size, from the slope at a fit of the first parameters."""
    ours, theirs = slice(fitted, None), slice(fitted)
    information, score = slope.information, slope.score
    # What the other parameters can mimic says nothing of the effect.
    mimic = np.linalg.solve(information[theirs, theirs], information[theirs, ours]).T
    left = information[ours, ours] - np.eye(len(mimic)) - mimic @ information[theirs, ours]
    strengths, axes = np.linalg.eigh(left)
    pulls, variances = (score[ours] - mimic @ score[theirs]) @ axes, np.square(sizes)[:, None]
    gains = 1 + variances * np.maximum(strengths, 0)
    evidence = np.sum(variances * pulls**2 / gains - np.log(gains), axis=1)
    return max(zip(evidence, sizes, strict=True))
