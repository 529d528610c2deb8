"""The Z rotations that bring a measured gate nearest its nominal one, and what they leave."""

from collections.abc import Sequence
from operator import sub
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Angles, idle_phase, nominal_angles, wrap


class Corrections(NamedTuple):
    """The angles of diag(1, e^{it}) on each qubit, before the gate if need be, and after it."""

    before: tuple[float, ...]
    after: tuple[float, float]


def needed_angles(gate: str) -> list[str]:
    """The angles that `corrections` reads.

    >>> needed_angles("cz")
    ['zeta', 'gamma', 'phi']
    """
    return [name for name in Angles._fields if name not in ("theta", idle_phase(gate))]


def corrections(measured: Angles, gate: str) -> Corrections:
    """With an error δφ, the best γ is not 0 but −δφ/2.

    The fidelity to a CPhase does not depend on χ, nor that to a full swap on ζ. Those phases are
    often not known, so they are left alone, and one layer after the gate is enough.
    """
    _, zeta, chi, gamma, phi = map(wrap, map(sub, measured, nominal_angles(gate)))
    common, idle = gamma + phi / 2, idle_phase(gate)
    after = -zeta if idle == "chi" else chi if idle == "zeta" else (chi - zeta) / 2
    before = () if idle else (-(chi + zeta) / 2, (chi + zeta) / 2)
    return Corrections(before, (wrap(common + after), wrap(common - after)))


def with_rotations(gate: Angles, before: Sequence[float], after: Sequence[float]) -> Angles:
    """The gate between Z rotations of its two qubits, as `Corrections` has them.

    >>> gate = Angles(0.7, 0.1, 0.2, 0.3, 0.0)
    >>> max(map(abs, with_rotations(gate, *corrections(gate, "sqrt_iswap"))[1:])) < 1e-12
    True
    """
    (p, q), (a, b) = before if len(before) else (0.0, 0.0), after
    return gate._replace(
        zeta=gate.zeta + (p - q + a - b) / 2,
        chi=gate.chi + (p - q - a + b) / 2,
        gamma=gate.gamma - (p + q + a + b) / 2,
    )


def coherent_error(measured: Angles, gate: str) -> float:
    """The average infidelity of this unitary to the nominal gate."""
    overlap = np.vdot(nominal_angles(gate).unitary(), measured.unitary())
    return max(float(16 - abs(overlap) ** 2) / 20, 0.0)


def retune_error(measured: Angles, gate: str) -> float:
    """The part of the coherent error that no Z rotation removes."""
    nominal = nominal_angles(gate)
    best_gamma = -wrap(measured.phi - nominal.phi) / 2
    best = nominal._replace(theta=measured.theta, gamma=best_gamma, phi=measured.phi)
    return coherent_error(best, gate)
