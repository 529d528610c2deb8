"""Drift: each circuit has its own shifts of ζ, χ and γ, which hold still while it runs.

Those are Z rotations before and after the gate, so all circuits still share one gate. The shifts
are a weighted sum of `shapes`, and each weight has a standard normal prior.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qspe_core.counts import Count
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import phase_directions
from qspe_core.model.tape import Stage, z_turns
from qspe_core.trains import Cycle

#: A step between two groups of circuits, as a share of the whole ramp.
_STEP_SIZE = 0.15
_MOST_STEPS = 20


def shapes(counts: Sequence[Count]) -> Array:
    """A ramp over the shots, and a step wherever the device paused; each averages to zero."""
    shots = np.array([count.shots for count in counts], dtype=float)
    ramp = (np.cumsum(shots) - shots / 2) / shots.sum()
    groups = [(count.round, count.train.depth) for count in counts]
    pauses = [index for index, (a, b) in enumerate(pairwise(groups)) if a != b]
    steps = _STEP_SIZE * (np.arange(len(counts))[:, None] > pauses[-_MOST_STEPS:])
    columns = np.column_stack([ramp, steps])
    return columns - np.average(columns, axis=0, weights=shots)


def by_weights(slopes: Array, point: Array, shapes: Array) -> Array:
    """From the slopes by the gate to those by each shape's weight in ζ, χ and γ."""
    by_phase = slopes[..., p.GATE] @ phase_directions(point)
    return (by_phase[..., None, :] * shapes[:, None, :, None]).reshape(len(slopes), 4, -1)


def around_entangler(gate: list[Stage], shifts: Array, cycle: Cycle) -> list[Stage]:
    """In frames that differ, the entangler has a χ of its own."""
    zeta, chi, gamma = (shifts * [1, cycle.shared, 1]).T
    before, after = z_turns(zeta - gamma, -gamma - chi), z_turns(0.0, chi - zeta)
    return [Stage(before), *gate, Stage(after)]


def in_train(shifts: Array, cycle: Cycle) -> tuple[list[Stage], Array]:
    """The rotations before each gate, and the angle of the frame that takes up those after it."""
    zeta, chi, gamma = (shifts * [1, not cycle.is_unamplified, 1]).T
    return [Stage(z_turns(zeta - gamma, -zeta - gamma))], chi - zeta
