"""Density matrices of a few qubits, for all the points of a sweep at once.

A state has one axis for the points, then one for each qubit, and last one for the nodes of the
average over slow noise. A qubit of n levels has an axis of length n²: n·row + column. A channel is
a matrix on its qubits' axes, with or without an axis of points.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache, reduce
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array


class Channel(NamedTuple):
    matrix: Array
    qubits: tuple[str, ...]


class Phase(NamedTuple):
    """A channel that only turns one qubit's levels, as its diagonal [point, entry, node]."""

    factors: Array
    qubits: tuple[str]

    @classmethod
    def of(cls, radians: Array, qubit: str) -> "Phase":
        """Each level gains these radians [point, level, node]."""
        turns = np.exp(1j * radians)
        factors = turns[:, :, None] * turns[:, None].conj()
        return cls(factors.reshape(len(turns), -1, turns.shape[-1]), (qubit,))


Step = Channel | Phase


def populations(
    steps: Sequence[Step], levels: dict[str, int], points: int, weights: Array
) -> Array:
    """The chances [point, each qubit's level] after these steps, averaged over the nodes."""
    # The average is good to 1e-4, so it loses nothing by single precision, which is twice as fast.
    precision = np.complex64 if len(weights) > 1 else np.complex128
    sides = [n * n for n in levels.values()]
    ground = np.zeros((points, prod(sides), len(weights)), precision)
    ground[:, 0] = 1
    state = _evolve(ground.reshape(points, *sides, -1), steps, list(levels))
    diagonal = state[(slice(None), *(slice(None, None, n + 1) for n in levels.values()))]
    return diagonal.real @ weights


def _evolve(state: Array, steps: Sequence[Step], names: list[str]) -> Array:
    runs = [list(run) for _, run in groupby(steps, type)]
    keys = [tuple(map(id, run)) for run in runs]
    repeats = Counter(keys)
    # A train repeats its cycle, so a pair's run of steps is worth merging into one.
    merged: dict[tuple[int, ...], Array] = {}
    for key, run in zip(keys, runs, strict=True):
        if isinstance(run[0], Phase):
            if (factors := merged.get(key)) is None:
                factors = _product(run, names).astype(state.dtype, copy=False)
            if repeats[key] > 1:
                merged[key] = factors
            state *= factors
        elif repeats[key] > 1 and len(names) <= 2:
            if key not in merged:
                merged[key] = _in_turn(run, _identity(state), names)
            side = prod(state.shape[1:-1])
            flat = merged[key].reshape(-1, side, side) @ state.reshape(len(state), side, -1)
            state = flat.reshape(state.shape)
        else:
            state = _in_turn(run, state, names)
    return state


def _product(phases: Sequence[Step], names: list[str]) -> Array:
    """The factors of all these phases, with the axes of a state."""
    spread = [
        factors.reshape(len(factors), *(-1 if n in qubits else 1 for n in names), factors.shape[-1])
        for factors, qubits in phases
    ]
    return reduce(np.multiply, spread)


def _identity(state: Array) -> Array:
    """The channel that does nothing, shaped like a state whose nodes are its columns."""
    sides = state.shape[1:-1]
    return np.eye(prod(sides), dtype=state.dtype).reshape(1, *sides, -1)


def _in_turn(channels: Sequence[Step], state: Array, names: list[str]) -> Array:
    for matrix, qubits in channels:
        state = apply(matrix.astype(state.dtype, copy=False), state, [*map(names.index, qubits)])
    return state


def apply(matrix: Array, state: Array, places: Sequence[int]) -> Array:
    order, back = _to_front(tuple(places), state.ndim)
    moved = state.transpose(order)
    flat = matrix @ moved.reshape(len(state), matrix.shape[-1], -1)
    return flat.reshape(len(flat), -1, *moved.shape[2:]).transpose(back)


@cache
def _to_front(places: tuple[int, ...], axes: int) -> tuple[list[int], list[int]]:
    """The order of axes that puts these qubits first, and the one that undoes it."""
    order = [0, *(1 + place for place in places)]
    order += [axis for axis in range(axes) if axis not in order]
    return order, np.argsort(order).tolist()
