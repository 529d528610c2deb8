"""What a gate's small swap does to a Ramsey train, for each swap and step δ that it may have.

With one excitation, a cycle is the rotation by θ between |10⟩ and |01⟩, detuned by δ. After d of
them, with cos Ω = cos θ·cos(δ/2), the amplitude that has stayed is

    e^{idδ/2}·(cos dΩ − i·cos θ·sin(δ/2)·sin dΩ / sin Ω).

Its phase pulls the qubit's: by about θ² a cycle for most δ, but by dθ²/π near resonance.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count
from qspe_core.gates import Array

_STEPS = (np.arange(512) + 0.5) * pi / 256 - pi
#: By how much log θ may have moved since the sweep; and how many times that, if it saw none.
_THETA_WANDER, _UNSEEN = 0.15, 4
_USUAL_THETA = 0.02
#: The share of a swap that outlasts the train's decay and the readout, and how far that varies.
_SEEN, _SEEN_STD = 0.8, 0.2
#: How far the partner's chance of 1 may differ between depths for other reasons.
_FLOOR = 0.003


def amplitudes(theta: Array | float, steps: Array, depth: Array | int) -> tuple[Array, Array]:
    """The amplitude above; and that which has swapped, which is θ·Σⱼ e^{ijδ} if it is small."""
    omega = np.arccos(np.cos(theta) * np.cos(steps / 2))
    gain = np.sin(depth * omega) / np.sin(omega)
    stay = np.cos(depth * omega) - 1j * np.cos(theta) * np.sin(steps / 2) * gain
    turn = np.exp(0.5j * steps)
    return np.exp(0.5j * depth * steps) * stay, turn ** (depth - 1) * np.sin(theta) * gain


class Guesses(NamedTuple):
    """Of θ and the step, with −2 log of each one's prior chance."""

    thetas: Array
    steps: Array
    costs: Array

    @classmethod
    def around(cls, last_theta: float | None, was_seen: bool) -> "Guesses":
        """A limit says roughly how large θ is, and None says nothing."""
        finer = 1 if last_theta and was_seen else _UNSEEN
        steps, moves = (
            x.ravel() for x in np.meshgrid(_STEPS, np.arange(-3 * finer, 3 * finer + 1))
        )
        thetas = (last_theta or _USUAL_THETA) * np.exp(_THETA_WANDER * moves)
        return cls(thetas, steps, (moves / finer) ** 2)

    def stays(self, depth: int) -> Array:
        return amplitudes(self.thetas, self.steps, depth)[0]


def swap_costs(counts: Sequence[Count], guesses: Guesses) -> Array:
    """−2 log of each guess's chance, by how often a partner that began in 0 ends in 1."""
    cost = guesses.costs.copy()
    for qubit, prep in enumerate(("+0", "0+")):
        own = [count for count in counts if count.setting.prep == prep]
        misses, variances = [], []
        for depth in {count.setting.depth for count in own}:
            outcomes = np.sum([c.outcomes for c in own if c.setting.depth == depth], axis=0)
            shots, ones = outcomes.sum(), outcomes[1 + qubit] + outcomes[3]
            swapped = (1 - abs(guesses.stays(depth)) ** 2) / 2  # Half of the state is |00⟩.
            misses.append(ones / shots - _SEEN * swapped)
            variances.append((ones + 1) / shots**2 + (_SEEN_STD * swapped) ** 2 + _FLOOR**2)
        weights = 1 / np.array(variances)
        misread = np.average(misses, axis=0, weights=weights)  # All depths have the same.
        cost += np.sum(weights * (misses - misread) ** 2 - np.log(weights), axis=0)
        cost += np.log(weights.sum(axis=0))
    return cost
