"""Choosing the circuits that tell most, given what a fit already knows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspe_core.fit.gate import misfit
from qspe_core.fit.gate.merging import Merging
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.summary import swap_samples
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.forward import Model
from qspe_core.model.gate import (
    has_survival,
    steady,
    survival,
    to_angles,
    with_angles,
    with_survival,
)
from qspe_core.preparation import RAMSEY_PREPS
from qspe_core.trains import Train

Twins = tuple[Train, Train]

#: What an error in each phase costs, beside the same error in θ.
_ZETA, _CHI, _GAMMA, _PHI = 0.014, 0.002, 0.014, 0.009
#: A survival is never taken as better known than this, nor as smaller.
_LEAST_DOUBT = 1e-3
#: Up to this θ, the posterior's sin θ stands for it.
_SMALL_SWAP = 0.3
_BURSTS_IN_A_CALL = 20


def believed(parameters: Array, fit: Fit) -> tuple[Array, Fit]:
    """With what is known of the survival, which ties the linear signal to the populations."""
    if not (samples := swap_samples(fit)):
        return parameters, fit
    (share, std), theta = samples.survival, samples.mean(samples.thetas)
    whole = steady(parameters)
    if (angles := to_angles(whole)).theta < _SMALL_SWAP:
        whole = with_angles(whole, angles._replace(theta=theta))
    size, tie = np.hypot(*whole[p.SWAP]), np.zeros(p.SIZE)
    tie[p.SWAP], tie[p.SWAP_SQUARE] = whole[p.SWAP] / size, -share / (2 * size)
    reach = fit.covariance @ tie
    spread = tie @ reach + (size * max(std, _LEAST_DOUBT)) ** 2
    covariance = fit.covariance - np.outer(reach, reach) / spread
    moved = with_survival(whole, max(share, _LEAST_DOUBT))
    moved[p.UNAMPLIFIED_SWAP] = parameters[p.UNAMPLIFIED_SWAP]
    return moved, replace(fit, covariance=covariance)


def allocate(
    candidates: Sequence[Twins], parameters: Array, fit: Fit, picks: int, repetitions: int
) -> list[Twins]:
    """Pick twins one at a time, each the one that lowers the weighted variances most.

    A round of the main cycle has a twin of each kind: Ramsey circuits show whether the peak has
    moved, and populations and the linear signal test each other. One of Ramsey circuits alone has
    every state, or a drift between rounds would pass for φ.
    """
    settings = [setting for twins in candidates for setting in twins]
    factors, repeating = _factors(settings, parameters, fit, repetitions)
    repeating, goals = (
        repeating.reshape(-1, 2).mean(1),
        _goals(parameters, fit.covariance, settings[0]),
    )
    used = factors.any(axis=(0, 1)) | goals.any(axis=0)
    factors, goals = factors[..., used].reshape(len(candidates), 8, -1), goals[:, used]
    # Each candidate's covariances with the parameters, with itself and with the goals.
    reach = factors @ fit.covariance[np.ix_(used, used)]
    own, aims = reach @ factors.mT, reach @ goals.T
    kinds = np.array([twins[0].kind for twins in candidates])
    times = np.zeros(len(candidates))
    preps = np.array([twins[0].prep for twins in candidates])
    required = [kinds == kind for kind in dict.fromkeys(["ramsey", *kinds])]
    if len(required) == 1:
        required = [preps == prep for prep in RAMSEY_PREPS * 2]
    for allowed in [*required, *[True] * (picks - len(required))]:
        # An error that repeats with the circuit makes each further burst worth less.
        noise = ((1 + times * repeating) * (1 + (times + 1) * repeating))[:, None, None]
        spread = own + noise * np.eye(8)
        best = int(np.argmax(allowed * np.sum(aims * np.linalg.solve(spread, aims), axis=(1, 2))))
        learnt = np.linalg.solve(np.linalg.cholesky(spread[best]), reach[best])
        shared = (factors.reshape(-1, len(goals.T)) @ learnt.T).reshape(own.shape)
        reach -= (shared.reshape(-1, 8) @ learnt).reshape(reach.shape)
        own, aims = own - shared @ shared.mT, aims - shared @ (learnt @ goals.T)
        times[best] += 1
    # Each twin's repeats are spread evenly over the round, so that a drift hits all alike.
    order = sorted(((k + 0.5) / n, index) for index, n in enumerate(times) for k in range(int(n)))
    return [candidates[index] for _, index in order]


def _factors(
    settings: Sequence[Train], parameters: Array, fit: Fit, repetitions: int
) -> tuple[Array, Array]:
    """Each burst's slopes in units of its noise, and in those the variance of what repeats."""
    merged = Merging(settings)
    chances, slopes = map(merged, Model(settings)(parameters))
    variances = fit.effects.misfit.variances if fit.effects.misfit else np.zeros(misfit.KINDS)
    moves = map(merged, misfit.effects(settings, parameters, chances, slopes))
    parts = [variance * move @ move.mT for variance, move in zip(variances, moves, strict=True)]
    # What all bursts of a call have in common does not average away among them.
    fresh = sum(parts[: misfit.POPULATION]) + sum(parts[misfit.MAIN_BY_CALL :]) * _BURSTS_IN_A_CALL
    noise = np.maximum(chances, 1e-3)[..., None] * np.eye(4) / repetitions
    unit = np.linalg.inv(np.linalg.cholesky(noise + fresh))
    repeating = sum(parts[misfit.POPULATION : misfit.MAIN_BY_CALL])
    return unit @ slopes, np.linalg.trace(unit @ repeating @ unit.mT) / 3


def _goals(parameters: Array, covariance: Array, train: Train) -> Array:
    """Rows whose variances are to be summed."""
    stay, swap = polar_amplitudes(parameters, covariance)
    small, theta = stay if stay.size**2 < 0.5 else swap, to_angles(parameters).theta
    goals, size = np.zeros((6, p.SIZE)), np.sin(theta) if has_survival(parameters) else swap.size
    if has_survival(parameters):
        goals[0, p.BLOCK] = np.array(stay.along) / size
    else:
        goals[0, p.BLOCK] = np.array(small.along) / np.sqrt(1 - small.size**2)
    for row, part, cost in ((1, stay, _ZETA), (2, swap, _CHI)):
        # While an amplitude's direction is unsure, an error across it may be one along it.
        unsure = min(part.across_std / max(part.size, 1e-9), 1) if part is small else 0
        goals[row, p.BLOCK] = np.array(part.across) * max(cost / max(part.size, 0.1), unsure)
    goals[2] *= min(survival(parameters), 1)
    goals[3, p.GAMMA], goals[4, p.PHI] = _GAMMA, _PHI
    if train.cycle.tagged:
        step = np.eye(p.SIZE)[p.STEP] * (not train.cycle.shared)
        # It is χ in the middle of the train that the signal has.
        goals[2] += step * np.linalg.norm(goals[2]) * swap.size * (train.depth - 1) / 2
        # A train that misses the peak by x in each cycle loses (d·x)²/24 of the signal.
        miss = step + 2 * np.eye(p.SIZE)[p.ZETA_OFFSET]
        miss[p.BLOCK] = -2 * np.array(stay.across)
        goals[5] = (
            miss * size * train.depth * min(train.depth * (miss @ covariance @ miss) ** 0.5, 1) / 17
        )
    return goals
