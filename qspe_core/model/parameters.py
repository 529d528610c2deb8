"""The model's unknowns, each with its name and its prior. The constants are places in the vector.

Priors are wide Gaussians, which keep the fit defined where the circuits leave a parameter open.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array
from qspe_core.trains import CUSTOM, Train


class Unknown(NamedTuple):
    """Stored fits use the names, so they do not change."""

    name: str
    mean: float
    width: float


UNKNOWNS: list[Unknown] = []
#: The width of a phase about which nothing is known, and one that holds a parameter at its mean.
ANY_PHASE, HELD = pi / sqrt(3), 1e-6
OFF_DIAGONAL = ~np.eye(4, dtype=bool)


def _one(name: str, width: float, mean: float = 0.0) -> int:
    UNKNOWNS.append(Unknown(name, mean, width))
    return len(UNKNOWNS) - 1


def _each(name: str, width: float, mean: float = 0.0, of: Sequence[str] = "ab") -> slice:
    """One for each qubit, or for each component."""
    return _span(*(_one(f"{name}_{part}", width, mean) for part in of))


def indices(*places: int | slice) -> list[int]:
    spans = (range(x.start, x.stop) if isinstance(x, slice) else [x] for x in places)
    return [index for span in spans for index in span]


def _span(*places: int | slice) -> slice:
    return slice(min(indices(*places)), max(indices(*places)) + 1)


# The gate. Its block on |01⟩ and |10⟩ is exp(-i v·σ). Unlike θ, ζ and χ, the vector v is smooth
# at θ = 0 and at θ = π/2.
ROTATION = _each("rotation", 100, of="xyz")
SWAP = slice(ROTATION.start, ROTATION.start + 2)
# If the drives' phase differs between shots, the swap's amplitude has a mean that is shorter than
# itself. Then v's x and y are that mean, which gives the linear signal, and this is the mean of
# x² + y², which gives the populations. While it is zero, the phase is taken to repeat.
SWAP_SQUARE = _one("swap_square", 100)
BLOCK = _span(ROTATION, SWAP_SQUARE)
GAMMA, PHI = _one("gamma", 100), _one("phi", 100)
GATE = _span(BLOCK, GAMMA, PHI)

# Noise, as chances in one plain cycle.
DEPOLARIZING = _one("depolarizing", 0.1, mean=0.005)
RELAXATION = _each("relaxation", 0.05, mean=0.002)
EXCITATION = _each("excitation", 0.003)
DEPHASING = _each("dephasing", 0.05, mean=0.002)
DECOHERENCE = _span(RELAXATION, EXCITATION, DEPHASING)
NOISE = _span(DEPOLARIZING, DECOHERENCE)

# One-qubit operations: the chances of a flip at reset and in a moment of pulses; the lengths of a
# moment of pulses and of Zs, as shares of a cycle; and by what share each turns too far.
RESET_ERROR = _each("reset_error", 0.02)
PULSE_ERROR = _each("pulse_error", 0.003, mean=0.0005)
PULSE_SHARE, Z_SHARE = _one("pulse_share", 0.3, mean=0.4), _one("z_share", 0.3, mean=0.3)
OVER_ROTATION = _each("over_rotation", 0.03)
Z_OVER_ROTATION = _one("z_over_rotation", 0.01)

# The frames' step: how far χ advances in each cycle, because each qubit has its own frame.
STEP = _one("step", ANY_PHASE)
# Gates at other times then have another χ. The entangler, and an unamplified cycle, get a swap
# amplitude of their own, so that they say nothing of θ.
ENTANGLER_SWAP = _each("entangler_swap", 0.1, of=("re", "im"))
UNAMPLIFIED_SWAP = _each("aside_swap", 0.3, of=("re", "im"))
UNAMPLIFIED_STEP = _one("aside_step", ANY_PHASE)
# How far χ advances in each further moment of pulses before the train.
LEAD_STEP = _one("lead_step", ANY_PHASE)
STEPS = [STEP, UNAMPLIFIED_STEP]

# The filler: what a cycle that is not plain adds to the phases and to the noise.
ZETA_OFFSET, GAMMA_OFFSET = _one("zeta_offset", ANY_PHASE), _one("gamma_offset", ANY_PHASE)
PHI_OFFSET = _one("phi_offset", 0.05)  # A ZZ of 300 kHz for one more moment.
OFFSETS = _span(ZETA_OFFSET, GAMMA_OFFSET, PHI_OFFSET)
EXTRA_FLIPS = _each("extra_flips", 0.002)
EXTRA_DEPHASING = _one("extra_dephasing", 0.001)
# What an echo's pulses add to φ.
ECHO_PHI = _one("echo_phi", 0.002)

# The start: each qubit's phase error from pulses that someone else chose and timed, and what the
# first pulses cost in coherence, beyond what they cost in population.
START_PHASES = _each("start_phase", 0.1)
START_DEPHASING = _each("start_dephasing", 0.001)

# The surroundings: the phases of a circuit's first and last pulses; a plain cycle's settled tails;
# the phases that the entangler, and the moments after it, have beyond a cycle's; and how far the
# pulses' axes are out of the equator. Detunings of 200 kHz give about these.
PULSE_PHASES, TAILS = _each("pulse_phase", 0.03), _each("tail", 0.03)
TAIL_DECAYS = _each("tail_decay", 0.3)  # The log of the decay time over 100 ns.
ENTANGLER_PHASES, SECOND_PHASES = _each("entangler_phase", 0.05), _each("second_phase", 0.05)
TILTS = _each("tilt", 0.01)
SURROUNDINGS = _span(PULSE_PHASES, TILTS)

# Readout: the confusion matrix without its diagonal, row by row.
_MISREADINGS = [f"{true:02b}_as_{seen:02b}" for true, seen in np.argwhere(OFF_DIAGONAL)]
CONFUSION = _each("read", 0.3, mean=0.02, of=_MISREADINGS)

SIZE, NAMES = len(UNKNOWNS), [unknown.name for unknown in UNKNOWNS]
PRIOR_MEAN, PRIOR_WIDTH = np.array([unknown[1:] for unknown in UNKNOWNS], dtype=float).T.copy()
#: These go round a circle, so their priors have a width and no centre.
CIRCULAR = np.flatnonzero(PRIOR_WIDTH == ANY_PHASE)


def priors_for(settings: Sequence[Train]) -> tuple[Array, Array]:
    """Where no kind of circuit measures the contrast or the readout, they are taken as typical."""
    mean, width = PRIOR_MEAN.copy(), PRIOR_WIDTH.copy()
    kinds, custom = {s.kind for s in settings}, any(s.prep == CUSTOM for s in settings)
    if "ramsey" not in kinds:
        mean[DEPHASING], width[DEPHASING], width[Z_OVER_ROTATION] = 0.001, 0.002, 0.001
        width[RESET_ERROR], width[EXCITATION] = 0.005, 0.0005
        if custom:  # Both qubits on the equator show no decay in their populations.
            width[DEPOLARIZING], width[RELAXATION] = 0.005, 0.003
    elif custom:
        width[RESET_ERROR] = 0.1
    if "readout" not in kinds:
        both = np.eye(4, dtype=bool)[::-1][OFF_DIAGONAL]
        mean[CONFUSION], width[CONFUSION] = np.where(both, 0, 0.01), np.where(both, 0.002, 0.03)
        if custom and "ramsey" in kinds:
            width[CONFUSION] *= 3
    if not any(s.depth and s.cycle.is_plain for s in settings):
        width[OFFSETS] = width[EXTRA_FLIPS] = width[EXTRA_DEPHASING] = HELD
    if any(s.counts_swaps for s in settings):
        width[SWAP] = 1  # Some rounds have no linear signal, and must not leave it anywhere.
    else:
        width[SWAP_SQUARE] = HELD
    if len({s.lead for s in settings if s.depth}) < 2:
        width[LEAD_STEP] = HELD
    return mean, width


def to_confusion(parameters: Array) -> Array:
    matrix = np.zeros((4, 4))
    matrix[OFF_DIAGONAL] = parameters[CONFUSION]
    return matrix + np.diag(1 - matrix.sum(axis=1))
