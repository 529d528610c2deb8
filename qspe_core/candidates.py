"""The circuits among which the adaptive design chooses.

At one depth they all have the same moments, so each pair of a layer can run its own. They come as
twins. QSPE twins have opposite signals, whose difference cancels offsets from relaxation, readout
and preparation. Ramsey twins measure both X and Y, as one alone confuses a phase with its mirror.
"""

from math import pi

from qspe_core.allocation import Twins
from qspe_core.counts import Pulses, Setting
from qspe_core.gates import Angles, wrap
from qspe_core.preparation import (
    BASIS_PREPS,
    RAMSEY_PREPS,
    equator_measurement,
    product_state,
    superposition,
)

_ENTANGLING = ("cz", "sqrt_iswap")


def candidates(gate: str, angles: Angles, depth: int, z_std: float) -> list[Twins]:
    """`z_std` is the relative uncertainty of the Z's angle: far from the peak, it could wrap."""

    def at(states: Twins, offset: float) -> Twins:
        omega = wrap(2 * (angles.zeta + offset)) / 2
        one, other = (_common_shape(gate, s)._replace(depth=depth, omega=omega) for s in states)
        return one, other

    # On the peak, a state of this phase swaps fastest.
    phase = pi / 2 - angles.chi - angles.zeta
    # A state that starts with this tilt ends on the equator, where lost contrast does not matter.
    null = wrap(4 * depth * angles.theta) / 2
    level = [_opposites(gate, angles, phase + turn) for turn in (0, pi / 2)]
    tilted = [_opposites(gate, angles, phase, tilt) for tilt in (null, null / 2)]
    basis = product_state("qspe", BASIS_PREPS[1]), product_state("qspe", BASIS_PREPS[2])
    far = [offset for offset in (pi / 4, pi / 2) if 2 * offset * depth * z_std < 0.4]
    offsets = (0, 1 / depth, -1 / depth, *far)
    return [
        *(at(states, offset) for states in (*level, basis) for offset in offsets),
        *(at(states, 0) for states in (*tilted, *_parities(level[1], phase + pi / 2))),
        *(
            at(states, offset)
            for states in _RAMSEY
            for offset in (0, far[-1] if far else 3 / depth)
        ),
    ]


def decay_states(gate: str, angles: Angles) -> list[Setting]:
    """One excitation, prepared as in the deepest circuits that hold one."""
    if gate not in _ENTANGLING:
        return [product_state("decay", prep) for prep in BASIS_PREPS[1:3]]
    return [_common_shape(gate, s)._replace(kind="decay") for s in _opposites(gate, angles, 0)]


def _opposites(gate: str, angles: Angles, phase: float, tilt: float = 0.0) -> Twins:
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


def _common_shape(gate: str, setting: Setting) -> Setting:
    if gate in _ENTANGLING and setting.second is None:
        setting = setting._replace(first=Pulses(), second=setting.first)  # The gate keeps |00⟩.
    return setting._replace(final=setting.final or Pulses())


def _ramsey(prep: str, azimuth: float) -> Setting:
    return product_state("ramsey", prep)._replace(final=equator_measurement(azimuth, azimuth))


_RAMSEY = [
    (_ramsey(prep, azimuth), _ramsey(prep, azimuth + pi / 2))
    for prep in RAMSEY_PREPS
    for azimuth in (0, pi)
]
