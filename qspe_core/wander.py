"""Phases that move while a pair is being measured."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count
from qspe_core.gates import Array
from qspe_core.likelihood import JITTER_NODES, Fit, Likelihood, Slope

#: The sizes of drift that are tried, in radians over the whole measurement.
_SIZES = (0.003, 0.01, 0.03, 0.1)
#: A jump between two groups of circuits, as a share of that size.
_JUMP = 0.15
#: Twice the log of the odds that a drift must have over a steady gate.
_LEAST_EVIDENCE = 10.0
_LEAST_JITTER_STDS = 2.5


def allow_for_drift(counts: Sequence[Count], steady: Fit) -> Fit:
    """The steady fit, or one with drifting phases if the counts speak for it."""
    if len({count.time for count in counts}) < 2:  # Their order says nothing.
        return steady
    shapes = _shapes(counts)
    likelihood = Likelihood(counts, shapes)
    slope = likelihood.slope(likelihood.extend(steady.parameters))
    evidence, size = max(zip(_evidence(slope), _SIZES, strict=True))
    if evidence < _LEAST_EVIDENCE:
        return steady
    return Likelihood(counts, size * shapes).climb(steady.parameters)


def allow_for_jitter(counts: Sequence[Count], fit: Fit) -> Fit:
    """The fit, or one in which ζ varies from shot to shot if the counts speak for it.

    Such slow noise costs a deep circuit more contrast than θ's signal, unlike fast dephasing.
    """
    test = Likelihood(counts, fit.shapes, jitter_nodes=2)
    _, score, information = test.slope(test.extend(fit.point))
    response = np.linalg.inv(information)[-1]
    if response @ score < _LEAST_JITTER_STDS * np.sqrt(response[-1]):
        return fit
    refit = Likelihood(counts, fit.shapes, JITTER_NODES).climb(fit.point)
    return replace(refit, mirrored=fit.mirrored)


def _shapes(counts: Sequence[Count]) -> Array:
    """A ramp over the shots, and a step wherever the device paused; each averages to zero."""
    shots = np.array([count.shots for count in counts], dtype=float)
    ramp = (np.cumsum(shots) - shots / 2) / shots.sum()
    groups = [(count.round, count.setting.depth) for count in counts]
    pauses = [index for index, (a, b) in enumerate(pairwise(groups)) if a != b]
    shapes = np.column_stack([ramp, _JUMP * (np.arange(len(counts))[:, None] > pauses[-20:])])
    return shapes - np.average(shapes, axis=0, weights=shots)


def _evidence(slope: Slope) -> Array:
    """For each size, from the likelihood's slope at the steady fit."""
    ours, theirs = slice(p.SIZE, None), slice(p.SIZE)
    information, score = slope.information, slope.score
    # What the other parameters can mimic says nothing of drift.
    mimic = np.linalg.solve(information[theirs, theirs], information[theirs, ours]).T
    left = information[ours, ours] - np.eye(len(mimic)) - mimic @ information[theirs, ours]
    strengths, axes = np.linalg.eigh(left)
    pulls, variances = (score[ours] - mimic @ score[theirs]) @ axes, np.square(_SIZES)[:, None]
    gains = 1 + variances * np.maximum(strengths, 0)
    return np.sum(variances * pulls**2 / gains - np.log(gains), axis=1)
