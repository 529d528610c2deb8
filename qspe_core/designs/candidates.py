"""The circuits among which the adaptive design chooses.

At one depth they all have the same moments, so each pair of a layer can run its own. They come as
twins. QSPE twins have opposite signals, whose difference cancels offsets from relaxation, readout
and preparation. Ramsey twins measure both X and Y, as one alone confuses a phase with its mirror.
"""

from collections.abc import Sequence
from math import pi

from qspe_core.circuits import Pulses
from qspe_core.cycles import after_entangler, without_linear_signal
from qspe_core.designs.allocation import Twins
from qspe_core.gates import Angles, Array, wrap
from qspe_core.model.gate import peak_omega, to_angles
from qspe_core.preparation import (
    BASIS_PREPS,
    RAMSEY_PREPS,
    entangles,
    equator_measurement,
    product_state,
    superposition,
)
from qspe_core.trains import Cycle, Train


def candidates(gate: str, parameters: Array, cycle: Cycle, depth: int, z_std: float) -> list[Twins]:
    """`z_std` is the relative uncertainty of the Z's angle: far from the peak, it could wrap."""
    angles, peak = to_angles(parameters, cycle), peak_omega(parameters, cycle)

    def at(states: Twins, offset: float) -> Twins:
        return in_train(gate, states, cycle, depth, wrap(2 * (peak + offset)) / 2)

    # On the peak, a state of this phase swaps fastest.
    phase = pi / 2 - angles.chi - angles.zeta
    # A state that starts with this tilt ends on the equator, where lost contrast does not matter.
    null = wrap(4 * depth * angles.theta) / 2
    level = [opposites(gate, angles, phase + turn) for turn in (0, pi / 2)]
    tilted = [opposites(gate, angles, phase, tilt) for tilt in (null, null / 2)]
    basis = populations("qspe" if cycle.shared else "population")
    parities = _parities(level[1], phase + pi / 2) if cycle.shared else []
    far = [offset for offset in (pi / 4, pi / 2) if 2 * offset * depth * z_std < 0.4]
    offsets = (0, 1 / depth, -1 / depth, *far)
    return [
        *(at(states, offset) for states in (*level, basis) for offset in offsets),
        *(at(states, 0) for states in (*tilted, *parities)),
        *(
            at(states, offset)
            for states in ramsey_twins((0, pi))
            for offset in (0, far[-1] if far else 3 / depth)
        ),
    ]


def plain_candidates(cycle: Cycle, depth: int, echoes: bool) -> list[Twins]:
    """Ramsey circuits of the plain gate. An echo hides slow noise from φ, and ζ and γ with it."""
    options = [(cycle, ramsey_twins((0, pi / 4, pi, 5 * pi / 4)))]
    if echoes:
        options.append((cycle._replace(filler="echo"), ramsey_twins((pi / 4, 5 * pi / 4))))
    return [
        (one._replace(cycle=kind, depth=depth), other._replace(cycle=kind, depth=depth))
        for kind, twins in options
        for one, other in twins
    ]


def in_train(gate: str, states: Twins, cycle: Cycle, depth: int, omega: float) -> Twins:
    one, other = (
        _common_shape(gate, s)._replace(cycle=cycle, depth=depth, omega=omega) for s in states
    )
    return without_linear_signal(one), without_linear_signal(other)


def populations(kind: str = "population") -> Twins:
    """One excitation, which swaps with the chance sin²(dθ) at the peak, whatever χ is."""
    return product_state(kind, BASIS_PREPS[1]), product_state(kind, BASIS_PREPS[2])


def decay_states(gate: str, angles: Angles) -> list[Train]:
    """One excitation, prepared as in the deepest circuits that hold one."""
    if not entangles(gate):
        return [product_state("decay", prep) for prep in BASIS_PREPS[1:3]]
    return [_common_shape(gate, s)._replace(kind="decay") for s in opposites(gate, angles, 0)]


def opposites(gate: str, angles: Angles, phase: float, tilt: float = 0.0) -> Twins:
    return superposition(gate, angles, phase, tilt), superposition(gate, angles, phase + pi, -tilt)


def _parities(states: Twins, phase: float) -> list[Twins]:
    """The parity on the equator shows the contrast and the phase that such states keep."""
    along, across = (equator_measurement(phase + turn, 0) for turn in (0, pi / 2))
    one, other = (state._replace(kind="ramsey") for state in states)
    return [
        (one._replace(final=along), other._replace(final=across)),
        (other._replace(final=along), one._replace(final=across)),
        (states[0]._replace(final=along), states[1]._replace(final=along)),
    ]


def _common_shape(gate: str, setting: Train) -> Train:
    if entangles(gate):
        setting = after_entangler(setting)
    return setting._replace(final=setting.final or Pulses())


def _ramsey(prep: str, azimuth: float) -> Train:
    return product_state("ramsey", prep)._replace(final=equator_measurement(azimuth, azimuth))


def ramsey_twins(azimuths: Sequence[float]) -> list[Twins]:
    return [
        (_ramsey(prep, azimuth), _ramsey(prep, azimuth + pi / 2))
        for prep in RAMSEY_PREPS
        for azimuth in azimuths
    ]
