"""The forward model: every circuit's outcome probabilities, and their derivatives.

A state is an array [circuit, row, 16]. Row 0 is the Pauli vector, and row 1 + k its derivative by
parameter k. Readout is linear, so its parameters need no rows.
"""

from collections.abc import Sequence

import numpy as np

from qspe_core import channels
from qspe_core import parameters as p
from qspe_core.counts import Pulses, Setting
from qspe_core.gates import Array

_ROWS = p.CONFUSION.start
_STEP = 1e-7
_NUDGES = np.vstack([np.zeros(p.SIZE), _STEP * np.eye(_ROWS, p.SIZE)])
_TRUE, _SEEN = np.nonzero(p.OFF_DIAGONAL)
_MISREAD = (np.eye(4)[_SEEN] - np.eye(4)[_TRUE]).T
_ABOUT_Z = channels.generator(np.array(0.0), np.array(0.0), np.array(1.0))


class _Channel:
    """A channel that all circuits share, from its matrices at the nudged parameters."""

    def __init__(self, matrices: Array) -> None:
        self._value = np.ascontiguousarray(matrices[0].T)
        self._slopes = ((matrices[1:] - matrices[0]) / _STEP).reshape(-1, 16).T

    def __call__(self, state: Array) -> Array:
        result = (state.reshape(-1, 16) @ self._value).reshape(state.shape)
        result[:, 1:] += (state[:, 0] @ self._slopes).reshape(-1, _ROWS, 16)
        return result


class _PulseLayer:
    """Each circuit's own two rotations, with each qubit's over-rotation."""

    def __init__(self, pulses: Sequence[Pulses]) -> None:
        values = np.array(pulses, dtype=float).reshape(-1, 2, 2)
        self._angles, axes = values[..., 0], values[..., 1]
        self._about = channels.generator(np.cos(axes), np.sin(axes), np.zeros_like(axes))
        self._rates = self._about * self._angles[..., None, None]

    def __call__(self, state: Array, parameters: Array) -> Array:
        turns = channels.rotation(self._about, self._angles * (1 + parameters[p.OVER_ROTATION]))
        turns = turns.swapaxes(-1, -2)
        result = state @ channels.kron(turns[:, 0], turns[:, 1])
        value, row = result[:, 0].reshape(-1, 4, 4), 1 + p.OVER_ROTATION.start
        result[:, row] += (self._rates[:, 0] @ value).reshape(-1, 16)
        result[:, row + 1] -= (value @ self._rates[:, 1]).reshape(-1, 16)
        return result


def _z_turns(omegas: Sequence[float]) -> Array:
    """exp(iωZ) on qubit a, transposed to act on rows."""
    return channels.kron(channels.rotation(_ABOUT_Z, 2 * np.array(omegas)), np.eye(4))


def cycle_noise(parameters: Array, share: Array | float = 1.0) -> Array:
    """The noise after a gate, with a share of the cycle's decoherence."""
    rates = (share * parameters[..., part] for part in (p.RELAXATION, p.EXCITATION, p.DEPHASING))
    return channels.decoherence(*rates) * channels.depolarizing(parameters[..., p.DEPOLARIZING])


def _pulse_noise(nudged: Array, share: Array, flips: Array) -> _Channel:
    down, dephasing = share * nudged[:, p.RELAXATION], share * nudged[:, p.DEPHASING]
    return _Channel(channels.decoherence(down + flips, flips, dephasing + flips))


class Model:
    """Predicts a fixed list of circuits, for any parameters."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        # Deepest first, so that the circuits still running are always a prefix.
        order = sorted(range(len(settings)), key=lambda index: -settings[index].depth)
        self._restore = np.argsort(order)
        settings = [settings[index] for index in order]
        depths = np.array([setting.depth for setting in settings])
        self._running = [int(np.sum(depths > step)) for step in range(depths[0])]
        self._omega_turns = _z_turns([setting.omega for setting in settings])
        self._first = _PulseLayer([setting.first for setting in settings])
        self._entangled = np.array([setting.second is not None for setting in settings])
        self._second = _PulseLayer([setting.second for setting in settings if setting.second])
        self._phase_turns = _z_turns([setting.phase for setting in settings if setting.second])
        self._rotated = np.array([setting.final is not None for setting in settings])
        self._final = _PulseLayer([setting.final for setting in settings if setting.final])

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """Probabilities [circuit, outcome], and their slopes [circuit, outcome, parameter]."""
        populations = (self._evolve(parameters) @ channels.POPULATIONS)[self._restore]
        seen = populations @ p.to_confusion(parameters)
        by_readout = populations[:, 0][:, None, _TRUE] * _MISREAD
        return seen[:, 0], np.concatenate([seen[:, 1:].swapaxes(1, 2), by_readout], axis=2)

    def _evolve(self, parameters: Array) -> Array:
        nudged = parameters + _NUDGES
        gate = channels.unitary_channel(p.unitary(nudged))
        pulse_share, z_share = nudged[:, [p.PULSE_SHARE]], nudged[:, [p.Z_SHARE]]
        flips = nudged[:, p.PULSE_ERROR]

        state = np.zeros((len(self._restore), 1 + _ROWS, 16))
        state[:, 0] = channels.GROUND_STATE
        # A qubit that starts in |1⟩ looks like one that is depolarized after its first pulse.
        first_noise = _pulse_noise(nudged, pulse_share, flips + nudged[:, p.RESET_ERROR])
        state = first_noise(self._first(state, parameters))
        if self._entangled.any():
            entangler = _Channel(cycle_noise(nudged, 1 - z_share) @ gate)
            part = self._second(entangler(state[self._entangled]), parameters)
            part = _pulse_noise(nudged, pulse_share + z_share, flips)(part)
            state[self._entangled] = part @ self._phase_turns
        cycle = _Channel(cycle_noise(nudged) @ gate)
        for running in self._running:
            np.matmul(cycle(state[:running]), self._omega_turns[:running], out=state[:running])
        if self._rotated.any():
            part = self._final(state[self._rotated], parameters)
            state[self._rotated] = _pulse_noise(nudged, pulse_share, flips)(part)
        return state
