"""Noise in the gate's own angles, which changes from shot to shot.

Its kinds can cost a circuit the same contrast at the end and yet different shares of θ's signal,
which builds up along the way. So a fit that took one kind for another would misjudge θ.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core import channels
from qspe_core import parameters as p
from qspe_core.gates import Array

# The fast kinds are drawn anew for gate j of d. Three are noise in ζ and χ: steady, growing as j,
# and growing as j/d, which is the paper's drift. The fourth is noise in θ.
_STEADY, _GROWING, _PAPERS, _SWAP, FAST_KINDS = range(5)
# In the slow kind, ζ holds still during a shot.
SLOW, KINDS = 4, 5


class Jitter(NamedTuple):
    """Each kind leaves a circuit of this depth with exp(−size·weight) of its coherence."""

    size: float
    depth: int
    weights: Array

    @property
    def units(self) -> Array:
        """What a weight of 1 stands for: the rates of `FastJitter`, and the variance of ζ."""
        d = self.depth
        return self.size / np.array([d, d**3, d, d, 2 * d**2])

    @property
    def infidelity(self) -> float:
        """A gate's share of the circuit's. Of 16 coherences, 2 fade in full and 8 by a quarter."""
        return self.size * float(self.weights.sum()) / self.depth * (2 + 8 / 4) / 16


def slow_shifts(variance: float, count: int) -> tuple[Array, Array]:
    """Shifts of (ζ, χ, γ) and their weights, which average over a Gaussian ζ."""
    nodes, weights = hermegauss(count)
    return np.outer(nodes * np.sqrt(variance), [1, 0, 0]), weights / weights.sum()


class _Blur:
    """Random turns of the states |01⟩ and |10⟩ about one axis of their Bloch sphere."""

    def __init__(self, axis: list[list[complex]]) -> None:
        turn = channels.commutator(np.pad(np.array(axis) / 2, 1))
        self._generator = turn @ turn
        self._speeds, self._modes = np.linalg.eigh(self._generator)

    def __call__(self, state: Array, shares: Array, rates: Array) -> Array:
        """`shares` [circuit, kind] says how much of each rate each circuit gets."""
        if rates.any():
            fading = np.exp(np.outer(shares @ rates, self._speeds))[:, None]
            state = state @ ((self._modes * fading) @ self._modes.T)
        state[:, -FAST_KINDS:] += shares[..., None] * (state[:, 0] @ self._generator)[:, None]
        return state


_ABOUT_Z = _Blur([[1, 0], [0, -1]])


class FastJitter:
    """Acts, maybe in place, on states whose last rows are the derivatives by its rates.

    Each circuit is at gate `j` of its `d`.
    """

    def __init__(self, parameters: Array, rates: Array) -> None:
        axis = np.exp(1j * np.angle(np.prod(p.amplitudes(parameters))))
        self._about_swap, self._rates = _Blur([[0, axis], [axis.conjugate(), 0]]), rates

    def before(self, state: Array, j: Array, d: Array) -> Array:
        shares = np.zeros((len(state), FAST_KINDS))
        shares[:, _STEADY], shares[:, _GROWING], shares[:, _PAPERS] = 1, 3 * j**2, 3 * (j / d) ** 2
        return _ABOUT_Z(state, shares / 2, self._rates)

    def after(self, state: Array, j: Array, d: Array) -> Array:
        shares = np.tile(np.eye(FAST_KINDS)[_SWAP], (len(state), 1))
        return self.before(self._about_swap(state, shares, self._rates), j, d)
