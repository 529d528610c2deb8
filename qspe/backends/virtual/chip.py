"""What is true of a virtual chip. Only the virtual device and tests may read this."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, pi

import cirq
from cirq_google.engine import load_device_noise_properties
from cirq_google.engine.virtual_engine_factory import create_device_spec_from_processor_id

from qspe.backends.virtual.frames import Stack, lattice_stack
from qspe.backends.virtual.operations import Action, Moment
from qspe_core.gates import GATES, NOMINAL, Angles
from qspe_core.in_cirq import NATIVE_GATES
from qspe_core.pairs import Pair, qubit_name

RADIANS_PER_HZ_NS = 2e-9 * pi


@dataclass(frozen=True)
class QubitNoise:
    """`misread` is P(1|0) and P(0|1). The errors are Pauli errors, as `cirq.depolarize` takes."""

    t1_ns: float = inf
    tphi_ns: float = inf
    misread: tuple[float, float] = (0.0, 0.0)
    pulse_error: float = 0.0
    z_error: float = 0.0
    over_rotation: float = 0.0
    #: How far the qubit is above its drive, so that |1⟩ gains exp(−2πi·detuning·t).
    detuning_hz: float = 0.0
    #: E₂ − 2E₁, over h.
    anharmonicity_hz: float = -250e6
    #: Gaussian dephasing: a Ramsey fringe falls as exp(−(t/T₂*)²), and an echo undoes it.
    t2_star_ns: float = inf
    #: The chance of starting in |1⟩.
    thermal_population: float = 0.0
    #: Each earlier gate, begun t before this one, adds tail·exp(−t/tail_ns) to |1⟩'s phase in it.
    tail: float = 0.0
    tail_ns: float = 100.0
    #: How far a pulse's axis is from the equator towards |0⟩, in radians.
    tilt: float = 0.0
    #: What |1⟩'s phase gains after each pulse, even one that turns by 0.
    pulse_phase: float = 0.0
    #: The shares of 1 that is read as 2, and of 2 that is read as 1, by a readout of three levels.
    misread_level_2: tuple[float, float] = (0.02, 0.04)


@dataclass(frozen=True)
class Coupler:
    """The gate that a pair really performs, and the Pauli error that follows it.

    The `angles` are those of the gate alone: all that happens while it lasts, detuning and ZZ
    included, with no gate before it, and averaged over the states of its neighbours.
    """

    angles: Angles
    pauli_error: float = 0.0
    #: E₁₁ − E₁₀ − E₀₁ + E₀₀, over h.
    zz_hz: float = 0.0
    #: The chance that one gate takes |11⟩ to level 2 of the qubit with the higher frequency.
    leakage: float = 0.0
    #: The axis of that rotation, and the phase that level 2 gains in each gate.
    leakage_phases: tuple[float, float] = (0.0, 0.0)
    #: Both ζ and γ are larger by `jump` in each circuit that begins after this many shots.
    jump: float = 0.0
    jump_after_shots: int = 0
    #: What the gate adds to the phase of each neighbour's |1⟩.
    neighbour_phases: Mapping[str, float] = field(default_factory=dict)
    #: The conditional phase, as φ, that it adds between one of its qubits and a neighbour.
    neighbour_zz: Mapping[tuple[str, str], float] = field(default_factory=dict)


@dataclass(frozen=True)
class IdleCoupling:
    """H/h = coupling·(XX + YY)/2 + detuning·(n_a − n_b)/2, while both qubits wait."""

    coupling_hz: float
    detuning_hz: float = 0.0


@dataclass(frozen=True)
class Chip:
    """Qubits by name, and couplers that perform the nominal `gate`, or their own in `gates`."""

    gate: str
    qubits: Mapping[str, QubitNoise]
    couplers: Mapping[Pair, Coupler]
    pulse_ns: float = 25.0
    z_ns: float = 25.0
    gate_ns: float = 32.0
    idle_couplings: Mapping[Pair, IdleCoupling] = field(default_factory=dict)
    #: The paper's drift: gate j of d has θ off by up to θ/10, and ζ and χ by up to this times j/d.
    drift_in_circuit: float = 0.0
    stack: Stack = field(default_factory=lambda: Stack(shared_frames=True))
    #: The standard deviation of each qubit's frequency from circuit to circuit.
    frequency_scatter_hz: float = 0.0
    #: The largest chance that a circuit's first moment leaves a qubit flipped.
    population_error: float = 0.0
    #: With 2, level 2 is read as 1.
    readout_levels: int = 2
    gates: Mapping[str, str] = field(default_factory=dict)

    def gate_of(self, pair: Pair) -> str:
        return self.gates.get(str(pair), self.gate)

    def beside(self, pair: Pair) -> list[tuple[str, str]]:
        """The couplers that leave a pair, each as its own qubit and the neighbour."""
        own = pair.a, pair.b
        return [(name, other) for name in own for other in self._coupled[name] if other not in own]

    @cached_property
    def _coupled(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for pair in sorted(self.couplers):
            found[pair.a].append(pair.b)
            found[pair.b].append(pair.a)
        return found

    def leaking_qubit(self, pair: Pair) -> str:
        return pair.a if self.stack.apart_hz(pair) >= 0 else pair.b

    def is_physical_z(self, op: Action) -> bool:
        return op.kind == "z" and op.tagged and not self.stack.virtual_z

    def duration(self, moment: Moment) -> float:
        """That of its longest operation, in nanoseconds."""
        nanos = {"gate": self.gate_ns, "pulse": self.pulse_ns}
        each = (
            self.z_ns if self.is_physical_z(op) else nanos.get(op.kind, op.wait_ns) for op in moment
        )
        return max(each, default=0.0)


def google_chip(processor: str, gate: str) -> Chip:
    """One of Google's processors, from the calibration and specification that cirq-google ships."""
    native = NATIVE_GATES[gate]
    specified = create_device_spec_from_processor_id(processor).valid_gates
    nanos = {each.WhichOneof("gate"): each.gate_duration_picos / 1e3 for each in specified}
    pulse_ns, z_ns, gate_ns = (
        nanos[k] for k in ("phased_xz", "physical_zpow", GATES[gate].specified_as)
    )
    noise = load_device_noise_properties(processor)
    # An operation's depolarizing is its measured error less the decoherence while it lasts.
    times: dict[type, float] = {
        cirq.PhasedXZGate: pulse_ns,
        cirq.ZPowGate: z_ns,
        type(native): gate_ns,
    }
    noise = replace(noise, gate_times_ns=noise.gate_times_ns | times)
    channels = {
        identifier: operation.gate.p
        for model in noise.build_noise_models()
        for identifier, operation in getattr(model, "ops_added", {}).items()
        if isinstance(operation.gate, cirq.DepolarizingChannel)
    }

    def pauli_error(kind: type, *qubits: cirq.Qid) -> float:
        return channels.get(cirq.devices.OpIdentifier(kind, *qubits), 0.0)

    qubits = {
        qubit_name(str(qubit)): QubitNoise(
            t1_ns=noise.t1_ns[qubit],
            tphi_ns=noise.tphi_ns[qubit],
            misread=(noise.readout_errors[qubit][0], noise.readout_errors[qubit][1]),
            pulse_error=pauli_error(cirq.PhasedXZGate, qubit),
            z_error=pauli_error(cirq.ZPowGate, qubit),
        )
        for qubit in noise.qubits
    }
    couplers = {}
    for identifier in noise.gate_pauli_errors:
        if identifier.gate_type is type(native) and identifier.qubits[0] < identifier.qubits[1]:
            error = noise.fsim_errors.get(identifier, cirq.PhasedFSimGate(0))
            angles = Angles.of(cirq.unitary(error) @ cirq.unitary(native))
            couplers[Pair.of(identifier.qubits[0], identifier.qubits[1])] = Coupler(
                angles.canonical(NOMINAL[gate].phi), pauli_error(type(native), *identifier.qubits)
            )
    return Chip(gate, qubits, couplers, pulse_ns, z_ns, gate_ns, stack=lattice_stack(couplers))
