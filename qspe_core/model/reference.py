"""The model's definition: one circuit, on a 4×4 density matrix, a moment at a time.

It is slow, and no fit calls it. The tests hold `forward`, and its derivatives, to it. The gate is
`cirq.PhasedFSimGate`, and the train is that of Dong, Gross and Niu (arXiv:2407.01583).
"""

from collections.abc import Sequence
from math import pi

import numpy as np
from scipy.linalg import expm

from qspe_core.circuits import ECHO, Durations, Moment
from qspe_core.counts import Setting
from qspe_core.gates import Angles, Array
from qspe_core.model import parameters as p
from qspe_core.preparation import BELL_PHASES
from qspe_core.trains import CUSTOM, Train

ONE, X, Y, Z = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
)
LOWER = np.array([[0, 1], [0, 0]])


def chances(
    setting: Setting | Train, x: Array, drift: Array | None = None, jitter: Array | None = None
) -> Array:
    """The chances of reading 00, 01, 10 and 11, for the parameters `x`.

    `drift` shifts ζ, χ and γ in this circuit, and `jitter` holds the rates of the four fast kinds.
    """
    if x[p.SWAP_SQUARE]:
        return over_drive_phases(setting, x, drift, jitter)
    return at_drive_phase(setting, x, drift, jitter, 0.0)


def over_drive_phases(
    setting: Setting | Train, x: Array, drift: Array | None, jitter: Array | None
) -> Array:
    """In a share of the shots the drives' phase repeats, and in the rest it is anything."""
    cycle = covered(setting).cycle
    whole, own = x.copy(), p.UNAMPLIFIED_SWAP if cycle.is_unamplified else p.SWAP
    whole[p.SWAP] *= np.sqrt(x[p.SWAP_SQUARE]) / np.hypot(*x[p.SWAP])
    theta = first_gate(Train("qspe", "", None), whole, np.zeros(3)).theta
    whole[p.UNAMPLIFIED_SWAP] *= theta / np.hypot(*x[p.UNAMPLIFIED_SWAP])
    share = 1 if cycle.shared else np.hypot(*x[own]) / np.hypot(*whole[own])
    each = [at_drive_phase(setting, whole, drift, jitter, 2 * pi * k / 3) for k in range(3)]
    return share * each[0] + (1 - share) * np.mean(each, axis=0)


def at_drive_phase(
    setting: Setting | Train, x: Array, drift: Array | None, jitter: Array | None, phase: float
) -> Array:
    drift = np.zeros(3) if drift is None else drift
    jitter = np.zeros(4) if jitter is None else jitter
    circuit, train = setting.circuit, covered(setting)
    (depth, (_, *filler)), cycle = circuit.train, train.cycle
    first, *start = circuit.moments[train.lead - 1 : circuit.steps.index(circuit.train)]
    state, gate = prepared(first, setting.prep, x), first_gate(train, x, drift)
    entanglers = int(bool(start))
    gates = entanglers + depth
    if start:
        _, second, *turn = start
        # In frames that differ, the entangler runs at another time, and has a swap of its own.
        seen = gate if cycle.shared else gate._replace(chi=gate.chi - drift[1])
        own = seen if cycle.shared else with_swap(seen, *x[p.ENTANGLER_SWAP])
        state = noisy_gate(state, x, own, 1 - x[p.Z_SHARE], blur(jitter, 1, gates), seen)
        state = pulsed(turned(state, x[p.ENTANGLER_PHASES]), x, second)
        state = pulse_noise(state, x, x[p.PULSE_SHARE] + x[p.Z_SHARE], x[p.PULSE_ERROR])
        state = turned(filled(state, x, turn, cycle.is_plain), x[p.SECOND_PHASES])
    state = turned(state, x[p.PULSE_PHASES] - lacking_tails(x, filler, depth, bool(start)))
    # Each qubit has its own frame, so χ advances by the step δ from one gate to the next.
    step = 0 if cycle.shared else x[p.UNAMPLIFIED_STEP if cycle.is_unamplified else p.STEP]
    for j in range(depth):
        now = gate._replace(chi=gate.chi + phase + j * step)
        state = noisy_gate(state, x, now, 1, blur(jitter, entanglers + j + 1, gates), now)
        state = filled(state, x, filler, cycle.is_plain)
    if circuit.steps[-2] != circuit.train:
        state = pulsed(state, x, circuit.moments[-2])
        state = pulse_noise(state, x, x[p.PULSE_SHARE], x[p.PULSE_ERROR])
    return state.diagonal().real @ p.to_confusion(x)


def covered(setting: Setting | Train) -> Train:
    """The model has parameters for these circuits alone, and any other raises a `ValueError`."""
    return Train.of(setting.kind, setting.prep, setting.circuit, setting.shared)


def prepared(first: Moment, prep: str, x: Array) -> Array:
    """The state after the first moment."""
    if first[0].name == "prepare":  # A lab's own Bell state, with an imbalance for each axis.
        phase = BELL_PHASES[prep]
        polar = pi / 4 + x[p.OVER_ROTATION] @ np.square([np.cos(phase), np.sin(phase)])
        ket = np.array([0, np.cos(polar), np.sin(polar) * np.exp(1j * phase), 0])
        state = np.outer(ket, ket.conj())
    else:
        state = pulsed(np.diag([1.0, 0, 0, 0]), x, first)
    if prep == CUSTOM:
        state = turned(state, x[p.START_PHASES])
    flips = x[p.PULSE_ERROR] + x[p.RESET_ERROR]
    return pulse_noise(state, x, x[p.PULSE_SHARE], flips, x[p.START_DEPHASING])


def lacking_tails(x: Array, filler: Sequence[Moment], depth: int, entangled: bool) -> Array:
    """Each qubit's phase from the gates that an endless train would have run before this one.

    A gate begun t earlier adds A·exp(−t/τ), and those of an endless plain train add up to the tail.
    """
    gate_ns, pulse_ns = Durations()
    decays, earlier = 100 * np.exp(x[p.TAIL_DECAYS]), np.arange(1, 500)
    period, lacking = gate_ns + len(filler) * pulse_ns, np.zeros(2)

    def left(nanos: Array) -> Array:
        return np.exp(-nanos[:, None] / decays).sum(axis=0)

    for j in range(depth):
        # An entangler runs a cycle and a moment before the train, and leaves its own.
        entanglers = np.full(int(entangled), (j + 1) * period + pulse_ns)
        sign = (-1) ** j if ECHO in filler else 1
        lacking += sign * (left((j + earlier) * period) - left(entanglers))
    return x[p.TAILS] * lacking / left(earlier * (gate_ns + pulse_ns))


def first_gate(setting: Train, x: Array, drift: Array) -> Angles:
    """The first gate of the train, with the phases that its filler and the drift add."""
    cycle, unitary = setting.cycle, np.eye(4, dtype=complex)
    unitary[1:3, 1:3] = expm(-1j * np.tensordot(x[p.ROTATION], [X, Y, Z], 1))
    gate = Angles.of(unitary)._replace(gamma=x[p.GAMMA], phi=x[p.PHI])
    if cycle.is_unamplified:
        gate, drift = with_swap(gate, *x[p.UNAMPLIFIED_SWAP]), drift * [1, 0, 1]
    zeta, gamma, phi = x[p.OFFSETS] * (not cycle.is_plain)
    # A filler's Z rotation turns χ against ζ. A tagged cycle is the one whose χ is the gate's.
    chi = 0 if cycle.tagged else -zeta
    chi += 0 if cycle.shared else (setting.lead - 1) * x[p.LEAD_STEP]
    phi += x[p.ECHO_PHI] * (cycle.filler == "echo")
    return Angles(*np.sum([gate, [0, zeta, chi, gamma, phi], [0, *drift, 0]], axis=0))


def with_swap(gate: Angles, real: float, imaginary: float) -> Angles:
    """With another θe^{iχ}."""
    return gate._replace(theta=np.hypot(real, imaginary), chi=np.arctan2(imaginary, real))


def blur(jitter: Array, j: int, d: int) -> tuple[float, float]:
    """The coherence that gate j of d loses to jitter of its phases, and of its swap."""
    steady, growing, papers, swap = jitter
    return steady + 3 * j**2 * growing + 3 * (j / d) ** 2 * papers, swap


def noisy_gate(
    state: Array, x: Array, gate: Angles, share: float, lost: tuple[float, float], axis: Angles
) -> Array:
    """The gate, a `share` of a cycle's decoherence, and depolarizing, amid the jitter."""
    swap_axis = np.cos(axis.chi - axis.zeta) * X - np.sin(axis.chi - axis.zeta) * Y
    state = evolved(blurred(state, Z, lost[0] / 2), gate.unitary())
    state = decohered(state, *(share * x[k] for k in (p.RELAXATION, p.EXCITATION, p.DEPHASING)))
    state = (1 - x[p.DEPOLARIZING]) * state + x[p.DEPOLARIZING] * np.eye(4) / 4
    return blurred(blurred(state, swap_axis, lost[1]), Z, lost[0] / 2)


def filled(state: Array, x: Array, moments: Sequence[Moment], is_plain: bool) -> Array:
    """What follows a gate. Two moments are π pulses on qubit a."""
    *flips, last = moments
    if flips:
        state = pulsed(state, x, flips[0], tilts=0)
    if not is_plain:  # It lasts longer than a plain cycle.
        share = x[p.PULSE_SHARE] * len(flips)
        state = pulse_noise(state, x, share, x[p.EXTRA_FLIPS], x[p.EXTRA_DEPHASING])
    if flips:
        state = evolved(state, np.kron(rotation(Y, 2 * x[p.TILTS][0]), ONE))
    if last == ECHO:
        state = pulse_noise(pulsed(state, x, ECHO, tilts=0), x, 0, x[p.PULSE_ERROR])
        return evolved(state, np.kron(*(rotation(Y, 2 * tilt) for tilt in x[p.TILTS])))
    if last[0].name == "z":
        return turned(state, np.array([last[0].arguments[0] * (1 + x[p.Z_OVER_ROTATION]), 0]))
    return pulsed(state, x, last)


def pulsed(state: Array, x: Array, moment: Moment, tilts: float = 1) -> Array:
    """A filler's π pulse about X is level, and is followed by twice its tilt about Y."""
    each = [ONE, ONE]
    for _, (qubit,), (angle, azimuth), _ in moment:
        tilt = tilts * x[p.TILTS][qubit]
        axis = np.cos(tilt) * (np.cos(azimuth) * X + np.sin(azimuth) * Y) - np.sin(tilt) * Z
        each[qubit] = rotation(axis, angle * (1 + x[p.OVER_ROTATION][qubit]))
    return evolved(state, np.kron(*each))


def turned(state: Array, phases: Array) -> Array:
    return evolved(state, np.kron(*(rotation(Z, phase) for phase in phases)))


def pulse_noise(
    state: Array, x: Array, share: float, flips: Array, dephasing: Array | float = 0.0
) -> Array:
    """A share of a cycle's relaxation and dephasing, and depolarizing that flips by `flips`."""
    down, lost = share * x[p.RELAXATION], share * x[p.DEPHASING] + dephasing
    return decohered(state, down + flips, flips, lost + flips)


def decohered(state: Array, down: Array, up: Array, dephasing: Array) -> Array:
    """For each qubit, one step of Lindblad's equation: ρ + Σ rate·(LρL† − ½{L†L, ρ})."""
    for qubit, rates in enumerate(zip(down, up, dephasing / 2, strict=True)):
        jumps = [np.kron(ONE, L) if qubit else np.kron(L, ONE) for L in (LOWER, LOWER.T, Z)]
        state = state + sum(
            rate * (L @ state @ L.T - (L.T @ L @ state + state @ L.T @ L) / 2)
            for rate, L in zip(rates, jumps, strict=True)
        )
    return state


def blurred(state: Array, axis: Array, lost: float) -> Array:
    """The mean over rotations of |01⟩ and |10⟩ by a Gaussian angle of variance 2·`lost`."""
    levels, basis = np.linalg.eigh(np.pad(axis / 2, 1))
    fading = np.exp(-lost * np.subtract.outer(levels, levels) ** 2)
    return evolved(evolved(state, basis.conj().T) * fading, basis)


def rotation(axis: Array, angle: float) -> Array:
    return np.cos(angle / 2) * ONE - 1j * np.sin(angle / 2) * axis


def evolved(state: Array, unitary: Array) -> Array:
    return unitary @ state @ unitary.conj().T
