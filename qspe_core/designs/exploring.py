"""Circuits for a swap whose peak is not found yet: each is aimed where the peak may be."""

from math import pi

import numpy as np

from qspe_core.designs.allocation import Twins
from qspe_core.designs.candidates import in_train, opposites, populations
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.posterior import Peak
from qspe_core.fit.gate.swap.summary import found_step
from qspe_core.fit.gate.swap.survival import SURVIVALS
from qspe_core.gates import Array, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import to_angles

#: The search ends when other peaks hold less than this share of the expected θ².
_ELSEWHERE = 1e-3
#: How much of the weight must lie along one line for a swap's phase to be worth aiming at.
_ALIGNED = 0.7
#: The least share of a search that goes to populations, since any pair may have lost its signal.
_LEAST_POPULATIONS = 0.15
_GOLDEN = (5**0.5 - 1) / 2


def is_searching(fit: Fit) -> bool:
    if fit.peak is None:
        return False
    stakes = fit.peak.by_step(fit.peak.samples.thetas**2)
    elsewhere = stakes[~fit.peak.around(fit.parameters[p.STEP])].sum() / stakes.sum()
    return elsewhere > _ELSEWHERE or not found_step(fit)


def explore(
    gate: str, peak: Peak, parameters: Array, depth: int, picks: int, round: int, bets: bool
) -> list[Twins]:
    """Thompson sampling, at even quantiles. From a flat posterior, that is the paper's grid.

    Each step's stake is its share of the expected θ²: a missed swap costs its square, so a large
    one is ruled out before a small one is sought. Populations seek what the linear signal has lost.
    A round that `bets` on that signal, while it is likelier than not, soon shows whether it works.
    """
    angles, samples = to_angles(parameters, peak.cycle), peak.samples
    # A linear signal that is not seen soon looks lost, so the prior keeps a say.
    lost = (
        peak.survival @ (1 - SURVIVALS**2) + samples.mean(1 - SURVIVALS[samples.survivals] ** 2)
    ) / 2
    lost *= not bets or peak.survival[-1] < 0.5
    by_populations = int(picks * max(lost, _LEAST_POPULATIONS) + 0.5)

    def aimed(states: Twins, place: float) -> Twins:
        omega = wrap(2 * angles.zeta + place * peak.steps[1]) / 2
        return in_train(gate, states, peak.cycle, depth, omega)

    stakes, squares = peak.by_step(abs(samples.swaps) ** 2), samples.swaps**2
    directions = (peak.by_step(squares.real) + 1j * peak.by_step(squares.imag)) / (stakes + 1e-300)
    chosen = []
    for number, place in enumerate(_quantiles(stakes, picks - by_populations, round)):
        direction = directions[int(place + 0.5) % len(stakes)]
        if abs(direction) > _ALIGNED:
            chi = np.angle(direction) / 2 + 0.25 * (-1) ** number
        else:  # Neighbours see the two quadratures of the phase in the middle of the train.
            chi = (number + round / 2) * pi / 2 - place * peak.steps[1] * (depth - 1) / 2
        twins = opposites(gate, angles._replace(theta=0.0), pi / 2 - chi - angles.zeta)
        chosen.append(aimed(twins, place))
    places = _quantiles(peak.by_step(samples.thetas**2), 2 * by_populations, round).reshape(-1, 2)
    return chosen + [
        (aimed(populations(), one)[0], aimed(populations(), other)[1]) for one, other in places
    ]


def _quantiles(stakes: Array, count: int, round: int) -> Array:
    """Places on the grid of steps, which part the stakes evenly. Each round has others."""
    shares = (np.arange(count) + (0.5 + round * _GOLDEN) % 1) / max(count, 1)
    return np.interp(
        shares * stakes.sum(), np.cumsum([0, *stakes]), np.arange(len(stakes) + 1) - 0.5
    )
