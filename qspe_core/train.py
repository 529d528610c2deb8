"""The physics of circuits that repeat one kind of cycle.

Gate j of a train has the phase χ + jδ, where δ is the frames' step. That is the first gate, seen
from a frame in which qubit b has turned by −jδ. So the state is kept in that frame, where every
cycle is alike, and is turned back before a pulse on qubit b.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from qspe_core import channels
from qspe_core import parameters as p
from qspe_core.counts import CHOSEN, Cycle, Pulses, Setting
from qspe_core.gates import Array, second_pulse_axis, z_angle
from qspe_core.jitter import FastJitter
from qspe_core.preparation import BELL_PHASES
from qspe_core.tape import ABOUT_Z, NUDGE, Rotations, Stage, Tape, channel, x_turns, z_turns

_Z_RATE_B = np.kron(np.eye(4), ABOUT_Z).T
_PULSE_LENGTHS, _START_PHASES = (range(s.start, s.stop) for s in (p.OVER_ROTATION, p.START_PHASES))


def cycle_noise(parameters: Array, share: Array | float = 1.0) -> Array:
    """The noise after a gate, with a share of the cycle's decoherence."""
    rates = (share * parameters[..., part] for part in (p.RELAXATION, p.EXCITATION, p.DEPHASING))
    return channels.decoherence(*rates) * channels.depolarizing(parameters[..., p.DEPOLARIZING])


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
    used = np.arange(p.SIZE) < p.Z_OVER_ROTATION
    used[p.step_index(cycle)] = not cycle.shared
    used[p.ENTANGLER_SWAP] = cycle.turns and not cycle.shared
    used[p.ASIDE_SWAP], used[p.LEAD_STEP] = cycle.is_aside, lead > 1
    used[p.OFFSETS] = used[p.EXTRA_FLIPS] = used[p.EXTRA_DEPHASING] = not cycle.is_plain
    used[p.ECHO_PHI] = cycle.filler == "echo"
    used[p.START_DEPHASING] = True
    return np.flatnonzero(used)


class Train:
    """`settings` come deepest first, so that the circuits still running are always a prefix."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self._cycle, self._lead = settings[0].cycle, settings[0].lead
        self._parameters = _parameters_of(self._cycle, self._lead)
        self._nudges = np.vstack([np.zeros(p.SIZE), NUDGE * np.eye(p.SIZE)[self._parameters]])
        self._depths = np.array([setting.depth for setting in settings])
        self._running = np.sum(self._depths > np.arange(self._depths[0])[:, None], axis=1).tolist()
        self._chosen = np.flatnonzero([setting.prep == CHOSEN for setting in settings])
        self._foreign = np.flatnonzero([setting.first is None for setting in settings])
        self._bell_phases = np.array([BELL_PHASES[s.prep] for s in settings if s.first is None])
        self._entanglers = np.array([setting.second is not None for setting in settings])
        self._rotated = np.flatnonzero([setting.final is not None for setting in settings])
        self._first = Rotations.of_pulses([s.first or Pulses() for s in settings], _PULSE_LENGTHS)
        self._second = Rotations.of_pulses([s.second for s in settings if s.second], _PULSE_LENGTHS)
        self._final = Rotations.of_pulses([s.final for s in settings if s.final], _PULSE_LENGTHS)
        self._phases = self._turns([s.phase for s in settings if s.second])
        self._omegas = self._turns([s.omega for s in settings])

    def __call__(self, parameters: Array, drift: Array | None, rates: Array | None) -> Tape:
        """The circuits up to their measurement. The arguments are those of `Model`."""
        nudged = parameters + self._nudges
        gate = p.gate_in(nudged, self._cycle, self._lead)
        jitter = None if rates is None else FastJitter(p.Gate(*(x[0] for x in gate)), rates)
        tape = Tape(np.tile(channels.GROUND_STATE, (len(self._depths), 1)))
        self._prepare(tape, nudged)
        if self._entanglers.any():
            self._entangle(tape, nudged, gate, drift, jitter)
        if self._running:
            self._repeat(tape, nudged, gate, drift, jitter)
        if self._rotated.size:
            noise = _pulse_noise(nudged, nudged[:, [p.PULSE_SHARE]], nudged[:, p.PULSE_ERROR])
            tape.play(self._final(parameters), self._rotated)
            tape.play(self._channel(noise), self._rotated)
        return tape

    def _prepare(self, tape: Tape, nudged: Array) -> None:
        tape.play(self._first(nudged[0]))
        if self._foreign.size:
            tape.play(_bell_states(self._bell_phases, nudged[0]), self._foreign)
        if self._chosen.size:
            start = Rotations.about_z(np.ones((len(self._chosen), 2)), _START_PHASES)
            tape.play(start(nudged[0], base=0.0), self._chosen)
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
        gate: p.Gate,
        drift: Array | None,
        jitter: FastJitter | None,
    ) -> None:
        if not self._cycle.shared:
            gate = gate.with_swap(nudged[:, p.ENTANGLER_SWAP])
        circuits, z_share = np.flatnonzero(self._entanglers), nudged[:, [p.Z_SHARE]]
        noisy = cycle_noise(nudged, 1 - z_share) @ channels.unitary_channel(gate.unitary())
        stages = [self._channel(noisy)]
        if jitter:
            stages = jitter.around(stages[0], np.ones(len(circuits)), self._depths[circuits] + 1)
        if drift is not None:
            # Shifts of the three phases are Z rotations before and after the gate.
            zeta, chi, gamma = (drift[circuits] * [1, self._cycle.shared, 1]).T
            before, after = z_turns(zeta - gamma, -gamma - chi), z_turns(0.0, chi - zeta)
            stages = [Stage(before), *stages, Stage(after)]
        noise = _pulse_noise(nudged, nudged[:, [p.PULSE_SHARE]] + z_share, nudged[:, p.PULSE_ERROR])
        rest = self._channel(self._before_turn(nudged) @ noise)
        for stage in (*stages, self._second(nudged[0]), rest, self._phases(nudged[0])):
            tape.play(stage, circuits)

    def _repeat(
        self,
        tape: Tape,
        nudged: Array,
        gate: p.Gate,
        drift: Array | None,
        jitter: FastJitter | None,
    ) -> None:
        noisy = cycle_noise(nudged) @ channels.unitary_channel(gate.unitary())
        steps = p.step_in(nudged, self._cycle)
        rest = z_turns(0.0, steps) @ self._before_turn(nudged)  # As a channel, it turns by −δ.
        stages = [*map(self._channel, [noisy, rest] if jitter else [rest @ noisy])]
        before, frame = [], np.zeros(len(self._depths))
        if drift is not None:
            zeta, chi, gamma = (drift * [1, not self._cycle.is_aside, 1]).T
            before, frame = [Stage(z_turns(zeta - gamma, -zeta - gamma))], chi - zeta
            tape.play(Stage(z_turns(0.0, -frame)))
        filler = [self._omegas(nudged[0])] if self._cycle.turns else []
        if echoes := self._cycle.filler == "echo":
            noise = _pulse_noise(nudged, np.zeros((len(nudged), 1)), nudged[:, p.PULSE_ERROR])
            echo = self._channel(noise @ x_turns(*(pi * (1 + nudged[:, p.OVER_ROTATION].T))))
        for number, running in enumerate(self._running, 1):
            cycle = stages
            if jitter:
                first = self._entanglers[:running]
                place = number + first, self._depths[:running] + first
                cycle = [*jitter.around(stages[0], *place), stages[1]]
            if echoes:
                back, again = (self._reframe(s * frame, s * number, steps[0]) for s in (1, -1))
                filler = [back, echo, again]
            for stage in (*before, *cycle, *filler):
                tape.play(stage, slice(running))
        if frame.any() or not self._cycle.shared:
            tape.play(self._reframe(frame, self._depths, steps[0]))

    def _reframe(self, start: Array, cycles: Array | int, step: float) -> Stage:
        """Turns qubit b by `start` and the step of so many cycles."""
        matrix = z_turns(0.0, start + cycles * step)
        rates = np.reshape(cycles, (-1, 1, 1)) * (not self._cycle.shared)
        return Stage(
            matrix,
            [p.step_index(self._cycle)],
            lambda states: rates * ((states @ _Z_RATE_B)[:, None] @ matrix[: len(states)]),
        )

    def _before_turn(self, nudged: Array) -> Array:
        """What a cycle that is not plain has more: noise, and maybe the first of two π pulses."""
        if self._cycle.is_plain:
            return np.eye(16)
        by_pulses = self._cycle.filler == "pulses"
        share, extra = nudged[:, [p.PULSE_SHARE]] * by_pulses, nudged[:, [p.EXTRA_DEPHASING]]
        noise = _pulse_noise(nudged, share, nudged[:, p.EXTRA_FLIPS], extra)
        return noise @ x_turns(pi * (1 + nudged[:, _PULSE_LENGTHS[0]])) if by_pulses else noise

    def _turns(self, omegas: Sequence[float]) -> Rotations:
        """The Z that is exp(iωZ) on qubit a, or the second of the two pulses that are."""
        if self._cycle.filler == "pulses":
            pulses = [Pulses(pi, second_pulse_axis(omega)) for omega in omegas]
            return Rotations.of_pulses(pulses, _PULSE_LENGTHS[:1])
        return Rotations.about_z(np.outer([*map(z_angle, omegas)], [1, 0]), [p.Z_OVER_ROTATION])

    def _channel(self, matrices: Array) -> Stage:
        return channel(matrices, self._parameters)
