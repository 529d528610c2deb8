"""Noise in the gate's own angles, which changes from shot to shot.

Its kinds can cost a circuit the same contrast at the end and yet different shares of θ's signal,
which builds up along the way. So a fit that took one kind for another would misjudge θ.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core.gates import Array
from qspe_core.model import channels
from qspe_core.model import parameters as p
from qspe_core.model.gate import Gate, phase_directions
from qspe_core.model.tape import Stage

if TYPE_CHECKING:
    from qspe_core.model.forward import Model

# The fast kinds are drawn anew for gate j of d. Three are noise in ζ and χ: steady, growing as j,
# and growing as j/d, which is the paper's drift. The fourth is noise in θ.
_STEADY, _GROWING, _PAPERS, _SWAP, FAST_KINDS = range(5)
# In the slow kind, ζ holds still during a shot.
SLOW, KINDS = FAST_KINDS, FAST_KINDS + 1
#: The points of the Gauss-Hermite average over the slow kind, and the least variance that has any.
_NODES, _LEAST_SLOW = 7, 1e-12


class Jitter(NamedTuple):
    """Each kind leaves a circuit of this depth with exp(−size·weight) of its coherence.

    Each weight has a standard normal prior.
    """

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

    def averaged(
        self, model: "Model", parameters: Array, drift: Array | None
    ) -> tuple[Array, Array]:
        """The model's answer averaged over the shots, with slopes by the weights last."""
        centre = np.zeros((len(model.settings), 3)) if drift is None else drift
        amounts = self.units * self.weights
        slow = max(amounts[SLOW], _LEAST_SLOW)
        nodes, weights = hermegauss(_NODES if slow > _LEAST_SLOW else 2)
        shifts, weights = np.outer(nodes * np.sqrt(slow), [1, 0, 0]), weights / weights.sum()
        each = [model(parameters, centre + shift, amounts[:SLOW]) for shift in shifts]
        probabilities, slopes = (np.array(part) for part in zip(*each, strict=True))
        by_zeta = slopes[..., p.GATE] @ phase_directions(parameters)[:, 0]
        by_slow = np.tensordot(weights * shifts[:, 0] / (2 * slow), by_zeta, 1)
        # A negative variance goes on as a straight line, so that zero is no wall.
        mean = np.tensordot(weights, probabilities, 1) + (amounts[SLOW] - slow) * by_slow
        slopes = np.dstack([np.tensordot(weights, slopes, 1), by_slow])
        slopes[..., p.SIZE :] *= self.units
        return mean, slopes


class _Blur:
    """Random turns of the states |01⟩ and |10⟩ about one axis of their Bloch sphere."""

    def __init__(self, axis: list[list[complex]]) -> None:
        turn = channels.commutator(np.pad(np.array(axis) / 2, 1))
        self._generator = turn @ turn
        self._speeds, self._modes = np.linalg.eigh(self._generator)

    def __call__(self, shares: Array, rates: Array) -> Stage:
        """`shares` [circuit, kind] says how much of each rate each circuit gets."""
        matrix = np.eye(16)
        if rates.any():
            fading = np.exp(np.outer(shares @ rates, self._speeds))[:, None]
            matrix = (self._modes * fading) @ self._modes.T
        return Stage(
            matrix,
            range(p.SIZE, p.SIZE + FAST_KINDS),
            lambda states: shares[..., None] * ((states @ self._generator)[:, None] @ matrix),
        )


_ABOUT_Z = _Blur([[1, 0], [0, -1]])


class FastJitter:
    """Its rates count as the parameters after the model's own.

    The slopes by the gate leave out that the swap's axis turns with it.
    """

    def __init__(self, gate: Gate, rates: Array) -> None:
        axis = np.exp(1j * np.angle(gate.stay * gate.swap))
        self._about_swap, self._rates = _Blur([[0, axis], [axis.conjugate(), 0]]), rates

    def around(self, gate: Stage, j: Array, d: Array) -> list[Stage]:
        """The stages of a gate with jitter, where each circuit is at gate `j` of its `d`."""
        shares = np.zeros((len(j), FAST_KINDS))
        shares[:, _STEADY], shares[:, _GROWING], shares[:, _PAPERS] = 1, 3 * j**2, 3 * (j / d) ** 2
        half = _ABOUT_Z(shares / 2, self._rates)
        swap = self._about_swap(np.tile(np.eye(FAST_KINDS)[_SWAP], (len(j), 1)), self._rates)
        return [half, gate, swap, half]
