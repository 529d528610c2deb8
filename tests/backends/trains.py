"""A short circuit for each kind of cycle that a virtual chip must run."""

import cirq
import cirq_google
import sympy

from qspe_core.in_cirq import NATIVE_GATES
from qspe_core.pairs import Pair

PAIR = Pair.parse("q0_0-q0_1")
TAG, TURN = cirq_google.PhysicalZTag(), sympy.Symbol("turn")


def pulse(qubit, angle, axis=0.0, z=0.0):
    return cirq.PhasedXZGate(x_exponent=angle, axis_phase_exponent=axis, z_exponent=z).on(qubit)


def circuits(gate="cz", pair=PAIR, turn=TURN):
    """A train for each kind of cycle, by name, between pulses that make every phase count."""
    a, b = pair.qubits
    plain = [cirq.wait(q, nanos=200) for q in (a, b)]
    if gate != "idle":
        plain = [NATIVE_GATES[gate].on(a, b)]
    tagged, z = [op.with_tags(TAG) for op in plain], (cirq.Z(a) ** turn).with_tags(TAG)
    cycles = {
        "z": [plain, z],
        "tagged z": [tagged, z],
        "tagged pulses": [tagged, pulse(a, 1), pulse(a, 1, turn)],
        "idle": [plain, [pulse(a, 0), pulse(b, 0)]],
        "echo": [plain, [pulse(a, 1), pulse(b, 1, 0.5)]],
        "virtual": [plain, cirq.Z(b) ** turn, tagged, pulse(a, 0.2, 0.1, turn)],
        "mixed": [plain, tagged, [z, pulse(b, 0.3)], plain, cirq.wait(a, nanos=13)],
    }
    first, last = [pulse(a, 0.4, 0.1), pulse(b, 0.7)], [pulse(a, 0.5, 0.3), pulse(b, 0.3, -0.6)]
    return {
        name: cirq.Circuit(map(cirq.Moment, [first, *cycle * 3, last, cirq.measure(a, b)]))
        for name, cycle in cycles.items()
    }
