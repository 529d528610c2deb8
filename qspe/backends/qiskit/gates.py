"""Telling Qiskit's gates by their matrices, whatever they are called."""

from qiskit.circuit import Gate, Operation
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qspe_core.gates import nominal_angles


def acts_as(op: Operation, gate: str) -> bool:
    """Whether it is the perfect gate, but for a global phase.

    A perfect gate treats its two qubits alike, so Qiskit's order of qubits does not matter.
    """
    if not isinstance(op, Gate) or op.num_qubits != 2:
        return False
    try:
        return Operator(op).equiv(nominal_angles(gate).unitary(), rtol=0, atol=1e-4)
    except (QiskitError, TypeError):  # It has no matrix, or a free parameter.
        return False
