"""The swaps and steps that a gate may have, by its last θ and by what its Ramsey trains show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count
from qspe_core.gates import Array
from qspe_core.model.swap_pull import STEPS, amplitudes

#: By how much log θ may have moved since the sweep; and how many times that, if it saw none.
_THETA_WANDER, _UNSEEN = 0.15, 4
_USUAL_THETA = 0.02
#: θ may also have jumped to any of these, each with a chance of about one in 400.
_ANY_THETA, _JUMP_COST = np.append(0.001, np.geomspace(0.02, 0.8, 24)), 12
#: The share of a swap that outlasts the train's decay and the readout, and how far that varies.
_SEEN, _SEEN_STD = 0.8, 0.2
#: How far the partner's chance of 1 may differ between depths for other reasons.
_FLOOR = 0.003


class SwapGuesses(NamedTuple):
    """Of θ and the step, with −2 log of each one's prior chance."""

    thetas: Array
    steps: Array
    costs: Array

    @classmethod
    def around(cls, last_theta: float | None, was_seen: bool) -> "SwapGuesses":
        """A limit says roughly how large θ is, and None says nothing."""
        finer = 1 if last_theta and was_seen else _UNSEEN
        moves = np.arange(-3 * finer, 3 * finer + 1)
        thetas = np.append((last_theta or _USUAL_THETA) * np.exp(_THETA_WANDER * moves), _ANY_THETA)
        costs = np.append((moves / finer) ** 2, np.full(len(_ANY_THETA), _JUMP_COST))
        return cls(thetas.repeat(len(STEPS)), np.tile(STEPS, len(thetas)), costs.repeat(len(STEPS)))

    def stays(self, depth: int) -> Array:
        return amplitudes(self.thetas, self.steps, depth)[0]


def swap_costs(counts: Sequence[Count], guesses: SwapGuesses) -> Array:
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
    return cost + _chirp_costs([c for c in counts if c.setting.prep == "basis_10"], guesses.thetas)


def _chirp_costs(counts: Sequence[Count], thetas: Array) -> Array | float:
    """Noise takes |10⟩ to |01⟩ too, up to half as often as to |00⟩ and |11⟩."""
    if not counts:
        return 0.0
    outcomes = np.sum([count.outcomes for count in counts], axis=0)
    none, swapped, kept, both = outcomes / outcomes.sum()
    noise, depth = (none + both) / 2, counts[0].setting.depth
    expected = max(kept + swapped - noise, 0) * -np.expm1(-2 * depth * thetas**2) / 2
    # The spectrum is not quite flat, and the share of the noise is not known.
    variance = (_SEEN_STD * expected) ** 2 + (0.25 * noise) ** 2 + (swapped + 1e-3) / outcomes.sum()
    return (swapped - 0.6 * noise - expected) ** 2 / variance + np.log(variance)
