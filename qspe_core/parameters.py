"""The vector of unknowns that the forward model takes, and what is assumed about them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.counts import CHOSEN, Cycle, Setting
from qspe_core.gates import Angles, Array, gate_unitary

# The gate's block on |01⟩ and |10⟩ is exp(-i v·σ). Unlike θ, ζ and χ, the vector v is smooth at
# θ = 0 and at θ = π/2.
ROTATION, GAMMA, PHI = slice(0, 3), 3, 4
GATE = slice(0, 5)
# Noise in one plain cycle. The slices hold qubit a, then qubit b.
DEPOLARIZING, RELAXATION, EXCITATION, DEPHASING = 5, slice(6, 8), slice(8, 10), slice(10, 12)
NOISE = slice(5, 12)
# Preparation and measurement. The shares are the lengths of a moment of pulses and of a moment of
# Zs, as fractions of a cycle.
RESET_ERROR, PULSE_ERROR, PULSE_SHARE, Z_SHARE = slice(12, 14), slice(14, 16), 16, 17
OVER_ROTATION, Z_OVER_ROTATION = slice(18, 20), 20
# How far χ advances in each cycle, because each qubit has its own frame.
STEP = 21
# In such frames, gates at other times have another χ. The entangler, and a cycle that `is_aside`,
# get a swap amplitude of their own, as two components, so that they say nothing of θ.
ENTANGLER_SWAP, ASIDE_SWAP, ASIDE_STEP = slice(22, 24), slice(24, 26), 26
# How far χ advances in each further moment of pulses before the train.
LEAD_STEP = 27
# What a cycle that is not plain adds to ζ, γ and φ, and to the noise.
OFFSETS, EXTRA_FLIPS, EXTRA_DEPHASING = slice(28, 31), slice(31, 33), 33
# What an echo's pulses add to φ.
ECHO_PHI = 34
# Each qubit's phase error from pulses that someone else chose and timed.
START_PHASES = slice(35, 37)
# What the first pulses cost in coherence, beyond what they cost in population.
START_DEPHASING = slice(37, 39)
# The confusion matrix without its diagonal, row by row.
CONFUSION = slice(39, 51)
SIZE = 51
STEPS = [STEP, ASIDE_STEP]
#: These go round a circle, so their priors have a width and no centre.
CIRCULAR = [*STEPS, LEAD_STEP, *range(OFFSETS.start, OFFSETS.stop - 1)]
#: The width of a prior that holds a parameter at its mean.
HELD = 1e-6

OFF_DIAGONAL = ~np.eye(4, dtype=bool)
_PLAIN = Cycle()


def _priors() -> tuple[Array, Array]:
    """Wide Gaussians, which keep the fit defined where the circuits leave a parameter open."""
    mean, width = np.zeros(SIZE), np.zeros(SIZE)
    beliefs: list[tuple[int | slice | list[int], float, float]] = [
        (GATE, 0, 100),
        (DEPOLARIZING, 0.005, 0.1),
        (RELAXATION, 0.002, 0.05),
        (EXCITATION, 0, 0.003),
        (DEPHASING, 0.002, 0.05),
        (RESET_ERROR, 0, 0.02),
        (PULSE_ERROR, 0.0005, 0.003),
        (PULSE_SHARE, 0.4, 0.3),
        (Z_SHARE, 0.3, 0.3),
        (OVER_ROTATION, 0, 0.03),
        (Z_OVER_ROTATION, 0, 0.01),
        (ENTANGLER_SWAP, 0, 0.1),
        (ASIDE_SWAP, 0, 0.3),
        (OFFSETS, 0, 0.05),  # A ZZ of 300 kHz for one more moment.
        (CIRCULAR, 0, np.pi / np.sqrt(3)),
        (EXTRA_FLIPS, 0, 0.002),
        (EXTRA_DEPHASING, 0, 0.001),
        (ECHO_PHI, 0, 0.002),
        (START_PHASES, 0, 0.1),
        (START_DEPHASING, 0, 0.001),
        (CONFUSION, 0.02, 0.3),
    ]
    for place, centre, spread in beliefs:
        mean[place], width[place] = centre, spread
    return mean, width


PRIOR_MEAN, PRIOR_WIDTH = _priors()


def priors_for(settings: Sequence[Setting]) -> tuple[Array, Array]:
    """Where no kind of circuit measures the contrast or the readout, they are taken as typical."""
    mean, width = PRIOR_MEAN.copy(), PRIOR_WIDTH.copy()
    kinds, chosen = {s.kind for s in settings}, any(s.prep == CHOSEN for s in settings)
    if "ramsey" not in kinds:
        mean[DEPHASING], width[DEPHASING], width[Z_OVER_ROTATION] = 0.001, 0.002, 0.001
        width[RESET_ERROR], width[EXCITATION] = 0.005, 0.0005
        if chosen:  # Both qubits on the equator show no decay in their populations.
            width[DEPOLARIZING], width[RELAXATION] = 0.005, 0.003
    elif chosen:
        width[RESET_ERROR] = 0.1
    if "readout" not in kinds:
        both = np.eye(4, dtype=bool)[::-1][OFF_DIAGONAL]
        mean[CONFUSION], width[CONFUSION] = np.where(both, 0, 0.01), np.where(both, 0.002, 0.03)
        if chosen and "ramsey" in kinds:
            width[CONFUSION] *= 3
    if not any(s.depth and s.cycle.is_plain for s in settings):
        width[OFFSETS] = width[EXTRA_FLIPS] = width[EXTRA_DEPHASING] = HELD
    if len({s.lead for s in settings if s.depth}) < 2:
        width[LEAD_STEP] = HELD
    return mean, width


def amplitudes(parameters: Array) -> tuple[Array, Array]:
    """cos θ e^{-iζ} and sin θ e^{iχ}."""
    vector = parameters[..., ROTATION]
    length = np.linalg.norm(vector, axis=-1)
    x, y, z = np.moveaxis(vector, -1, 0) * np.sinc(length / np.pi)
    return np.cos(length) - 1j * z, x - 1j * y


def amplitude_slopes(parameters: Array) -> tuple[Array, Array]:
    """The two amplitudes, and their derivatives [amplitude, component of v]."""
    step = 1e-7
    values = np.array(amplitudes(parameters[ROTATION] + step * np.eye(4, 3, k=-1)))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / step


def phase_directions(parameters: Array) -> Array:
    """How the gate's parameters move with ζ, χ and γ, as three columns."""
    (stay, swap), slopes = amplitude_slopes(parameters)
    moves = np.diag([-1j * stay, 1j * swap])
    directions = np.zeros((GATE.stop, 3))
    directions[ROTATION, :2] = np.linalg.lstsq(
        np.vstack([slopes.real, slopes.imag]), np.vstack([moves.real, moves.imag])
    )[0]
    directions[GAMMA, 2] = 1
    return directions


def with_angles(parameters: Array, angles: Angles) -> Array:
    """Another gate with the same noise."""
    return np.concatenate([from_angles(angles, np.eye(4))[GATE], parameters[GATE.stop :]])


class Gate(NamedTuple):
    """cos θ e^{-iζ}, sin θ e^{iχ}, γ and φ, as scalars or arrays."""

    stay: Array
    swap: Array
    gamma: Array
    phi: Array

    def with_swap(self, components: Array) -> "Gate":
        """With θe^{iχ} of these real and imaginary parts."""
        turn = components @ [1, 1j]
        stay = np.exp(1j * np.angle(self.stay)) * np.cos(abs(turn))
        return self._replace(stay=stay, swap=turn * np.sinc(abs(turn) / np.pi))

    def unitary(self) -> Array:
        return gate_unitary(*self)


def gate_in(parameters: Array, cycle: Cycle, lead: int = 1) -> Gate:
    """The first gate of a train of such cycles."""
    gate = Gate(*amplitudes(parameters), parameters[..., GAMMA], parameters[..., PHI])
    if cycle.is_aside:
        gate = gate.with_swap(parameters[..., ASIDE_SWAP])
    zeta, gamma, phi = np.moveaxis(parameters[..., OFFSETS], -1, 0) * (not cycle.is_plain)
    # A longer filler is a Z rotation after the gate, which turns χ against ζ. A tagged cycle is
    # the only one that shows χ, so there χ itself is its phase.
    chi = parameters[..., LEAD_STEP] * (lead - 1) * (not cycle.shared) - zeta * (not cycle.tagged)
    phi = phi + parameters[..., ECHO_PHI] * (cycle.filler == "echo")
    stay, swap = gate.stay * np.exp(-1j * zeta), gate.swap * np.exp(1j * chi)
    return Gate(stay, swap, gate.gamma + gamma, gate.phi + phi)


def step_index(cycle: Cycle) -> int:
    return ASIDE_STEP if cycle.is_aside else STEP


def swap_indices(cycle: Cycle) -> tuple[int, int]:
    first = ASIDE_SWAP.start if cycle.is_aside else ROTATION.start
    return first, first + 1


def step_in(parameters: Array, cycle: Cycle) -> Array:
    return parameters[..., step_index(cycle)] * (not cycle.shared)


def peak_omega(parameters: Array, cycle: Cycle) -> float:
    """The ω at which the swaps of all cycles add up."""
    return to_angles(parameters, cycle).zeta + float(step_in(parameters, cycle)) / 2


def with_peak(point: Array, cycle: Cycle, swap: complex, step: float) -> Array:
    """The same point, with another θe^{iχ} and step in this cycle."""
    moved, components = point.copy(), np.array([swap.real, swap.imag])
    if cycle.is_aside:
        moved[ASIDE_SWAP] = components
    else:
        moved[ROTATION] = _rotation(*gate_in(point, _PLAIN).with_swap(components)[:2])
    moved[step_index(cycle)] = step
    return moved


def _rotation(stay: Array, swap: Array) -> Array:
    return np.array([swap.real, -swap.imag, -stay.imag]) / np.sinc(np.arccos(stay.real) / np.pi)


def to_angles(parameters: Array, cycle: Cycle = _PLAIN) -> Angles:
    stay, swap, gamma, phi = gate_in(parameters, cycle)
    theta = np.arctan2(abs(swap), abs(stay))
    return Angles(*map(float, (theta, -np.angle(stay), np.angle(swap), gamma, phi)))


def from_angles(angles: Angles, confusion: Array) -> Array:
    """The parameters of this gate and readout, with typical noise."""
    theta, zeta, chi, gamma, phi = angles
    stay, swap = np.cos(theta) * np.exp(-1j * zeta), np.sin(theta) * np.exp(1j * chi)
    if stay.real < 0:  # The same unitary, far from the one singular point |v| = π.
        stay, swap, gamma = -stay, -swap, gamma + np.pi
    parameters = PRIOR_MEAN.copy()
    parameters[GATE] = *_rotation(stay, swap), gamma, phi
    parameters[CONFUSION] = confusion[OFF_DIAGONAL]
    return parameters


def to_confusion(parameters: Array) -> Array:
    matrix = np.zeros((4, 4))
    matrix[OFF_DIAGONAL] = parameters[CONFUSION]
    return matrix + np.diag(1 - matrix.sum(axis=1))
