"""Circuits as a tape of stages, which is played backwards for the derivatives.

A state is a Pauli vector of 16 numbers, as a row. Each stage acts on some of the circuits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Pulses
from qspe_core.gates import Array
from qspe_core.model import channels
from qspe_core.trains import pulse_array

#: The step of the finite differences.
NUDGE = 1e-7
_ABOUT_X, ABOUT_Z = (channels.generator(*np.array(axis)) for axis in ([1, 0, 0], [0, 0, 1]))


class Stage(NamedTuple):
    """One matrix, or one for each circuit, that acts on rows.

    From the states before it, `moves` gives the derivatives [circuit, parameter, 16] of the states
    after it, by these `parameters`.
    """

    matrix: Array
    parameters: Sequence[int] | Array = ()
    moves: Callable[[Array], Array] | None = None


class Tape:
    def __init__(self, states: Array) -> None:
        self.states = states
        self._played: list[tuple[Stage, slice | Array, Array]] = []

    def play(self, stage: Stage, circuits: slice | Array = slice(None)) -> None:
        before = self.states[circuits].copy()
        self._played.append((stage, circuits, before))
        self.states[circuits] = _times(before[:, None], stage.matrix)[:, 0]

    def slopes(self, readout: Array, size: int) -> Array:
        """The derivatives [circuit, parameter, outcome] of the last states times `readout`."""
        count, outcomes = len(self.states), readout.shape[1]
        influence = np.tile(readout.T, (count, 1, 1))
        # A train plays one stage many times. Its parts are summed before they go to their places.
        sums: dict[int, tuple[Stage, Array]] = {}
        for stage, circuits, before in reversed(self._played):
            own = influence[circuits]
            if stage.moves:
                if id(stage) not in sums:
                    sums[id(stage)] = stage, np.zeros((count, len(stage.parameters), outcomes))
                sums[id(stage)][1][circuits] += stage.moves(before) @ own.mT
            influence[circuits] = _times(own, stage.matrix.mT)
        slopes = np.zeros((size, count, outcomes))
        for stage, total in sums.values():
            slopes[list(stage.parameters)] += total.swapaxes(0, 1)
        return slopes.swapaxes(0, 1)


def _times(rows: Array, matrix: Array) -> Array:
    """Where only the first circuits are still running, the others' matrices are left out."""
    if matrix.ndim > 2:
        return rows @ matrix[: len(rows)]
    return (rows.reshape(-1, 16) @ matrix).reshape(rows.shape)


def channel(matrices: Array, parameters: Array) -> Stage:
    """A channel that all circuits share, from its matrix and those with each parameter nudged."""
    slopes = (matrices[1:] - matrices[0]) / NUDGE
    used = slopes.any(axis=(1, 2))
    flat = slopes[used].reshape(-1, 16).T
    return Stage(matrices[0].T, parameters[used], lambda s: (s @ flat).reshape(len(s), -1, 16))


class Rotations:
    """Each circuit's own rotations of the two qubits, whose `angles` are scaled by parameters."""

    def __init__(self, about: Array, angles: Array, parameters: Sequence[int]) -> None:
        """With one parameter, only qubit a turns."""
        self._about, self._angles, self.parameters = about, angles, list(parameters)

    @classmethod
    def of_pulses(cls, pulses: Sequence[Pulses], parameters: Sequence[int]) -> "Rotations":
        angles, axes = pulse_array(pulses).transpose(2, 0, 1)
        return cls(channels.generator(np.cos(axes), np.sin(axes), 0 * axes), angles, parameters)

    @classmethod
    def about_z(cls, angles: Array, parameters: Sequence[int]) -> "Rotations":
        return cls(np.broadcast_to(ABOUT_Z, (*angles.shape, 4, 4)), angles, parameters)

    def __call__(self, values: Array, base: float = 1.0) -> Stage:
        """With each angle times `base` plus its parameter's value."""
        turns = channels.rotation(self._about, -self._angles * (base + values[self.parameters]))
        matrix = channels.kron(turns[:, 0], turns[:, 1])
        rates = self._about * self._angles[..., None, None]

        def moves(states: Array) -> Array:
            square, count = states.reshape(-1, 4, 4), len(states)
            each = [rates[:count, 0] @ square]
            if len(self.parameters) > 1:
                each.append(-square @ rates[:count, 1])
            return np.stack(each, axis=1).reshape(count, -1, 16) @ matrix[:count]

        return Stage(matrix, self.parameters, moves)


def z_turns(a: Array | float, b: Array | float) -> Array:
    """Rotations of the two qubits about Z, to act on rows."""
    return channels.kron(*(channels.rotation(ABOUT_Z, -np.asarray(angle)) for angle in (a, b)))


def x_turns(a: Array, b: Array | float = 0.0) -> Array:
    """Rotations of the two qubits about X, as channels."""
    return channels.kron(*(channels.rotation(_ABOUT_X, np.asarray(angle)) for angle in (a, b)))
