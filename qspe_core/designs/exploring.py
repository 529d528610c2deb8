"""Circuits for a swap whose peak is not found yet: each is aimed where the peak may be."""

from math import pi

import numpy as np

from qspe_core.designs.allocation import Twins
from qspe_core.designs.candidates import in_train, opposites
from qspe_core.fit.peak import Peak
from qspe_core.fit.result import Fit
from qspe_core.fit.swap import found_step
from qspe_core.gates import Array, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import to_angles

#: The search ends when other peaks hold less than this share of the expected θ².
_ELSEWHERE = 1e-3
#: How much of the weight must lie along one line for a swap's phase to be worth aiming at.
_ALIGNED = 0.7
_GOLDEN = (5**0.5 - 1) / 2


def is_searching(fit: Fit) -> bool:
    if fit.peak is None:
        return False
    elsewhere = _stakes(fit.peak)[0][~fit.peak.around(fit.parameters[p.STEP])].sum()
    return elsewhere > _ELSEWHERE or not found_step(fit)


def explore(
    gate: str, peak: Peak, parameters: Array, depth: int, picks: int, round: int
) -> list[Twins]:
    """Thompson sampling, at even quantiles. From a flat posterior, that is the paper's grid."""
    angles, (stakes, directions) = to_angles(parameters, peak.cycle), _stakes(peak)
    quantiles = (np.arange(picks) + (0.5 + round * _GOLDEN) % 1) / picks
    places = np.interp(quantiles, np.cumsum([0, *stakes]), np.arange(len(stakes) + 1) - 0.5)
    chosen = []
    for number, place in enumerate(places):
        step, direction = place * peak.steps[1], directions[int(place + 0.5) % len(stakes)]
        if abs(direction) > _ALIGNED:
            chi = np.angle(direction) / 2 + 0.25 * (-1) ** number
        else:  # Neighbours see the two quadratures of the phase in the middle of the train.
            chi = (number + round / 2) * pi / 2 - step * (depth - 1) / 2
        twins = opposites(gate, angles._replace(theta=0.0), pi / 2 - chi - angles.zeta)
        omega = wrap(2 * angles.zeta + step) / 2
        chosen.append(in_train(gate, twins, peak.cycle, depth, omega))
    return chosen


def _stakes(peak: Peak) -> tuple[Array, Array]:
    """For each step: its share of the expected θ², and the mean of e^{2iχ} there.

    A missed swap costs its square, so a large one is ruled out before a small one is sought.
    """
    swaps, chances = peak.samples()
    stakes = np.sum(chances * abs(swaps) ** 2, axis=1)
    return stakes / stakes.sum(), np.sum(chances * swaps**2, axis=1) / (stakes + 1e-300)
