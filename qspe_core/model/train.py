"""Circuits that repeat one kind of cycle, as stages on a tape. Each step is one of `reference`."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import pi

import numpy as np

from qspe_core.circuits import Pulses
from qspe_core.gates import Array, second_pulse_axis, z_angle
from qspe_core.model import channels, drift, surroundings
from qspe_core.model import parameters as p
from qspe_core.model.frames import TurningFrame
from qspe_core.model.gate import Gate, gate_in, step_index
from qspe_core.model.jitter import FastJitter
from qspe_core.model.surroundings import PulseMoment
from qspe_core.model.survival import Runs, fading
from qspe_core.model.tape import NUDGE, Rotations, Stage, Tape, channel, x_turns
from qspe_core.preparation import BELL_PHASES
from qspe_core.trains import CUSTOM, Cycle, Train

_PULSE_LENGTHS, _START_PHASES = p.indices(p.OVER_ROTATION), p.indices(p.START_PHASES)


def cycle_noise(parameters: Array, share: Array | float = 1.0) -> Array:
    """The noise after a gate, with a share of the cycle's decoherence."""
    rates = (share * parameters[..., part] for part in (p.RELAXATION, p.EXCITATION, p.DEPHASING))
    return channels.decoherence(*rates) * channels.depolarizing(parameters[..., p.DEPOLARIZING])


def _gate_channels(gate: Gate) -> Array:
    """Most nudges leave the gate as it is, and those share the first channel."""
    unitaries = gate.unitary()
    moved = (unitaries != unitaries[0]).any(axis=(1, 2))
    return channels.unitary_channel(unitaries[np.r_[0, np.flatnonzero(moved)]])[
        moved.cumsum() * moved
    ]


def _pulse_noise(nudged: Array, share: Array, flips: Array, extra: Array | float = 0.0) -> Array:
    down, dephasing = share * nudged[:, p.RELAXATION], share * nudged[:, p.DEPHASING]
    return channels.decoherence(down + flips, flips, dephasing + flips + extra)


def _bell_states(phases: Array, parameters: Array) -> Stage:
    """States made in an unknown way. The over-rotations stand for the imbalance of each axis's."""
    errors = parameters[p.OVER_ROTATION] + NUDGE * np.eye(3, 2, k=-1)
    imbalance = errors @ np.array([np.cos(phases), np.sin(phases)]) ** 2
    kets = np.zeros((*imbalance.shape, 4), dtype=complex)
    kets[..., 1] = np.cos(pi / 4 + imbalance)
    kets[..., 2] = np.sin(pi / 4 + imbalance) * np.exp(1j * phases)
    vectors = channels.pauli_vector(kets).swapaxes(0, 1)
    slopes = (vectors[:, 1:] - vectors[:, :1]) / NUDGE
    return Stage(np.eye(16)[:, :1] * vectors[:, :1], _PULSE_LENGTHS, lambda _: slopes)


def _parameters_of(cycle: Cycle, lead: int) -> Array:
    """Those on which a cycle's channels can depend."""
    used = np.zeros(p.SIZE, dtype=bool)
    used[p.indices(p.ROTATION, p.GAMMA, p.PHI)] = True
    used[p.indices(p.NOISE, p.RESET_ERROR, p.PULSE_ERROR, p.START_DEPHASING)] = True
    used[p.indices(p.PULSE_SHARE, p.Z_SHARE, p.OVER_ROTATION)] = True
    used[step_index(cycle)] = not cycle.shared
    used[p.ENTANGLER_SWAP] = cycle.turns and not cycle.shared
    used[p.UNAMPLIFIED_SWAP], used[p.LEAD_STEP] = cycle.is_unamplified, lead > 1
    used[p.OFFSETS] = used[p.EXTRA_FLIPS] = used[p.EXTRA_DEPHASING] = not cycle.is_plain
    used[p.ECHO_PHI] = cycle.filler == "echo"
    return np.flatnonzero(used)


class TrainTape:
    """`settings` come deepest first, so that the circuits still running are always a prefix.

    Each is one of the `runs`, whose phase is added to χ in all gates of its train.
    """

    def __init__(self, settings: Sequence[Train], runs: Runs) -> None:
        self._runs = runs
        self._settings, self._cycle, self._lead = settings, settings[0].cycle, settings[0].lead
        self._parameters = _parameters_of(self._cycle, self._lead)
        self._nudges = np.vstack([np.zeros(p.SIZE), NUDGE * np.eye(p.SIZE)[self._parameters]])
        self._depths = np.array([setting.depth for setting in settings])
        self._running = np.sum(self._depths > np.arange(self._depths[0])[:, None], axis=1).tolist()
        self._custom = np.flatnonzero([setting.prep == CUSTOM for setting in settings])
        self._own_bell_state = np.flatnonzero([setting.first is None for setting in settings])
        self._bell_phases = np.array([BELL_PHASES[s.prep] for s in settings if s.first is None])
        self._entanglers = np.array([setting.second is not None for setting in settings])
        self._rotated = np.flatnonzero([setting.final is not None for setting in settings])
        self._first = PulseMoment([s.first or Pulses() for s in settings])
        self._second = PulseMoment([s.second for s in settings if s.second])
        self._final = PulseMoment([s.final for s in settings if s.final])
        self._phases = self._turns([s.phase for s in settings if s.second])
        self._omegas = self._turns([s.omega for s in settings])

    def __call__(
        self, parameters: Array, shifts: Array | None, rates: Array | None, survival: float
    ) -> Tape:
        """The circuits up to their measurement, from `steady` parameters, as `Model` takes them."""
        nudged = parameters + self._nudges
        gate = gate_in(nudged, self._cycle, self._lead)
        jitter = None if rates is None else FastJitter(Gate(*(x[0] for x in gate)), rates)
        tape = Tape(np.tile(channels.GROUND_STATE, (len(self._depths), 1)))
        self._prepare(tape, nudged)
        if self._entanglers.any():
            self._entangle(tape, nudged, gate, shifts, jitter)
        if surroundings.are_on(parameters):
            tape.play(self._surrounding_phases(parameters))
        if self._runs.faded.size:
            tape.play(fading(survival), self._runs.faded)
        if self._running:
            self._repeat(tape, nudged, gate, shifts, jitter)
        if self._rotated.size:
            noise = _pulse_noise(nudged, nudged[:, [p.PULSE_SHARE]], nudged[:, p.PULSE_ERROR])
            tape.play(self._final(parameters), self._rotated)
            tape.play(self._channel(noise), self._rotated)
        return tape

    @cached_property
    def _surrounding_phases(self) -> Callable[[Array], Stage]:
        return surroundings.phases_before_train(self._settings)

    def _prepare(self, tape: Tape, nudged: Array) -> None:
        tape.play(self._first(nudged[0]))
        if self._own_bell_state.size:
            tape.play(_bell_states(self._bell_phases, nudged[0]), self._own_bell_state)
        if self._custom.size:
            start = Rotations.about_z(np.ones((len(self._custom), 2)), _START_PHASES)
            tape.play(start(nudged[0], base=0.0), self._custom)
        # A qubit that starts in |1⟩ looks like one that is depolarized after its first pulse.
        flips = nudged[:, p.PULSE_ERROR] + nudged[:, p.RESET_ERROR]
        noise = _pulse_noise(
            nudged, nudged[:, [p.PULSE_SHARE]], flips, nudged[:, p.START_DEPHASING]
        )
        tape.play(self._channel(noise))

    def _entangle(
        self,
        tape: Tape,
        nudged: Array,
        gate: Gate,
        shifts: Array | None,
        jitter: FastJitter | None,
    ) -> None:
        if not self._cycle.shared:
            gate = gate.with_swap(nudged[:, p.ENTANGLER_SWAP])
        circuits, z_share = np.flatnonzero(self._entanglers), nudged[:, [p.Z_SHARE]]
        noisy = cycle_noise(nudged, 1 - z_share) @ _gate_channels(gate)
        stages = [self._channel(noisy)]
        if jitter:
            stages = jitter.around(stages[0], np.ones(len(circuits)), self._depths[circuits] + 1)
        if shifts is not None:
            stages = drift.around_entangler(stages, shifts[circuits], self._cycle)
        if surroundings.are_on(nudged[0]):
            own = Rotations.about_z(np.ones((len(circuits), 2)), p.indices(p.ENTANGLER_PHASES))
            stages.append(own(nudged[0], base=0.0))
        noise = _pulse_noise(nudged, nudged[:, [p.PULSE_SHARE]] + z_share, nudged[:, p.PULSE_ERROR])
        rest = self._channel(self._before_turn(nudged) @ noise)
        for stage in (*stages, self._second(nudged[0]), rest, self._phases(nudged[0])):
            tape.play(stage, circuits)

    def _repeat(
        self,
        tape: Tape,
        nudged: Array,
        gate: Gate,
        shifts: Array | None,
        jitter: FastJitter | None,
    ) -> None:
        drifting: list[Stage] = []
        start = np.zeros(len(self._depths))
        if shifts is not None:
            drifting, start = drift.in_train(shifts, self._cycle)
        frame = TurningFrame(self._cycle, nudged, start + self._runs.phases)
        noisy = cycle_noise(nudged) @ _gate_channels(gate)
        rest = frame.advance @ self._before_turn(nudged)
        steady = [*map(self._channel, [noisy, rest] if jitter else [rest @ noisy])]
        filler = self._filler(nudged, frame)
        for stage in frame.enter():
            tape.play(stage)
        for number, running in enumerate(self._running, 1):
            cycle = steady
            if jitter:
                first = self._entanglers[:running]
                place = number + first, self._depths[:running] + first
                cycle = [*jitter.around(steady[0], *place), steady[1]]
            for stage in (*drifting, *cycle, *filler(number)):
                tape.play(stage, slice(running))
        for stage in frame.leave(self._depths):
            tape.play(stage)

    def _filler(self, nudged: Array, frame: TurningFrame) -> Callable[[int], list[Stage]]:
        """What follows each gate, by its number. An echo pulses qubit b, so it leaves the frame."""
        if self._cycle.filler != "echo":
            turn = [self._omegas(nudged[0])] if self._cycle.turns else []
            return lambda _: turn
        noise = _pulse_noise(nudged, np.zeros((len(nudged), 1)), nudged[:, p.PULSE_ERROR])
        echo = self._channel(noise @ x_turns(*(pi * (1 + nudged[:, p.OVER_ROTATION].T))))
        tilted = surroundings.are_on(nudged[0])
        tilt = (
            [PulseMoment([Pulses()] * len(self._depths), after_pi=True)(nudged[0])]
            if tilted
            else []
        )
        return lambda number: [*frame.leave(number), echo, *tilt, *frame.enter(number)]

    def _before_turn(self, nudged: Array) -> Array:
        """What a cycle that is not plain has more: noise, and maybe the first of two π pulses."""
        if self._cycle.is_plain:
            return np.eye(16)
        by_pulses = self._cycle.filler == "pulses"
        share, extra = nudged[:, [p.PULSE_SHARE]] * by_pulses, nudged[:, [p.EXTRA_DEPHASING]]
        noise = _pulse_noise(nudged, share, nudged[:, p.EXTRA_FLIPS], extra)
        return noise @ x_turns(pi * (1 + nudged[:, _PULSE_LENGTHS[0]])) if by_pulses else noise

    def _turns(self, omegas: Sequence[float]) -> Callable[[Array], Stage]:
        """The Z that is exp(iωZ) on qubit a, or the second of the two pulses that are."""
        if self._cycle.filler == "pulses":
            pulses = [Pulses(pi, second_pulse_axis(omega)) for omega in omegas]
            return PulseMoment(pulses, qubits=1, after_pi=True)
        return Rotations.about_z(np.outer([*map(z_angle, omegas)], [1, 0]), [p.Z_OVER_ROTATION])

    def _channel(self, matrices: Array) -> Stage:
        return channel(matrices, self._parameters)
