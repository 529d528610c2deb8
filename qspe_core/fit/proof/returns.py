"""How well random states come back from a train, and how much of their loss is incoherent."""

from collections.abc import Sequence

import numpy as np

from qspe_core.fit.proof.curves import Curve, Group, decay_rate
from qspe_core.gates import Angles, Array, Measured

#: Each wrong bit counts −½ towards the entanglement fidelity (Proctor et al., arXiv:2112.09853).
_BY_OUTCOME = np.array([1, -0.5, -0.5, 0.25])
#: Coherent errors that are not the pair's own, such as its neighbours', grow as the depth squared.
_BENDS = 6e-4 * np.linspace(0, 1, 26) ** 4
_MIXED = 1 / 16


def return_curve(groups: Sequence[Group]) -> Curve:
    rows = []
    for depth, _, chances, shots in groups:
        variances = chances.clip(0) @ _BY_OUTCOME**2 - (each := chances @ _BY_OUTCOME) ** 2
        rows.append((depth, each.mean(), np.sqrt(max(variances.mean(), 0.1) / (shots * len(each)))))
    return Curve(*np.transpose(rows))


def coherent_curve(cycle: Angles, depths: Array) -> Array:
    """The swap is left out, since it adds up only near its peak."""
    phases = cycle._replace(theta=0.0).unitary().diagonal()
    return abs(np.sum(phases ** depths[:, None], axis=1)) ** 2 / 16


def predicted_curve(cycle: Angles, incoherent_error: float, depths: Array) -> Array:
    return (
        _MIXED + (coherent_curve(cycle, depths) - _MIXED) * (1 - incoherent_error / 0.75) ** depths
    )


def incoherent_error(curve: Curve, cycle: Angles) -> Measured:
    """The part of the loss that is linear in the depth, as an average infidelity of a cycle."""
    rate, std = decay_rate(curve, coherent_curve(cycle, curve.x), _MIXED, _BENDS.tolist())
    return Measured(0.75 * rate, 0.75 * std)
