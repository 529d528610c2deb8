"""ζ, γ and φ from the design of phases: the slopes of each qubit's phase against the depth."""

from collections.abc import Sequence
from math import inf, pi, sqrt
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count, Durations
from qspe_core.designs.phases import BURSTS
from qspe_core.fit.fringes import Fringe, fringes
from qspe_core.gates import Angles, Array, nominal_angles, wrap

# The unknowns: what each qubit's |1⟩ gains in a cycle; φ; and what the first and the last pulses
# add to each qubit's phase, and to the conditional one.
_GAIN, _PHI, _OFFSET, _PHI_OFFSET = 0, 2, 3, 5
_PRIOR_WIDTHS = np.array([10, 10, 10, 0.3, 0.3, 0.05])
#: In d cycles, a swap of θ pulls ζ by θ²·Σ(1 − m/d)·sin mδ, for an unknown step δ. This is its RMS.
SWAP_PULL = sqrt(max(BURSTS) / 6)
#: Leakage pulls φ in the same way, and by at most this times itself.
MOST_LEAK_PULL = max(BURSTS) / pi


class Phases(NamedTuple):
    """θ and χ are nominal, with no end to their errors."""

    angles: Angles
    std: Angles
    reduced_chi2: float
    fringes: Sequence[Fringe]


def estimate_phases(counts: Sequence[Count], gate: str) -> Phases:
    """A Kalman filter takes the fringes from the shallowest on, and unwraps each by those before.

    It is told nothing of the last values, so a change of any size is measured as it is.
    """
    found = sorted(fringes(counts, Durations().gate_ns), key=lambda f: (f.train.depth, f.partner))
    for qubit in (0, 1):
        if sum(fringe.qubit == qubit for fringe in found) < 2 * len(BURSTS):
            raise ValueError(f"qubit {'ab'[qubit]} shows no fringe in some circuits")
    nominal, unit = nominal_angles(gate), np.eye(len(_PRIOR_WIDTHS))
    mean, covariance, chi2 = nominal.phi * unit[_PHI], np.diag(_PRIOR_WIDTHS**2), 0.0
    for fringe in found:
        depth, qubit = fringe.train.depth, fringe.qubit
        row = depth * unit[_GAIN + qubit] + unit[_OFFSET + qubit]
        row -= fringe.partner * (depth * unit[_PHI] + unit[_PHI_OFFSET])
        reach, miss = covariance @ row, wrap(fringe.phase - row @ mean)
        spread = row @ reach + fringe.std**2
        mean, covariance = (
            mean + reach * miss / spread,
            covariance - np.outer(reach, reach) / spread,
        )
        chi2 += miss**2 / spread
    chi2 /= len(found) - len(unit) + 1
    a, b = unit[_GAIN], unit[_GAIN + 1]
    rows: Array = np.array([(a - b) / 2, -(a + b) / 2, unit[_PHI]])
    zeta, gamma, phi = rows @ mean
    stds = np.sqrt(np.diag(rows @ covariance @ rows.T) * max(chi2, 1)).tolist()
    return Phases(
        nominal._replace(zeta=zeta, gamma=gamma, phi=phi).canonical(nominal.phi),
        Angles(inf, stds[0], inf, stds[1], stds[2]),
        chi2,
        found,
    )
