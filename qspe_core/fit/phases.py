"""ζ, γ and φ from the design of phases: the slopes of each qubit's phase against the depth."""

from collections.abc import Sequence
from math import inf, pi
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.designs.phases import BURSTS
from qspe_core.fit.fringes import Fringe, fringes
from qspe_core.fit.swap_pull import Guesses, swap_costs
from qspe_core.gates import Angles, Array, nominal_angles

# The unknowns: what each qubit's |1⟩ gains in a cycle; φ; and what the first and the last pulses
# add to each qubit's phase, and to the conditional one.
_GAIN, _PHI, _OFFSET, _PHI_OFFSET = 0, 2, 3, 5
_PRIOR_WIDTHS = np.array([10, 10, 10, 0.3, 0.3, 0.05])
#: Leakage pulls φ as a swap pulls ζ, and by at most this times itself.
MOST_LEAK_PULL = max(BURSTS) / pi


class Phases(NamedTuple):
    """θ and χ are nominal, with no end to their errors."""

    angles: Angles
    std: Angles
    reduced_chi2: float
    fringes: Sequence[Fringe]


def estimate_phases(
    counts: Sequence[Count], gate: str, last_theta: float | None, was_seen: bool = True
) -> Phases:
    """A Kalman filter takes the fringes from the shallowest on, and unwraps each by those before.

    It is told nothing of the last phases, so a change of any size is measured as it is. It runs for
    each guess of the swap's pull, and the result is their mean, weighted by how well each fits.
    """
    found = sorted(fringes(counts, Durations().gate_ns), key=lambda f: (f.train.depth, f.partner))
    # Slow noise blurs the deepest check of φ first, since it has few bursts. The phases need none.
    needed = [f for f in found if not f.partner or f.train.depth < max(BURSTS)]
    for qubit in (0, 1):
        if sum(fringe.qubit == qubit for fringe in needed) < 2 * len(BURSTS) - 1:
            raise ValueError(f"qubit {'ab'[qubit]} shows no fringe in some circuits")
    nominal, unit = nominal_angles(gate), np.eye(len(_PRIOR_WIDTHS))
    guesses = Guesses.around(last_theta, was_seen)
    by_swap = swap_costs(counts, guesses)
    means = np.tile(nominal.phi * unit[_PHI], (len(by_swap), 1))
    covariance, costs = np.diag(_PRIOR_WIDTHS**2), np.zeros_like(by_swap)
    for fringe in found:
        depth, qubit = fringe.train.depth, fringe.qubit
        row = depth * unit[_GAIN + qubit] + unit[_OFFSET + qubit]
        row -= fringe.partner * (depth * unit[_PHI] + unit[_PHI_OFFSET])
        pulls = (-1) ** qubit * np.angle(guesses.stays(depth))
        misses = (fringe.phase - pulls - means @ row + pi) % (2 * pi) - pi
        reach = covariance @ row
        spread = row @ reach + fringe.std**2
        means += np.outer(misses, reach) / spread
        covariance -= np.outer(reach, reach) / spread
        costs += misses**2 / spread
    freedom = len(found) - len(unit) + 1
    # Fringes that disagree for every guess say less about which is right.
    total = costs / max(costs.min() / freedom, 1) + by_swap
    weights = np.exp((total.min() - total) / 2)
    chi2 = float(np.average(costs, weights=weights)) / freedom
    a, b = unit[_GAIN], unit[_GAIN + 1]
    rows: Array = np.array([(a - b) / 2, -(a + b) / 2, unit[_PHI]])
    zeta, gamma, phi = rows @ np.average(means, axis=0, weights=weights)
    covariance = covariance * max(chi2, 1) + np.cov(means.T, aweights=weights, ddof=0)
    stds = np.sqrt(np.diag(rows @ covariance @ rows.T)).tolist()
    return Phases(
        nominal._replace(zeta=zeta, gamma=gamma, phi=phi).canonical(nominal.phi),
        Angles(inf, stds[0], inf, stds[1], stds[2]),
        chi2,
        found,
    )
