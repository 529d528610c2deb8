"""What detuned qubits and the tails of flux pulses do to a train, beyond the phases of its cycle.

A settled cycle's phases are in the gate. What is left is a phase from the pulses around the train,
the tails that its first gates lack, and pulses whose axes are out of the equator. While their
parameters are all zero they are left out, slopes and all, so a fit keeps them at zero.
"""

from collections.abc import Sequence
from functools import cached_property
from math import pi

import numpy as np

from qspe_core.counts import Cycle, Pulses, Setting
from qspe_core.gates import Array, Measured
from qspe_core.model import parameters as p
from qspe_core.model.tape import Rotations, Stage

#: What a moment of pulses and a gate leave of a typical tail, whose decay time is 100 ns.
_AFTER_PULSE, _AFTER_GATE = 0.78, 0.73
#: A value that has no effect but to bring them in.
TRACE = 1e-12
#: An echo's pulses average a part of the ZZ away, which goes with detunings of the usual size.
_ECHO_PHI = 0.004


def priors(size: float) -> dict[int, Measured]:
    """For surroundings of this size, against the usual one."""
    widths = {index: p.PRIOR_WIDTH[index] for index in p.indices(p.SURROUNDINGS)}
    return {i: Measured(TRACE, size * x) for i, x in (widths | {p.ECHO_PHI: _ECHO_PHI}).items()}


def are_on(parameters: Array) -> bool:
    return bool(parameters[p.SURROUNDINGS].any())


def unsettled(cycle: Cycle, depth: int) -> float:
    """What a train's gates lack of their settled tails, in units of one tail of a plain cycle."""
    plain = _AFTER_GATE * _AFTER_PULSE
    kept = plain * (_AFTER_PULSE if cycle.filler == "pulses" else 1)
    ratio = -kept if cycle.filler == "echo" else kept
    return kept / (1 - kept) * (1 - plain) / plain * (1 - ratio**depth) / (1 - ratio)


def phases_before_train(settings: Sequence[Setting]) -> list[Rotations]:
    """Those of the last pulses are among them, since they commute with all but the swap."""
    shares: dict[int, list[float]] = {
        p.PULSE_PHASES.start: [1.0] * len(settings),
        p.TAILS.start: [-unsettled(s.cycle, s.depth) for s in settings],
        p.SECOND_PHASES.start: [s.second is not None for s in settings],
    }
    return [
        Rotations.about_z(np.outer(share, [1.0, 1.0]), [first, first + 1])
        for first, share in shares.items()
    ]


def tilting(pulses: Sequence[Pulses], times: float, qubits: int = 2) -> Rotations:
    """So many times each pulse's tilt, about the equatorial axis across its own."""
    across = [
        Pulses(times, each.axis_a + pi / 2, times * (qubits - 1), each.axis_b + pi / 2)
        for each in pulses
    ]
    return Rotations.of_pulses(across, p.indices(p.TILTS)[:qubits])


class PulseMoment:
    """Each circuit's own pulses, too long by a share and about tilted axes."""

    def __init__(self, pulses: Sequence[Pulses], qubits: int = 2) -> None:
        self._pulses, self._qubits = pulses, qubits
        self._level = Rotations.of_pulses(pulses, p.indices(p.OVER_ROTATION)[:qubits])

    def __call__(self, parameters: Array) -> list[Stage]:
        if not are_on(parameters):
            return [self._level(parameters)]
        down, up = (each(parameters, base=0.0) for each in self._tilts)
        return [down, self._level(parameters), up]

    @cached_property
    def _tilts(self) -> list[Rotations]:
        return [tilting(self._pulses, times, self._qubits) for times in (-1, 1)]
