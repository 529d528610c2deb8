"""Qiskit back ends with known errors."""

from math import pi

from qiskit.circuit import Measure
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from benchmarks.qiskit_aer import aer_chip, matrix_on
from qspe.config_file import read_config
from qspe.device.device import Device
from qspe_core import Angles

#: No two angles are alike, so that qubits or pairs that are mixed up would show.
TRUTH = {
    (0, 1): Angles(0.03, 0.2, 1.0, -0.1, pi + 0.05),
    (3, 2): Angles(0.02, -0.3, -2.0, 0.15, pi - 0.08),
}
CALLS = []


def book():
    CALLS.append("book")


def connect():
    CALLS.append("connect")
    return aer_chip(TRUTH, seed=len(CALLS), gate_ns={(3, 2): 96})


def device_of(backend, device=(), **sections):
    config = read_config({"device": {"sampler": "in memory", **dict(device)}, **sections})
    return Device(config, 0, backend)


def untimed(pulses, gates):
    """A target of four qubits that states no durations. `gates` has each edge's by name."""
    target, known = Target(num_qubits=4), get_standard_gate_name_mapping()
    for op in Measure(), *map(known.get, pulses):
        target.add_instruction(op, {(qubit,): None for qubit in range(4)})
    for name in set(gates.values()):
        target.add_instruction(known[name], {edge: None for edge in gates if gates[edge] == name})
    return target


def check_against(target, circuit):
    for each in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        assert each.name == "barrier" or target.instruction_supported(each.name, on), each


def with_errors(circuit, truth):
    """Each two-qubit gate is replaced by its edge's true one."""
    true = {edge: UnitaryGate(matrix_on(edge, angles)) for edge, angles in truth.items()}
    result = circuit.copy_empty_like()
    for each in circuit.data:
        if len(each.qubits) == 2 and each.name != "barrier":
            each = each.replace(true[tuple(circuit.find_bit(q).index for q in each.qubits)])
        result._append(each)
    return result


class Provider(BackendV2):
    """Like hardware: it runs only what its target lists, and nothing says that it is simulated."""

    target = max_circuits = None

    def __init__(self, target, truth=TRUTH, max_circuits=None, before=lambda circuits: None):
        super().__init__(name="provider")
        self.target, self.max_circuits, self.truth, self.before = (
            target,
            max_circuits,
            truth,
            before,
        )
        self.jobs = {}

    @classmethod
    def _default_options(cls):
        return Options(shots=1000)

    def as_it_runs(self, circuit):
        return with_errors(circuit, self.truth)

    def run(self, circuits, shots):
        self.before(circuits)
        for circuit in circuits:
            check_against(self.target, circuit)
        true = list(map(self.as_it_runs, circuits))
        job = AerSimulator().run(true, shots=shots, seed_simulator=len(self.jobs))
        self.jobs[job.job_id()] = circuits, shots
        return job
