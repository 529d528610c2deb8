"""Whether a gate has changed by more than error bars and everyday wander explain."""

from collections.abc import Sequence
from itertools import pairwise
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Angles, Array, wrap

#: A change of this many standard errors is not chance, even among a thousand angles.
SIGNIFICANT_STDS = 5
#: An angle with a larger standard error is not known well enough to show, compare or correct.
VAGUE_STD = 0.5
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
    """Compare each angle with its last known value. `wander` is the least usual change of each.

    So a reading that lacks an angle does not hide a jump between the readings around it.
    """
    jumps = [_jump(index, history, new, least) for index, least in enumerate(wander)]
    return max(jumps, key=lambda jump: jump.severity)


def _jump(index: int, history: Sequence[Reading], new: Reading, usual: float) -> Jump:
    known = [old for old in history if old.std[index] < VAGUE_STD][-_MOST_CHANGES - 1 :]
    if not known or not new.std[index] < VAGUE_STD:
        return Jump(Angles._fields[index], 0.0, 0.0)
    past = [_moves(a, b)[index] for a, b in pairwise(known)]
    if len(past) >= _LEAST_CHANGES:
        # The median, so that one earlier jump does not excuse the next.
        usual = max(usual, 1.48 * float(np.median(past)))
    old = known[-1]
    size, std = (part[index] for part in change(old, new))
    noise = _weights(old.angles, new.angles)[index] * std
    severity = _moves(old, new)[index] / (SIGNIFICANT_STDS * np.hypot(noise, usual))
    return Jump(Angles._fields[index], size, float(severity))


def _moves(old: Reading, new: Reading) -> Array:
    """How far each angle's change moves the entries of the unitary."""
    chords = 2 * np.abs(np.sin(np.array(change(old, new).angles) / 2))
    return _weights(old.angles, new.angles) * chords


def _weights(old: Angles, new: Angles) -> Array:
    thetas = [old.theta, new.theta]
    return np.array([1, np.cos(thetas).min(), np.sin(thetas).min(), 1, 1])
