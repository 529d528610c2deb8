"""A plan's circuits as OpenQASM 2. Cirq's own writer would break the gate under test into CNOTs."""

from collections.abc import Mapping, Sequence
from math import pi

from qspe_core.circuits import Circuit, Operation
from qspe_core.gates import fsim_angles
from qspe_core.in_cirq import LEAST_Z, measurement_key
from qspe_core.pairs import Pair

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


def to_qasm(circuits: Mapping[Pair, Circuit], gate: str, indices: Mapping[str, int]) -> str:
    """Of circuits that have one shape. `indices` has every qubit of the plan, by its name."""
    wires = {pair: [f"q[{indices[name]}]" for name in (pair.a, pair.b)] for pair in circuits}
    used = {op.name for moment in next(iter(circuits.values())).moments for op in moment}
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', *[_REAL_Z] * ("z" in used), _NOTICE]
    legend = {
        q: wire for pair in circuits for q, wire in zip(pair.qubits, wires[pair], strict=True)
    }
    lines += [f"// {legend[qubit]} is {qubit}" for qubit in sorted(legend)]
    (theta, phi), gate = fsim_angles(gate), gate.partition("(")[0]
    if gate != "cz":
        lines.append(_ELSEWHERE.get(gate, f"// {gate} is cirq.FSimGate({theta:.6g}, {phi:.6g})."))
        swap = f"cx a,b; cu3({2 * theta:.15f},-pi/2,pi/2) b,a; cx a,b;"
        lines.append(f"gate {gate} a,b {{ {swap} cu1({0 - phi:.15f}) a,b; }}")
    keys = list(map(measurement_key, range(len(circuits))))
    lines += [*[_WAIT] * ("wait" in used), f"qreg q[{max(indices.values()) + 1}];"]
    lines += [f"creg {key}[2];" for key in keys]
    for moments in zip(*(circuit.moments for circuit in circuits.values()), strict=True):
        for moment, own, key in zip(moments, wires.values(), keys, strict=True):
            lines += [_spelt(op, [own[place] for place in op.qubits], gate, key) for op in moment]
        lines.append("barrier q;")
    return "\n".join(lines) + "\n"


def _spelt(operation: Operation, qubits: Sequence[str], gate: str, key: str) -> str:
    match operation.name, operation.arguments:
        case "pulse", (angle, axis):
            return f"u3({angle:.12f},{axis - pi / 2:.12f},{pi / 2 - axis:.12f}) {qubits[0]};"
        case "z", (angle,):
            return f"rz({angle or LEAST_Z:.12f}) {qubits[0]};"
        case "wait", (nanos,):
            return f"wait_ns({nanos:g}) {qubits[0]};"
        case "gate", _:
            return f"{gate} {','.join(qubits)};"
        case "read", _:
            return "\n".join(f"measure {q} -> {key}[{bit}];" for bit, q in enumerate(qubits))
    raise ValueError(f"OpenQASM cannot say {operation}")
