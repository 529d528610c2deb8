"""ζ, γ and φ from the design of phases: the slopes of each qubit's phase against the depth."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.fit.ramsey.fringes import Fringe, fringes
from qspe_core.fit.ramsey.kalman import Kalman
from qspe_core.fit.ramsey.swap_guesses import SwapGuesses, swap_costs
from qspe_core.gates import Angles, Array, nominal_angles

# The unknowns: what each qubit's |1⟩ gains in a cycle; φ; and what the first and the last pulses
# add to each qubit's phase, and to the conditional one.
_GAIN, _PHI, _OFFSET, _PHI_OFFSET = 0, 2, 3, 5
_PRIOR_WIDTHS = np.array([10, 10, 10, 0.3, 0.3, 0.05])
#: The chance that θ is under `least_theta`.
_RISK = 0.01
#: A larger θ can take a fringe away.
_SPOILING = 0.1


class PhasesFit(NamedTuple):
    """θ is rough, and mostly the last one. χ is nominal, with no end to its error."""

    angles: Angles
    std: Angles
    reduced_chi2: float
    fringes: Sequence[Fringe]
    least_theta: float


def estimate_phases(
    counts: Sequence[Count],
    gate: str,
    last_theta: float | None,
    was_seen: bool = True,
) -> PhasesFit:
    """The mean over all guesses of the swap's pull, weighted by how well each fits.

    It is told nothing of the last phases, so a change of any size is measured as it is.
    """
    ramsey = [count for count in counts if "+" in count.setting.prep]
    found = sorted(fringes(ramsey, Durations().gate_ns), key=lambda f: (f.train.depth, f.partner))
    # Slow noise blurs the deepest check of φ first, since it has few bursts. The phases need none.
    depths = {count.setting.depth for count in counts}
    needed = [f for f in found if not f.partner or f.train.depth < max(depths)]
    nominal, unit = nominal_angles(gate), np.eye(len(_PRIOR_WIDTHS))
    guesses = SwapGuesses.around(last_theta, was_seen)
    by_swap = swap_costs(counts, guesses)
    for qubit in (0, 1):
        if sum(fringe.qubit == qubit for fringe in needed) < 2 * len(depths) - 1:
            if (least := _least(guesses.thetas, np.exp((by_swap.min() - by_swap) / 2))) > _SPOILING:
                return PhasesFit(nominal._replace(theta=least), Angles(*[inf] * 5), 1, [], least)
            raise ValueError(f"qubit {'ab'[qubit]} shows no fringe in some circuits")
    rows = np.array([_row(fringe) for fringe in found])
    unpulled = [f.phase - (-1) ** f.qubit * np.angle(guesses.stays(f.train.depth)) for f in found]
    stds = [fringe.std for fringe in found]
    kalman = Kalman(nominal.phi * unit[_PHI], _PRIOR_WIDTHS, rows, np.array(unpulled), stds)
    freedom = len(found) - len(unit) + 1
    # Fringes that disagree for every guess say less about which is right.
    kalman.weigh(kalman.chi2 / max(kalman.chi2.min() / freedom, 1) + by_swap)
    chi2, a, b = kalman.of(kalman.chi2).value / freedom, unit[_GAIN], unit[_GAIN + 1]
    zeta, gamma, phi = (kalman.linear(row, chi2) for row in ((a - b) / 2, -(a + b) / 2, unit[_PHI]))
    each = kalman.of(guesses.thetas), zeta, (nominal.chi, inf), gamma, phi
    angles, std = (Angles(*part) for part in zip(*each, strict=True))
    least = _least(guesses.thetas, kalman.weights)
    return PhasesFit(angles.canonical(nominal.phi), std, chi2, found, least)


def _least(thetas: Array, weights: Array) -> float:
    """The counts bound θ from below far better than from above."""
    return float(np.quantile(thetas, _RISK, weights=weights, method="inverted_cdf"))


def _row(fringe: Fringe) -> Array:
    """How the fringe's phase hangs on the unknowns."""
    depth, unit = fringe.train.depth, np.eye(len(_PRIOR_WIDTHS))
    own = depth * unit[_GAIN + fringe.qubit] + unit[_OFFSET + fringe.qubit]
    return own - fringe.partner * (depth * unit[_PHI] + unit[_PHI_OFFSET])
