"""Whether a gate has changed by more than error bars and everyday wander explain."""

from collections.abc import Sequence
from itertools import pairwise
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Angles, Array, wrap

#: A change of this many standard errors is not chance, even among a thousand angles.
SIGNIFICANT_STDS = 5
#: A pair's own wander is learnt from its latest changes, once it has this many.
_LEAST_CHANGES, _MOST_CHANGES = 4, 20


class Reading(NamedTuple):
    angles: Angles
    std: Angles


class Jump(NamedTuple):
    """The angle that changed most for what is usual. A `severity` above 1 is a real jump."""

    angle: str
    change: float
    severity: float


def change(old: Reading, new: Reading) -> Reading:
    """New minus old, with the old gate under the name that is nearest the new one's.

    A common π in ζ, χ and γ is no change. γ says whether there is one; where it is unknown, the
    sharper of the other two does.
    """
    raw, std = Angles(*np.subtract(new.angles, old.angles)), Angles(*np.hypot(old.std, new.std))
    witness = raw.gamma if std.gamma < 1 else raw.zeta if std.zeta <= std.chi else raw.chi
    turn = pi * (abs(wrap(witness)) > pi / 2)
    return Reading(Angles(*map(wrap, raw + turn * np.array([0, 1, 1, 1, 0]))), std)


def largest_jump(history: Sequence[Reading], new: Reading, wander: Angles) -> Jump:
    """Compare with the last of the history. `wander` is the least usual change of each angle."""
    usual = np.array(wander)
    past = [_moves(a, b) for a, b in pairwise(history[-_MOST_CHANGES - 1 :])]
    if len(past) >= _LEAST_CHANGES:
        # The median, so that one earlier jump does not excuse the next.
        usual = np.maximum(usual, 1.48 * np.median(past, axis=0))
    old = history[-1]
    noise = _weights(old.angles, new.angles) * np.hypot(old.std, new.std)
    severities = _moves(old, new) / (SIGNIFICANT_STDS * np.hypot(noise, usual))
    worst = int(np.argmax(severities))
    size = change(old, new).angles[worst]
    return Jump(Angles._fields[worst], size, float(severities[worst]))


def _moves(old: Reading, new: Reading) -> Array:
    """How far each angle's change moves the entries of the unitary."""
    chords = 2 * np.abs(np.sin(np.array(change(old, new).angles) / 2))
    return _weights(old.angles, new.angles) * chords


def _weights(old: Angles, new: Angles) -> Array:
    thetas = [old.theta, new.theta]
    return np.array([1, np.cos(thetas).min(), np.sin(thetas).min(), 1, 1])
