"""The gate that a vector of parameters stands for, in each kind of cycle, and the way back."""

from typing import NamedTuple

import numpy as np

from qspe_core.counts import Cycle
from qspe_core.gates import Angles, Array, gate_unitary
from qspe_core.model import parameters as p

_PLAIN = Cycle()


def amplitudes(parameters: Array) -> tuple[Array, Array]:
    """cos θ e^{-iζ} and sin θ e^{iχ}."""
    vector = parameters[..., p.ROTATION]
    x, y, z = vector[..., 0], vector[..., 1], vector[..., 2]
    length = np.sqrt(x * x + y * y + z * z + 1e-300)
    scale = np.sin(length) / length
    return np.cos(length) - 1j * z * scale, (x - 1j * y) * scale


def amplitude_slopes(parameters: Array) -> tuple[Array, Array]:
    """The two amplitudes, and their derivatives [amplitude, component of v]."""
    step = 1e-7
    values = np.array(amplitudes(parameters[p.ROTATION] + step * np.eye(4, 3, k=-1)))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / step


def phase_directions(parameters: Array) -> Array:
    """How the gate's parameters move with ζ, χ and γ, as three columns."""
    (stay, swap), slopes = amplitude_slopes(parameters)
    moves = np.diag([-1j * stay, 1j * swap])
    directions = np.zeros((p.GATE.stop, 3))
    directions[p.ROTATION, :2] = np.linalg.lstsq(
        np.vstack([slopes.real, slopes.imag]), np.vstack([moves.real, moves.imag])
    )[0]
    directions[p.GAMMA, 2] = 1
    return directions


def with_angles(parameters: Array, angles: Angles) -> Array:
    """Another gate with the same noise."""
    return np.concatenate([from_angles(angles, np.eye(4))[p.GATE], parameters[p.GATE.stop :]])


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
    gate = Gate(*amplitudes(parameters), parameters[..., p.GAMMA], parameters[..., p.PHI])
    if cycle.is_aside:
        gate = gate.with_swap(parameters[..., p.ASIDE_SWAP])
    zeta, gamma, phi = (parameters[..., k] * (not cycle.is_plain) for k in p.indices(p.OFFSETS))
    # A longer filler is a Z rotation after the gate, which turns χ against ζ. A tagged cycle is
    # the only one that shows χ, so there χ itself is its phase.
    chi = parameters[..., p.LEAD_STEP] * (lead - 1) * (not cycle.shared) - zeta * (not cycle.tagged)
    phi = phi + parameters[..., p.ECHO_PHI] * (cycle.filler == "echo")
    stay, swap = gate.stay * np.exp(-1j * zeta), gate.swap * np.exp(1j * chi)
    return Gate(stay, swap, gate.gamma + gamma, gate.phi + phi)


def step_index(cycle: Cycle) -> int:
    return p.ASIDE_STEP if cycle.is_aside else p.STEP


def swap_indices(cycle: Cycle) -> tuple[int, int]:
    first = p.ASIDE_SWAP.start if cycle.is_aside else p.ROTATION.start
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
        moved[p.ASIDE_SWAP] = components
    else:
        moved[p.ROTATION] = _rotation(*gate_in(point, _PLAIN).with_swap(components)[:2])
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
    parameters = p.PRIOR_MEAN.copy()
    parameters[p.GATE] = *_rotation(stay, swap), gamma, phi
    parameters[p.CONFUSION] = confusion[p.OFF_DIAGONAL]
    return parameters
