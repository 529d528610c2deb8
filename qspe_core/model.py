"""The forward model: every circuit's outcome probabilities, and their derivatives.

A state is an array [circuit, row, 16]. Row 0 is the Pauli vector, and row 1 + k its derivative by
parameter k. Readout is linear, so its parameters need no rows.
"""

from collections.abc import Sequence

import numpy as np

from qspe_core import channels
from qspe_core import parameters as p
from qspe_core.counts import Pulses, Setting
from qspe_core.gates import Array, z_angle
from qspe_core.jitter import FAST_KINDS, FastJitter
from qspe_core.preparation import BELL_PHASES

_ROWS = p.CONFUSION.start
_STEP = 1e-7
_NUDGES = np.vstack([np.zeros(p.SIZE), _STEP * np.eye(_ROWS, p.SIZE)])
_TRUE, _SEEN = np.nonzero(p.OFF_DIAGONAL)
_MISREAD = (np.eye(4)[_SEEN] - np.eye(4)[_TRUE]).T
_ABOUT_Z = channels.generator(np.array(0.0), np.array(0.0), np.array(1.0))
_Z_RATE = np.kron(_ABOUT_Z, np.eye(4)).T


class _Channel:
    """A channel that all circuits share, from its matrices at the nudged parameters."""

    def __init__(self, matrices: Array) -> None:
        self._value = np.ascontiguousarray(matrices[0].T)
        slopes = (matrices[1:] - matrices[0]) / _STEP
        # A channel depends on only a stretch of the parameters.
        first, *_, last = np.flatnonzero(slopes.any(axis=(1, 2))).repeat(2)
        self._rows, self._slopes = (
            slice(1 + first, 2 + last),
            slopes[first : last + 1].reshape(-1, 16).T,
        )

    def __call__(self, state: Array) -> Array:
        result = (state.reshape(-1, 16) @ self._value).reshape(state.shape)
        result[:, self._rows] += (state[:, 0] @ self._slopes).reshape(len(state), -1, 16)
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


def _z_turns(a: Array, b: Array | float = 0.0) -> Array:
    """Each circuit's rotations of the two qubits about Z, transposed to act on rows."""
    return channels.kron(channels.rotation(_ABOUT_Z, -a), channels.rotation(_ABOUT_Z, -np.array(b)))


def _add_z_slope(state: Array, angles: Array) -> None:
    state[:, 1 + p.Z_OVER_ROTATION] += angles[:, None] * (state[:, 0] @ _Z_RATE)


def _bell_states(phases: Array, nudged: Array) -> Array:
    """States made in an unknown way. The over-rotations stand for the imbalance of each axis's."""
    imbalance = nudged[:, p.OVER_ROTATION] @ np.array([np.cos(phases), np.sin(phases)]) ** 2
    kets = np.zeros((*imbalance.shape, 4), dtype=complex)
    kets[..., 1] = np.cos(np.pi / 4 + imbalance)
    kets[..., 2] = np.sin(np.pi / 4 + imbalance) * np.exp(1j * phases)
    vectors = channels.pauli_vector(kets).swapaxes(0, 1)
    return np.concatenate([vectors[:, :1], (vectors[:, 1:] - vectors[:, :1]) / _STEP], axis=1)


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
        self._order = sorted(range(len(settings)), key=lambda index: -settings[index].depth)
        self._restore = np.argsort(self._order)
        settings = [settings[index] for index in self._order]
        depths = np.array([setting.depth for setting in settings])
        self._running = np.sum(depths > np.arange(depths[0])[:, None], axis=1).tolist()
        self._omegas = np.array([z_angle(setting.omega) for setting in settings])
        self._first = _PulseLayer([setting.first or Pulses() for setting in settings])
        self._foreign = np.array([setting.first is None for setting in settings])
        self._bell_phases = np.array([BELL_PHASES[s.prep] for s in settings if s.first is None])
        self._entangled = np.array([setting.second is not None for setting in settings])
        self._gates = depths + self._entangled
        self._second = _PulseLayer([setting.second for setting in settings if setting.second])
        self._phases = np.array([z_angle(setting.phase) for setting in settings if setting.second])
        self._rotated = np.array([setting.final is not None for setting in settings])
        self._final = _PulseLayer([setting.final for setting in settings if setting.final])

    def __call__(
        self, parameters: Array, drift: Array | None = None, jitter: Array | None = None
    ) -> tuple[Array, Array]:
        """Probabilities [circuit, outcome], and their slopes [circuit, outcome, parameter].

        `drift` gives each circuit its own shifts of ζ, χ and γ. `jitter` holds the rates of
        `FastJitter`, whose slopes then come last.
        """
        state = self._evolve(parameters, None if drift is None else drift[self._order], jitter)
        populations = (state @ channels.POPULATIONS)[self._restore]
        seen = populations @ p.to_confusion(parameters)
        by_readout = populations[:, 0][:, None, _TRUE] * _MISREAD
        rows = seen[:, 1:].swapaxes(1, 2)
        return seen[:, 0], np.concatenate([rows[..., :_ROWS], by_readout, rows[..., _ROWS:]], 2)

    def _evolve(self, parameters: Array, drift: Array | None, rates: Array | None) -> Array:
        nudged = parameters + _NUDGES
        gate = channels.unitary_channel(p.unitary(nudged))
        pulse_share, z_share = nudged[:, [p.PULSE_SHARE]], nudged[:, [p.Z_SHARE]]
        flips, z_scale = nudged[:, p.PULSE_ERROR], 1 + parameters[p.Z_OVER_ROTATION]
        turns = _z_turns(z_scale * self._omegas)
        if drift is not None:
            # Shifts of the three phases are Z rotations before and after the gate.
            zeta, chi, gamma = drift.T
            before = _z_turns((zeta + chi) / 2, -(zeta + chi) / 2)
            after = _z_turns((zeta - chi) / 2 - gamma, (chi - zeta) / 2 - gamma)
            turns = after @ turns @ before

        jitter = None if rates is None else FastJitter(parameters, rates)

        def through(channel: _Channel, part: Array, circuits: Array | slice, cycles: int) -> Array:
            if jitter is None:
                return channel(part)
            place = cycles + self._entangled[circuits], self._gates[circuits]
            return jitter.after(channel(jitter.before(part, *place)), *place)

        state = np.zeros((len(self._restore), 1 + _ROWS + FAST_KINDS * bool(jitter), 16))
        state[:, 0] = channels.GROUND_STATE
        # A qubit that starts in |1⟩ looks like one that is depolarized after its first pulse.
        first_noise = _pulse_noise(nudged, pulse_share, flips + nudged[:, p.RESET_ERROR])
        state = self._first(state, parameters)
        if self._foreign.any():
            state[self._foreign, : 1 + _ROWS] = _bell_states(self._bell_phases, nudged)
        state = first_noise(state)
        if (chosen := self._entangled).any():
            entangler = _Channel(cycle_noise(nudged, 1 - z_share) @ gate)
            if drift is None:
                part = through(entangler, state[chosen], chosen, 0)
            else:
                part = through(entangler, state[chosen] @ before[chosen], chosen, 0) @ after[chosen]
            part = _pulse_noise(nudged, pulse_share + z_share, flips)(
                self._second(part, parameters)
            )
            _add_z_slope(part, self._phases)
            state[chosen] = part @ _z_turns(z_scale * self._phases)
        if drift is not None:
            state = state @ before
        cycle = _Channel(cycle_noise(nudged) @ gate)
        for number, running in enumerate(self._running, 1):
            part = through(cycle, state[:running], slice(running), number)
            np.matmul(part, turns[:running], out=state[:running])
            _add_z_slope(state[:running], self._omegas[:running])
        if drift is not None:
            state = state @ before.swapaxes(1, 2)
        if (chosen := self._rotated).any():
            part = self._final(state[chosen], parameters)
            state[chosen] = _pulse_noise(nudged, pulse_share, flips)(part)
        return state
