"""Circuits without noise, in closed form: cheap enough to try many gates at once."""

from collections.abc import Sequence

import numpy as np

from qspe_core.circuits import Pulses
from qspe_core.gates import Angles, Array
from qspe_core.model.gate import Gate
from qspe_core.preparation import BELL_PHASES, pulse_unitaries
from qspe_core.trains import Train

#: Z on qubit a, for the states 00, 01, 10 and 11.
_Z_A = np.array([1, 1, -1, -1])


class Ideal:
    """Circuits with no echo. Those that have an entangler take it to have these angles."""

    def __init__(self, settings: Sequence[Train], entangler: Angles) -> None:
        self.depths = np.array([setting.depth for setting in settings])
        self.omegas = np.array([setting.omega for setting in settings])
        self._final = pulse_unitaries([setting.final or Pulses() for setting in settings])
        kets = pulse_unitaries([setting.first or Pulses() for setting in settings])[..., 0]
        second = pulse_unitaries([setting.second or Pulses() for setting in settings])
        entangled = (second @ entangler.unitary() @ kets[..., None])[..., 0]
        entangled *= np.exp(1j * np.outer([setting.phase for setting in settings], _Z_A))
        for index, setting in enumerate(settings):
            if setting.first is None:
                kets[index] = np.array([0, 1, np.exp(1j * BELL_PHASES[setting.prep]), 0]) / 2**0.5
            elif setting.second is not None:
                kets[index] = entangled[index]
        self._kets = kets

    def chances(self, gate: Gate, step: Array | float = 0.0) -> Array:
        """[..., circuit, outcome], for gates and steps of any one shape."""
        return abs(self._measured(self._evolved(gate, step))) ** 2

    def without_phases(self, gate: Gate, step: float) -> Array:
        """The chances if the qubits lost all coherence before the last pulses."""
        return (abs(self._final) ** 2 @ abs(self._evolved(gate, step)[..., None]) ** 2)[..., 0]

    def swap_response(self, angles: Angles) -> Array:
        """g [circuit, outcome]: a faint swap s adds Re(g·s·Σⱼ e^{ij(δ + 2ζ − 2ω)}) to a chance."""
        gate = Gate(*map(np.array, (np.exp(-1j * angles.zeta), 0.0, angles.gamma, angles.phi)))
        kets = self._evolved(gate, 0.0)
        apart = np.exp(2j * self.depths * (angles.zeta - self.omegas))
        before = self._measured(kets).conj()
        into_01 = before * self._final[..., 1] * (kets[:, 2] / apart)[:, None]
        into_10 = before * self._final[..., 2] * (kets[:, 1] * apart)[:, None]
        return -2j * np.exp(1j * angles.zeta) * (into_01 - into_10.conj())

    def square_response(self, angles: Angles) -> Array:
        """h [circuit, outcome]: at any χ, that swap adds θ²·Re(h·Σₘ wₘ e^{im(δ + 2ζ − 2ω)}).

        wₘ counts the ways to swap out, and back m gates later: d − m, and d/2 for m = 0.
        """
        gate = Gate(*map(np.array, (np.exp(-1j * angles.zeta), 0.0, angles.gamma, angles.phi)))
        kets = self._evolved(gate, 0.0)
        before, ends = self._measured(kets).conj(), self._final[..., 1:3]
        from_01, from_10 = (before[..., None] * ends * kets[:, None, 1:3]).transpose(2, 0, 1)
        arrived = np.sum(abs(ends * kets[:, None, 2:0:-1]) ** 2, axis=2)
        return 2 * (arrived - from_01 - from_10.conj())

    def _measured(self, kets: Array) -> Array:
        return np.einsum("cos,...cs->...co", self._final, kets)

    def _evolved(self, gate: Gate, step: Array | float) -> Array:
        stay, swap, gamma, phi, half = (np.asarray(x)[..., None] for x in (*gate, step / 2))
        depth, (ground, right, left, both) = self.depths, self._kets.T
        # In the frame that turns with χ, a cycle's block on |01⟩ and |10⟩ is one rotation.
        turn = np.exp(1j * (self.omegas - half))
        stay, swap = stay * turn, -1j * swap * turn
        angle = np.arccos(stay.real.clip(-1, 1)).clip(1e-7, np.pi - 1e-7)
        gain = np.sin(depth * angle) / np.sin(angle)
        stay, swap = np.cos(depth * angle) + 1j * gain * stay.imag, gain * swap
        common, back = np.exp(-1j * depth * gamma), np.exp(1j * depth * half)
        outer = np.exp(1j * depth * self.omegas)
        parts = (
            outer * ground,
            common * back * (stay * right + swap * left),
            common / back * (stay.conj() * left - swap.conj() * right),
            common**2 * np.exp(-1j * depth * phi) / outer * both,
        )
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
