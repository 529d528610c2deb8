"""What is true of a pair in the lab: its gate and noise, its control stack, and its transmons."""

from dataclasses import dataclass, field
from math import inf, pi

import cirq
import numpy as np

from qspe_core.gates import Angles, idle_phase, nominal_angles, wrap

PULSE_NS, GATE_NS = 25, 32
#: Radians for each hertz and nanosecond.
TURN = 2e-9 * pi


@dataclass
class NoisyPair:
    """`depolarizing` is the share of the state that one gate replaces by the mixed state."""

    angles: Angles
    depolarizing: float = 0.0
    t1_ns: tuple = (np.inf, np.inf)
    tphi_ns: tuple = (np.inf, np.inf)
    misread: tuple = ((0, 0), (0, 0))
    over_rotation: tuple = (0, 0)
    #: The chance that both bits flip together.
    joint_misread: float = 0.0
    coupling_hz: float = 0.0
    detuning_hz: float = 0.0
    #: How far ζ moves, at an even pace, while the pair gives this many shots.
    drift: tuple = (0.0, 1)
    #: The paper's drift, anew in each shot: gate j of d has θ off by up to a tenth, and ζ and χ by
    #: up to this times j/d.
    jitter: float = 0.0
    shots_given: int = field(default=0, repr=False)


@dataclass(frozen=True)
class Stack:
    """A pair's frequencies and control electronics. Each tuple holds a's value, then b's."""

    frequencies_hz: tuple = (5.0e9, 4.863e9)
    #: The virtual Zs that end each CZ, in radians. They are part of the pair's ζ and γ.
    inner_zs: tuple = (0.0, 0.0)
    #: Google's rule: physical Zs around a tagged CZ or wait match the two frames. Every other
    #: two-qubit gate is always matched. A matched gate feels even a virtual Z.
    honours_tags: bool = False
    #: The phases that |1⟩ gains in a CZ that is matched for its tag, and not in a plain one.
    tagged_phases: tuple = (0.0, 0.0)
    #: Every gate and wait is matched, so the pair behaves as in a gate-level simulator.
    shared_frames: bool = False
    #: False makes a tagged Z virtual and instantaneous, as an untagged one always is.
    physical_z: bool = True
    #: A pair with a `coupling_hz` or `detuning_hz` has b at a's frequency minus that detuning.
    #: False drives both qubits at one frequency, and detunes them from it only while they wait.
    own_drives: bool = True
    #: The standard deviation of each qubit's frequency, which is drawn once for each circuit run.
    scatter_hz: float = 0.0
    #: After the first moment, each qubit's 0 becomes 1, and its 1 becomes 0, with two chances that
    #: are uniform up to this. They differ between circuits, and repeat with the circuit.
    population_error: float = 0.0
    #: The oscillators run on, so a's drive leads b's by a phase that the stack does not know. It is
    #: new in each "shot", "circuit" or "call", and is normal with `phase_scatter`, or uniform.
    new_phase: str | None = None
    phase_scatter: float | None = None
    #: The drives are in phase when a circuit ends, and not when it begins.
    aligned_to_readout: bool = False
    pulse_ns: float = PULSE_NS
    z_ns: float = PULSE_NS
    gate_ns: float = GATE_NS


@dataclass(frozen=True)
class Physics:
    """What a pair has beyond a `NoisyPair`, whose angles are then those of the gate alone."""

    detuning_hz: tuple = (0.0, 0.0)
    zz_hz: float = 0.0
    #: An earlier gate, begun t ago, adds tail·exp(−t/τ) to each qubit's phase in this one.
    tail: tuple = (0.0, 0.0)
    tail_ns: tuple = (100.0, 100.0)
    #: The chance that a gate takes |11⟩ to level 2 of the `leaking` qubit, 0 for a and 1 for b.
    leakage: float = 0.0
    leaking: int = 0
    anharmonicity_hz: float = -230e6
    #: The phase of that level in a gate, and the phase of the amplitude that leaks.
    leak_phases: tuple = (0.0, 0.0)
    t2_star_ns: float = inf
    thermal: float = 0.0
    #: How far each pulse's axis is out of the equator, and the phase that it leaves behind.
    tilt: tuple = (0.0, 0.0)
    pulse_phase: tuple = (0.0, 0.0)
    reads_level_2: bool = False
    #: False makes pulses instantaneous, with their moment's phases after them.
    finite_pulses: bool = True


#: With these, a pair behaves as in a gate-level simulator.
GATE_LEVEL, TWO_LEVELS = Stack(shared_frames=True, own_drives=False), Physics(finite_pulses=False)


def realistic_pair(random, angles, **changes):
    """A pair with noise like that of today's superconducting chips."""
    noise = {
        "depolarizing": random.uniform(2.4e-3, 8.3e-3),
        "t1_ns": tuple(random.uniform(20e3, 70e3, 2)),
        "tphi_ns": tuple(random.uniform(30e3, 90e3, 2)),
        "misread": tuple((random.uniform(0.002, 0.01), random.uniform(0.01, 0.04)) for _ in "ab"),
    }
    return NoisyPair(angles, **noise | changes)


def random_gate(random, gate="cz", theta=(0.001, 0.07), phases=0.1):
    """A gate whose θ is off by an amount in this range, and its phases by up to `phases`."""
    nominal, error = nominal_angles(gate), random.uniform(*theta)
    sign = {"chi": 1, "zeta": -1}.get(idle_phase(gate)) or random.choice([-1, 1])
    zeta, chi, gamma, phi = random.uniform(-phases, phases, 4)
    if idle_phase(gate) == "chi":
        chi = random.uniform(-np.pi, np.pi)
    return Angles(*map(float, np.add(nominal, (sign * error, zeta, chi, gamma, phi))))


def random_stack(random, **changes):
    """Own frames, tags ignored, a physical Z and no misfit. A cycle's step is uniform."""
    first = random.uniform(4.8e9, 5.2e9)
    drawn = {
        "frequencies_hz": (first, first + random.choice([-1, 1]) * random.uniform(50e6, 250e6)),
        "inner_zs": tuple(random.uniform(-pi, pi, 2)),
        "tagged_phases": tuple(random.uniform(-0.03, 0.03, 2)),
    }
    return Stack(**drawn | changes)


def true_figures(pair, stack, physics):
    """The columns that a perfect measurement would publish."""
    period, angles = stack.gate_ns + stack.pulse_ns, pair.angles
    tails = np.array(physics.tail) / np.expm1(period / np.array(physics.tail_ns))
    a, b = tails - TURN * np.array(physics.detuning_hz) * stack.pulse_ns
    cycle = Angles(0, (a - b) / 2, 0, -(a + b) / 2, TURN * physics.zz_hz * stack.pulse_ns)
    return {
        **Angles(*np.add(angles, cycle))._asdict(),
        **{f"{name}_alone": getattr(angles, name) for name in ("zeta", "gamma", "phi")},
        **dict(zip(("detuning_a_hz", "detuning_b_hz"), physics.detuning_hz, strict=True)),
        **dict(zip(("tail_a", "tail_b"), tails, strict=True)),
        "zz_hz": physics.zz_hz,
        "leakage": physics.leakage,
    }


def noise_circuit(pair, qubits, nanos, depolarizing):
    return cirq.Circuit(
        cirq.depolarize(depolarizing * 15 / 16, n_qubits=2).on(*qubits),
        [
            [
                cirq.amplitude_damp(1 - np.exp(-nanos / t1)).on(qubit),
                cirq.phase_damp(1 - np.exp(-2 * nanos / tphi)).on(qubit),
            ]
            for qubit, t1, tphi in zip(qubits, pair.t1_ns, pair.tphi_ns, strict=True)
        ],
    )


def errors(estimated, truth):
    return np.array([wrap(value - true) for value, true in zip(estimated, truth, strict=True)])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))
