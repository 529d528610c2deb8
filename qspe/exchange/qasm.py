"""A plan's circuits as OpenQASM 2. Cirq's own writer would break the gate under test into CNOTs."""

from collections.abc import Iterator, Mapping
from math import pi

import cirq

from qspe_core.gates import fsim_angles

_REAL_Z = """\
// Run each rz as a real pulse on the qubit. OpenQASM cannot say so, and a virtual Z
// (a change of frame) never modulates the swap."""
_WAIT = """\
// OpenQASM 2 has no delay. Run wait_ns(t) as a wait of exactly t nanoseconds.
opaque wait_ns(t) a;"""
_NOTICE = """\
// Run the two-qubit gate as the one native pulse, and each u3 as a pulse of its own, or as a
// wait of that length if it turns by 0. Let no compiler merge or move gates across the barriers:
// two pi pulses must not become a virtual Z.
// Bit 0 of each register is the first bit of n00 ... n11 in counts.csv."""
_ELSEWHERE = {
    "sqrt_iswap": "// sqrt_iswap is cirq.SQRT_ISWAP_INV, which Google calls sqrt_iswap_inv.",
    "iswap": "// iswap is cirq.ISWAP, and Qiskit's iSwapGate.",
}


def has_z(circuit: cirq.Circuit) -> bool:
    return any(isinstance(op.gate, cirq.ZPowGate) for op in circuit.all_operations())


def to_qasm(circuit: cirq.Circuit, gate: str, indices: Mapping[cirq.Qid, int]) -> str:
    """`indices` has every qubit of the plan, so that all circuits have one register."""
    return "\n".join(_lines(circuit, gate, indices)) + "\n"


def _lines(circuit: cirq.Circuit, gate: str, indices: Mapping[cirq.Qid, int]) -> Iterator[str]:
    names = {qubit: f"q[{indices[qubit]}]" for qubit in sorted(circuit.all_qubits())}
    yield from ("OPENQASM 2.0;", 'include "qelib1.inc";', *[_REAL_Z] * has_z(circuit), _NOTICE)
    yield from (f"// {name} is {qubit}" for qubit, name in names.items())
    (theta, phi), gate = fsim_angles(gate), gate.partition("(")[0]
    if gate != "cz":
        yield _ELSEWHERE.get(gate, f"// {gate} is cirq.FSimGate({theta:.6g}, {phi:.6g}).")
        swap = f"cx a,b; cu3({2 * theta:.15f},-pi/2,pi/2) b,a; cx a,b;"
        yield f"gate {gate} a,b {{ {swap} cu1({0 - phi:.15f}) a,b; }}"
    if any(isinstance(op.gate, cirq.WaitGate) for op in circuit.all_operations()):
        yield _WAIT
    yield f"qreg q[{max(indices.values()) + 1}];"
    yield from (f"creg {cirq.measurement_key_name(op)}[2];" for op in circuit[-1])
    for moment in circuit:
        for op in moment:
            qubits = [names[qubit] for qubit in op.qubits]
            if isinstance(kind := op.gate, cirq.PhasedXZGate):
                angle, axis = (
                    pi * float(kind.x_exponent),
                    pi * (float(kind.axis_phase_exponent) - 0.5),
                )
                yield f"u3({angle:.12f},{axis:.12f},{-axis:.12f}) {qubits[0]};"
            elif isinstance(kind, cirq.ZPowGate):
                yield f"rz({pi * float(kind.exponent):.12f}) {qubits[0]};"
            elif isinstance(kind, cirq.WaitGate):
                yield f"wait_ns({kind.duration.total_nanos():g}) {qubits[0]};"
            elif isinstance(kind, cirq.MeasurementGate):
                yield from (f"measure {q} -> {kind.key}[{bit}];" for bit, q in enumerate(qubits))
            else:
                yield f"{gate} {','.join(qubits)};"
        yield "barrier q;"
