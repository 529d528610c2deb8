"""Whether a gate's θ has jumped, from the chirps of a refresh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count

#: By how much log θ may have moved since the sweep; and how many times that, if it saw none.
_THETA_WANDER, _UNSEEN = 0.15, 4
_USUAL_THETA = 0.02
#: θ may also have jumped to any of these, each with a chance of about one in 400.
_ANY_THETA, _JUMP_COST = np.append(0.001, np.geomspace(0.02, 0.8, 24)), 12
#: How far the spectrum is from flat.
_UNEVEN = 0.2
#: The chance that θ is under `least`.
_RISK = 0.01


class RoughSwap(NamedTuple):
    """The counts bound θ from below far better than from above."""

    theta: float
    std: float
    least: float


def estimate_swap(counts: Sequence[Count], last_theta: float | None, was_seen: bool) -> RoughSwap:
    """A limit says roughly how large θ was, and None says nothing."""
    finer = 1 if last_theta and was_seen else _UNSEEN
    moves = np.arange(-3 * finer, 3 * finer + 1)
    thetas = np.append((last_theta or _USUAL_THETA) * np.exp(_THETA_WANDER * moves), _ANY_THETA)
    costs = np.append((moves / finer) ** 2, np.full(len(_ANY_THETA), _JUMP_COST))

    chirps = [count for count in counts if count.setting.kind == "chirp"]
    outcomes = np.sum([count.outcomes for count in chirps], axis=0)
    none, swapped, kept, both = outcomes / outcomes.sum()
    # Noise takes |10⟩ to |01⟩ too, up to half as often as to |00⟩ and |11⟩.
    noise, depth = (none + both) / 2, chirps[0].setting.depth
    expected = max(kept + swapped - noise, 0) * -np.expm1(-2 * depth * thetas**2) / 2
    variance = (_UNEVEN * expected) ** 2 + (0.25 * noise) ** 2 + (swapped + 1e-3) / outcomes.sum()
    costs = costs + (swapped - 0.6 * noise - expected) ** 2 / variance + np.log(variance)

    weights = np.exp((costs.min() - costs) / 2)
    mean = np.average(thetas, weights=weights)
    least = np.quantile(thetas, _RISK, weights=weights, method="inverted_cdf")
    return RoughSwap(
        float(mean), float(np.average((thetas - mean) ** 2, weights=weights) ** 0.5), float(least)
    )
