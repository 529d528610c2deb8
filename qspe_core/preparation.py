"""Recipes for the states that the designs prepare, from native gates alone."""

from collections.abc import Sequence
from math import atan, pi, sqrt, tan

import numpy as np

from qspe_core.circuits import Pulses
from qspe_core.gates import Angles, Array, nominal_angles, swaps, wrap
from qspe_core.trains import Train, pulse_array

BASIS_PREPS = ("basis_00", "basis_01", "basis_10", "basis_11")
RAMSEY_PREPS = ("+0", "0+", "+1", "1+")
#: The phase of s in |01⟩ + s|10⟩.
BELL_PHASES = {"plus": 0.0, "plus_i": pi / 2, "minus": pi, "minus_i": -pi / 2}

_POLAR_ANGLES = {"0": 0.0, "+": pi / 2, "1": pi}
_Y = pi / 2
#: A gate this near a CZ's φ, or a √iSWAP's θ, makes a Bell state by that gate's recipe.
_NEAR_PHI, _NEAR_THETA = 0.3, 0.1


def entangles(gate: str) -> bool:
    """Whether one gate makes the Bell states."""
    nominal = nominal_angles(gate)
    if swaps(gate):
        return abs(nominal.theta - pi / 4) < _NEAR_THETA
    return abs(wrap(nominal.phi - pi)) < _NEAR_PHI


def product_pulses(prep: str) -> Pulses:
    """Each qubit in |0⟩, |1⟩ or |+⟩, as the last two characters of `prep` say."""
    return Pulses(_POLAR_ANGLES[prep[-2]], _Y, _POLAR_ANGLES[prep[-1]], _Y)


def product_state(kind: str, prep: str) -> Train:
    return Train(kind, prep, product_pulses(prep))


def equator_measurement(azimuth_a: float, azimuth_b: float) -> Pulses:
    """The pulses after which 0 means |0⟩ + e^{i·azimuth}|1⟩, for each qubit."""
    return Pulses(pi / 2, wrap(azimuth_a - _Y), pi / 2, wrap(azimuth_b - _Y))


def ramsey_reading(prep: str, azimuth: float) -> Pulses:
    """Of the qubit on the equator alone. Its partner is read as it is."""
    return Pulses.on(prep.index("+"), pi / 2, wrap(azimuth - _Y))


def bell_state(gate: str, prep: str) -> Train:
    """The state |01⟩ + s|10⟩ that `prep` names, if the gate is the nominal one."""
    return superposition(gate, nominal_angles(gate), BELL_PHASES[prep])._replace(prep=prep)


def superposition(gate: str, angles: Angles, phase: float, tilt: float = 0.0) -> Train:
    """The state |01⟩ + e^{i·phase}|10⟩, if the gate has these angles.

    `tilt`, within ±π/2, turns it towards |10⟩ on its Bloch sphere; √iSWAP cannot do that.

    Most other gates cannot make it at once, nor can a wait. There both qubits start on the equator,
    and the half of the shots that end in 01 or 10 carry the same signal.
    """
    if not entangles(gate):
        polar = 2 * atan(sqrt(abs(tan(pi / 4 + tilt / 2))))
        return Train("qspe", "superposition", Pulses(polar, wrap(_Y + phase), pi - polar, _Y))
    if swaps(gate):
        first, second = Pulses(0, 0, pi, _Y), Pulses()
    else:
        # Qubit b leaves the gate at opposite points of the equator for a = 0 and a = 1.
        azimuth = -angles.gamma - angles.zeta - wrap(angles.phi - pi) / 2
        first = Pulses(pi / 2 + tilt, _Y, pi / 2, _Y)
        second = Pulses(0, 0, pi / 2, wrap(azimuth + _Y))
    before, after = pulse_unitaries([first, second])
    state = after @ angles.unitary() @ before[:, 0]
    # A real rotation sets the phase, so the entangler's own errors are the same for every phase.
    turn = wrap(float(np.angle(state[2] * np.conj(state[1]))) - phase) / 2
    return Train("qspe", "superposition", first, second, phase=turn)


def pulse_unitaries(pulses: Sequence[Pulses]) -> Array:
    angles, axes = pulse_array(pulses).T
    cos, flip = np.cos(angles / 2), -1j * np.sin(angles / 2)
    each = np.array([[cos, flip * np.exp(-1j * axes)], [flip * np.exp(1j * axes), cos]])
    return np.einsum("ijn,kln->nikjl", each[:, :, 0], each[:, :, 1]).reshape(-1, 4, 4)
