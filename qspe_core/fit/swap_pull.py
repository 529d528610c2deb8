"""What a gate's small swap does to a Ramsey train, for each swap and step δ that it may have.

With one excitation, a cycle is the rotation by θ between |10⟩ and |01⟩, detuned by δ. After d of
them, with cos Ω = cos θ·cos(δ/2), the amplitude that has stayed is

    e^{idδ/2}·(cos dΩ − i·cos θ·sin(δ/2)·sin dΩ / sin Ω).

Its phase pulls the qubit's: by about θ² a cycle for most δ, but by dθ²/π near resonance.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from qspe_core.counts import Count
from qspe_core.gates import Array

#: The guesses: each step, with θ at so many standard deviations from its last value.
_STEPS, _DEVIATIONS = (
    axis.ravel() for axis in np.meshgrid((np.arange(512) + 0.5) * pi / 256 - pi, np.arange(-3, 4))
)
#: By how much log θ may have moved since the sweep.
_THETA_WANDER = 0.15
#: The share of a swap that outlasts the train's decay and the readout, and how far that varies.
_SEEN, _SEEN_STD = 0.8, 0.2
#: How far the partner's chance of 1 may differ between depths for other reasons.
_FLOOR = 0.003


def stays(last_theta: float, depth: int) -> Array:
    """The amplitude above, for each guess."""
    cos = np.cos(last_theta * np.exp(_THETA_WANDER * _DEVIATIONS))
    omega = np.arccos(cos * np.cos(_STEPS / 2))
    along = cos * np.sin(_STEPS / 2) * np.sin(depth * omega) / np.sin(omega)
    return np.exp(0.5j * depth * _STEPS) * (np.cos(depth * omega) - 1j * along)


def swap_costs(counts: Sequence[Count], last_theta: float) -> Array:
    """−2 log of each guess's chance, by how often a partner that began in 0 ends in 1."""
    cost = _DEVIATIONS**2.0
    for qubit, prep in enumerate(("+0", "0+")):
        own = [count for count in counts if count.setting.prep == prep]
        misses, variances = [], []
        for depth in {count.setting.depth for count in own}:
            outcomes = np.sum([c.outcomes for c in own if c.setting.depth == depth], axis=0)
            shots, ones = outcomes.sum(), outcomes[1 + qubit] + outcomes[3]
            swapped = (1 - abs(stays(last_theta, depth)) ** 2) / 2  # Half of the state is |00⟩.
            misses.append(ones / shots - _SEEN * swapped)
            variances.append((ones + 1) / shots**2 + (_SEEN_STD * swapped) ** 2 + _FLOOR**2)
        weights = 1 / np.array(variances)
        misread = np.average(misses, axis=0, weights=weights)  # All depths have the same.
        cost += np.sum(weights * (misses - misread) ** 2 - np.log(weights), axis=0)
        cost += np.log(weights.sum(axis=0))
    return cost
