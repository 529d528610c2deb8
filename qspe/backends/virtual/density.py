"""Density matrices of a few qubits, for all the points of a sweep at once.

A state has an axis for the points, one for the matrix's entries, and one for the nodes of the
average over slow noise. Entries go qubit by qubit, and a qubit of n levels has n²: n·row + column.
A channel is a matrix on its qubits' entries, with or without an axis of points.
"""

from collections import Counter
from collections.abc import Callable, Sequence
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
    group = _Group(levels, np.float32 if len(weights) > 1 else np.float64)
    state = np.zeros((points, group.side, len(weights)), group.precision)
    state[:, 0] = 1
    runs = [list(run) for _, run in groupby(steps, type)]
    keys = [tuple(map(id, run)) for run in runs]
    # A train repeats its cycle, so a pair's run of steps is worth merging into one.
    repeated = {key for key, times in Counter(keys).items() if times > 1 and len(levels) <= 2}
    merged: dict[tuple[int, ...], Callable[[Array], Array]] = {}
    for key, run in zip(keys, runs, strict=True):
        if key not in repeated:
            state = group.once(run, state)
            continue
        if key not in merged:
            merged[key] = group.merge(run)
        state = merged[key](state)
    entries = (state @ weights).reshape(points, *group.sides)
    return entries[(slice(None), *(slice(None, None, n + 1) for n in levels.values()))]


class _Group:
    """Acts on states [point, entry, node] that hold R = Re ρ + Im ρ.

    Since ρ is Hermitian, R − iRᵀ = (1 − i)ρ, so nothing is lost. A product of real matrices takes a
    quarter of the work.
    """

    def __init__(self, levels: dict[str, int], precision: type[np.floating]) -> None:
        self._names, self.precision = list(levels), precision
        self.sides = [n * n for n in levels.values()]
        self.side = prod(self.sides)
        self._entries = dict(zip(levels, _own_entries(tuple(self.sides)), strict=True))
        self._transposed = _transposition(tuple(levels.values()))

    def once(self, run: Sequence[Step], state: Array) -> Array:
        if isinstance(run[0], Phase):
            return self.merge(run)(state)
        rho = state - 1j * state.take(self._transposed, axis=1)
        rho = rho.reshape(len(state), *self.sides, -1)
        for matrix, qubits in run:
            rho = apply(matrix.astype(rho.dtype), rho, [*map(self._names.index, qubits)])
        return np.ascontiguousarray(rho.real).reshape(len(rho), self.side, -1)

    def merge(self, run: Sequence[Step]) -> Callable[[Array], Array]:
        if isinstance(run[0], Channel):
            return self.once(run, np.eye(self.side, dtype=self.precision)[None]).__matmul__
        product = reduce(np.multiply, map(self._on_every_entry, run))
        cos, sin = product.real.astype(self.precision), product.imag.astype(self.precision)
        return lambda state: cos * state + sin * state.take(self._transposed, axis=1)

    def _on_every_entry(self, phase: Step) -> Array:
        factors, (name,) = phase
        return factors.take(self._entries[name], axis=1)


@cache
def _own_entries(sides: tuple[int, ...]) -> Array:
    """Each qubit's own entry [qubit, entry of the group]."""
    return np.indices(sides, np.uint8).reshape(len(sides), -1)


@cache
def _transposition(levels: tuple[int, ...]) -> Array:
    """The order of entries that swaps every qubit's row and column."""
    entries = np.arange(prod(levels) ** 2).reshape(np.repeat(levels, 2))
    return entries.transpose([axis ^ 1 for axis in range(entries.ndim)]).ravel()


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
