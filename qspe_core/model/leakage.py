"""The paper's amplification between |11⟩ and the state with one qubit in level 2.

A gate turns that pair of states by the small angle λ, and in each cycle |11⟩ gains a phase on the
other: the step. Where the flips' axis cancels the step, d gates leak sin²(dλ). The partner of the
leaking qubit is then in 0, which any readout sees.
"""

from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array


class Losses(NamedTuple):
    """Chances in a cycle: that the partner, the leaking qubit or level 2 decays; dephasing; and
    that a partner which the leak has dropped rises again."""

    partner: float
    own: float
    level_2: float
    dephasing: float
    rise: float = 0.0


def partner_stays(angle: Array | float, steps: Array, depths: Array, losses: Losses) -> Array:
    """The chance that a train from |11⟩ leaves the partner in 1, by Bloch's equations.

    `steps` [2, ..., circuit] follow the even and the odd gates.
    """
    cos, sin, shape = np.cos(2 * angle), np.sin(2 * angle), np.shape(angle * steps[0])
    kept, kept_2 = (1 - losses.partner) * (1 - losses.own), 1 - losses.level_2 - losses.rise
    turns = np.exp(1j * steps) * np.sqrt(kept * kept_2) * (1 - losses.dephasing)
    both, ends, coherence = np.ones(shape), np.ones(shape), np.zeros(shape, complex)
    leaked = alone = np.zeros(shape)
    for gate in range(int(depths.max())):
        excess, along = both - leaked, coherence.real
        moved = ((1 - cos) * excess + sin * along) / 2
        coherence = (coherence + (cos - 1) * along + sin * excess) * turns[gate % 2]
        dropped = (1 - losses.partner) ** gate - both + moved - alone
        alone = (alone + losses.own * (both - moved) + losses.rise * dropped) * (1 - losses.partner)
        both, leaked = (both - moved) * kept, (leaked + moved) * kept_2
        ends = np.where(depths == gate + 1, both + alone, ends)
    return ends
