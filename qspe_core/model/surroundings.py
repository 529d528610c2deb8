"""What detuned qubits and the tails of flux pulses do to a train, beyond the phases of its cycle.

A settled cycle's phases are in the gate. What is left is a phase from the pulses around the train,
the tails that its first gates lack, and pulses whose axes are out of the equator. While their
parameters are all zero they are left out, slopes and all, so a fit keeps them at zero.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qspe_core.circuits import Durations, Pulses
from qspe_core.gates import Array, Measured
from qspe_core.model import channels
from qspe_core.model import parameters as p
from qspe_core.model.tape import ABOUT_Z, NUDGE, Rotations, Stage, z_turns
from qspe_core.trains import Train, pulse_array

USUAL_DECAY_NS = 100
#: A value that has no effect but to bring them in.
TRACE = 1e-12
#: An echo's pulses average a part of the ZZ away, which goes with detunings of the usual size.
_ECHO_PHI = 0.004
_ABOUT_Y = channels.generator(*np.array([0, 1, 0]))
_Z_RATES = np.array([np.kron(ABOUT_Z, np.eye(4)).T, np.kron(np.eye(4), ABOUT_Z).T])


def priors(size: float) -> dict[int, Measured]:
    """For surroundings of this size, against the usual one."""
    widths = {index: p.PRIOR_WIDTH[index] for index in p.indices(p.SURROUNDINGS)}
    return {i: Measured(TRACE, size * x) for i, x in (widths | {p.ECHO_PHI: _ECHO_PHI}).items()}


def are_on(parameters: Array) -> bool:
    return bool(parameters[p.SURROUNDINGS].any())


def unsettled(
    fillers: Array | str, depths: Array | int, decay: Array | float, entangled: Array | bool = False
) -> Array:
    """What a train's gates lack of their settled tails, in units of one tail of a plain cycle.

    An entangler runs a cycle and a moment before the train, and leaves a tail too.
    """
    gate, pulse = (np.exp(-nanos / (USUAL_DECAY_NS * np.exp(decay))) for nanos in Durations())
    plain = gate * pulse
    kept = np.where(fillers == "pulses", plain * pulse, plain)
    ratio = np.where(fillers == "echo", -kept, kept)
    first = (kept / (1 - kept) - entangled * kept * pulse) * (1 - plain) / plain
    return first * (1 - ratio**depths) / (1 - ratio)


def phases_before_train(settings: Sequence[Train]) -> Callable[[Array], Stage]:
    """Those of the last pulses are among them, since they commute with all but the swap."""
    places = p.indices(p.PULSE_PHASES, p.TAILS, p.SECOND_PHASES, p.TAIL_DECAYS)
    rows = [(s.cycle.filler, s.depth, s.second is not None) for s in settings]
    fillers, depths, second = (np.array(column)[:, None] for column in zip(*rows, strict=True))

    def stage(x: Array) -> Stage:
        lack, nudged = (
            unsettled(fillers, depths, x[p.TAIL_DECAYS] + step, second) for step in (0, NUDGE)
        )
        phases = x[p.PULSE_PHASES] - x[p.TAILS] * lack + x[p.SECOND_PHASES] * second
        each = np.broadcast_arrays(1, -lack, second, x[p.TAILS] * (lack - nudged) / NUDGE)
        matrix, rates = z_turns(*phases.T), np.stack(each, axis=1)[..., None]

        def moves(states: Array) -> Array:
            by_qubit = (states @ _Z_RATES).swapaxes(0, 1) @ matrix
            return (rates * by_qubit[:, None]).reshape(len(states), -1, 16)

        return Stage(matrix, places, moves)

    return stage


class PulseMoment:
    """Each circuit's own pulses, too long by a share and about tilted axes.

    They may come `after_pi`: after a level π pulse about X, which then lacks twice its tilt.
    """

    def __init__(self, pulses: Sequence[Pulses], qubits: int = 2, after_pi: bool = False) -> None:
        self._level = Rotations.of_pulses(pulses, p.indices(p.OVER_ROTATION)[:qubits])
        self._angles, self._axes = pulse_array(pulses).T[:, :qubits]
        self._qubits, self._after_pi = qubits, after_pi

    def __call__(self, parameters: Array) -> Stage:
        if not are_on(parameters):
            return self._level(parameters)
        places = np.array([p.indices(p.OVER_ROTATION), p.indices(p.TILTS)])[:, : self._qubits]
        # [as they are, with the length nudged, with the tilt nudged][qubit, circuit]
        excess, tilt = (parameters[places] + NUDGE * np.eye(3, 2, k=-1)[..., None]).swapaxes(0, 1)
        level, up = np.cos(tilt)[..., None], np.sin(tilt)[..., None] + 0 * self._axes
        about = channels.generator(level * np.cos(self._axes), level * np.sin(self._axes), -up)
        turns = channels.rotation(about, self._angles * (1 + excess[..., None]))
        if self._after_pi:
            turns = turns @ channels.rotation(_ABOUT_Y, 2 * tilt[..., None])
        rates = (turns[1:] - turns[0]) / NUDGE @ turns[0].mT
        other = turns[0, 1] if self._qubits > 1 else np.eye(4)
        matrix = channels.kron(turns[0, 0].mT, other.mT)

        def moves(states: Array) -> Array:
            count = len(states)
            after = (states[:, None] @ matrix[:count]).reshape(-1, 4, 4)
            each = [rates[:, 0, :count] @ after]
            if self._qubits > 1:
                each.append(after @ rates[:, 1, :count].mT)
            return np.stack(each, axis=1).reshape(-1, count, 16).swapaxes(0, 1)

        return Stage(matrix, places.ravel(), moves)
