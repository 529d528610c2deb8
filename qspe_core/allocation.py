"""Choosing the circuits that tell most, given what a fit already knows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Request, Setting
from qspe_core.gates import Array
from qspe_core.likelihood import Fit
from qspe_core.model import Model
from qspe_core.polar import polar_amplitudes

Twins = tuple[Setting, Setting]

#: What an error in each phase costs, beside the same error in θ.
_ZETA, _CHI, _GAMMA, _PHI = 0.014, 0.002, 0.014, 0.009


def allocate(
    candidates: Sequence[Twins], parameters: Array, fit: Fit, picks: int, repetitions: int
) -> list[Request]:
    """Pick twins one at a time, each the one that lowers the weighted variances most.

    Every round has a Ramsey twin, which shows whether the peak has moved, and a QSPE twin.
    """
    chances, slopes = Model([setting for twins in candidates for setting in twins])(parameters)
    factors = slopes * np.sqrt(repetitions / np.maximum(chances, 1e-3))[..., None]
    factors = factors.reshape(len(candidates), 8, p.SIZE)
    goals, covariance = _goals(parameters, fit.covariance), fit.covariance
    ramsey = np.array([twins[0].kind == "ramsey" for twins in candidates])
    chosen: Counter[int] = Counter()
    for allowed in [ramsey, ~ramsey, *[True] * (picks - 2)]:
        reach = factors @ covariance
        spread = np.eye(8) + reach @ factors.swapaxes(1, 2)
        aims = reach @ goals.T
        best = int(np.argmax(allowed * np.sum(aims * np.linalg.solve(spread, aims), axis=(1, 2))))
        covariance = covariance - reach[best].T @ np.linalg.solve(spread[best], reach[best])
        chosen[best] += 1
    # Each twin's repeats are spread evenly over the round, so that a drift hits all alike.
    order = sorted(((k + 0.5) / n, index) for index, n in chosen.items() for k in range(n))
    return [Request(setting, repetitions) for _, index in order for setting in candidates[index]]


def _goals(parameters: Array, covariance: Array) -> Array:
    """Rows whose variances are to be summed."""
    stay, swap = polar_amplitudes(parameters, covariance)
    small = min(stay, swap)
    goals = np.zeros((5, p.SIZE))
    goals[0, p.ROTATION] = np.array(small.along) / np.sqrt(1 - small.size**2)
    for row, part, cost in ((1, stay, _ZETA), (2, swap, _CHI)):
        # While an amplitude's direction is unsure, an error across it may be one along it.
        unsure = min(part.across_std / max(part.size, 1e-9), 1) if part is small else 0
        goals[row, p.ROTATION] = np.array(part.across) * max(cost / max(part.size, 0.1), unsure)
    goals[3, p.GAMMA], goals[4, p.PHI] = _GAMMA, _PHI
    return goals
