"""The gate that a vector of parameters stands for, in each kind of cycle, and the way back."""

from typing import NamedTuple

import numpy as np

from qspe_core.gates import Angles, Array, gate_unitary
from qspe_core.model import parameters as p
from qspe_core.trains import Cycle

_PLAIN = Cycle()
#: A smaller swap is worked out as this one, and its square goes on from there as a straight line.
LEAST_SWAP = 3e-4


def has_survival(parameters: Array) -> bool:
    """Whether the swap's linear signal may be less than its populations call for."""
    return bool(parameters[p.SWAP_SQUARE])


def amplitudes(parameters: Array) -> tuple[Array, Array]:
    """cos θ e^{-iζ}, and the mean over shots of sin θ e^{iχ}."""
    x, y, z, square = np.moveaxis(parameters[..., p.BLOCK], -1, 0)
    # A fit's square may be below zero. Both factors are even in the length, and so stay real.
    length = np.sqrt(np.where(square, square, x * x + y * y) + z * z + 1e-300 + 0j)
    scale = (np.sin(length) / length).real
    return np.cos(length).real - 1j * z * scale, (x - 1j * y) * scale


def amplitude_slopes(parameters: Array) -> tuple[Array, Array]:
    """The two amplitudes, and their derivatives [amplitude, parameter of the block]."""
    step = 1e-7
    nudges = step * np.eye(5, 4, k=-1) * [1, 1, 1, has_survival(parameters)]
    values = np.array(amplitudes(parameters[p.BLOCK] + nudges))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / step


def steady(parameters: Array) -> Array:
    """The same gate if the drives' phase repeated: each swap's mean is as long as the swap."""
    if not has_survival(parameters):
        return parameters
    whole = parameters.copy()
    whole[p.SWAP_SQUARE] = 0
    whole[p.SWAP] = max(parameters[p.SWAP_SQUARE], LEAST_SWAP**2) ** 0.5 * _unit(whole[p.SWAP])
    stay, swap = amplitudes(whole)
    whole[p.UNAMPLIFIED_SWAP] = np.arctan2(abs(swap), abs(stay)) * _unit(whole[p.UNAMPLIFIED_SWAP])
    return whole


def _unit(components: Array) -> Array:
    phase = np.arctan2(components[1], components[0])
    return np.array([np.cos(phase), np.sin(phase)])


def survival(parameters: Array, cycle: Cycle = _PLAIN) -> float:
    """The share of the linear signal that is left in the mean over shots."""
    if not has_survival(parameters):
        return 1.0
    own = list(swap_indices(cycle))
    return float(np.hypot(*parameters[own]) / np.hypot(*steady(parameters)[own]))


def phase_directions(parameters: Array) -> Array:
    """How the gate's parameters move with ζ, χ and γ, as three columns."""
    (stay, swap), slopes = amplitude_slopes(parameters)
    moves = np.diag([-1j * stay, 1j * swap])
    directions = np.zeros((p.GATE.stop, 3))
    directions[p.BLOCK, :2] = np.linalg.lstsq(
        np.vstack([slopes.real, slopes.imag]), np.vstack([moves.real, moves.imag]), rcond=1e-7
    )[0]
    directions[p.GAMMA, 2] = 1
    return directions


def with_angles(parameters: Array, angles: Angles) -> Array:
    """Another gate with the same noise and survival."""
    moved = np.concatenate([from_angles(angles, np.eye(4))[p.GATE], parameters[p.GATE.stop :]])
    return with_survival(moved, survival(parameters)) if has_survival(parameters) else moved


def with_survival(parameters: Array, share: float) -> Array:
    """A steady gate, of whose linear signal only this share is left."""
    moved = parameters.copy()
    moved[p.SWAP_SQUARE] = max(np.sum(moved[p.SWAP] ** 2), LEAST_SWAP**2)
    moved[p.SWAP] *= share
    return moved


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
    """The first gate of a train of such cycles, from `steady` parameters."""
    gate = Gate(*amplitudes(parameters), parameters[..., p.GAMMA], parameters[..., p.PHI])
    if cycle.is_unamplified:
        gate = gate.with_swap(parameters[..., p.UNAMPLIFIED_SWAP])
    zeta, gamma, phi = (parameters[..., k] * (not cycle.is_plain) for k in p.indices(p.OFFSETS))
    # A longer filler is a Z rotation after the gate, which turns χ against ζ. A tagged cycle is
    # the only one that shows χ, so there χ itself is its phase.
    chi = parameters[..., p.LEAD_STEP] * (lead - 1) * (not cycle.shared) - zeta * (not cycle.tagged)
    phi = phi + parameters[..., p.ECHO_PHI] * (cycle.filler == "echo")
    stay, swap = gate.stay * np.exp(-1j * zeta), gate.swap * np.exp(1j * chi)
    return Gate(stay, swap, gate.gamma + gamma, gate.phi + phi)


def step_index(cycle: Cycle) -> int:
    return p.UNAMPLIFIED_STEP if cycle.is_unamplified else p.STEP


def swap_indices(cycle: Cycle) -> tuple[int, int]:
    first = p.UNAMPLIFIED_SWAP.start if cycle.is_unamplified else p.ROTATION.start
    return first, first + 1


def step_in(parameters: Array, cycle: Cycle) -> Array:
    return parameters[..., step_index(cycle)] * (not cycle.shared)


def peak_omega(parameters: Array, cycle: Cycle) -> float:
    """The ω at which the swaps of all cycles add up."""
    return to_angles(parameters, cycle).zeta + float(step_in(parameters, cycle)) / 2


def with_peak(
    point: Array, cycle: Cycle, swap: complex, step: float, theta: float | None = None
) -> Array:
    """The same point, with another step and mean θe^{iχ} in this cycle, and maybe a larger θ."""
    moved, components = point.copy(), np.array([swap.real, swap.imag])
    moved[step_index(cycle)] = step
    if cycle.is_unamplified:
        moved[p.UNAMPLIFIED_SWAP] = components
        return moved
    size = abs(swap)
    if has_survival(point):
        size = max(size if theta is None else theta, LEAST_SWAP)
    gate = gate_in(steady(point), _PLAIN).with_swap(size * _unit(components))
    moved[p.ROTATION] = _rotation(gate.stay, gate.swap)
    return with_survival(moved, abs(swap) / size) if has_survival(point) else moved


def _rotation(stay: Array, swap: Array) -> Array:
    return np.array([swap.real, -swap.imag, -stay.imag]) / np.sinc(np.arccos(stay.real) / np.pi)


def to_angles(parameters: Array, cycle: Cycle = _PLAIN) -> Angles:
    stay, swap, gamma, phi = gate_in(steady(parameters), cycle)
    theta = np.arctan2(abs(swap), abs(stay))
    return Angles(*map(float, (theta, -np.angle(stay), np.angle(swap), gamma, phi)))


def from_angles(angles: Angles, confusion: Array) -> Array:
    """The parameters of this gate and readout, with typical noise."""
    theta, zeta, chi, gamma, phi = angles
    stay, swap = np.cos(theta) * np.exp(-1j * zeta), np.sin(theta) * np.exp(1j * chi)
    if stay.real < 0:  # The same unitary, far from the one singular point |v| = π.
        stay, swap, gamma = -stay, -swap, gamma + np.pi
    parameters = p.PRIOR_MEAN.copy()
    parameters[p.GATE] = *_rotation(stay, swap), 0, gamma, phi
    parameters[p.CONFUSION] = confusion[p.OFF_DIAGONAL]
    return parameters
