"""Circuits in Cirq's words."""

from collections.abc import Sequence
from itertools import chain
from math import pi

import cirq
import cirq_google
import sympy

from qspe_core.circuits import Circuit, Moment, Operation
from qspe_core.gates import fsim_angles

#: Google's devices, serializer and noise data know each gate in one spelling only.
NATIVE_GATES: dict[str, cirq.Gate] = {
    "cz": cirq.CZ,
    "sqrt_iswap": cirq.ISWAP**-0.5,
    "sycamore": cirq_google.SYC,
    "iswap": cirq.ISWAP,
}
#: Google's hardware drops a moment of Z**0, which would change the cycle's length.
LEAST_Z = 1e-5


def native_gate(gate: str) -> cirq.Gate:
    """What a sampler is sent."""
    return NATIVE_GATES[gate] if gate in NATIVE_GATES else cirq.FSimGate(*fsim_angles(gate))


def measurement_key(index: int) -> str:
    """Pairs go by their place in the batch, because Cirq restricts the characters of a key."""
    return f"pair{index}"


def to_sweep(
    circuits: Sequence[tuple[Sequence[cirq.Qid], Sequence[Circuit]]], gate: str
) -> tuple[cirq.Circuit, cirq.Sweep]:
    """At point k, each group of qubits runs its k-th circuit. All circuits have one shape."""
    columns: list[cirq.Points] = []
    groups = [
        _moments(own, qubits, gate, measurement_key(index), columns)
        for index, (qubits, own) in enumerate(circuits)
    ]
    # A train repeats the same lists, and each of its moments is made only once.
    slices = [(tuple(map(id, each)), each) for each in zip(*groups, strict=True)]
    moments = {key: cirq.Moment.from_ops(*chain(*each)) for key, each in dict(slices).items()}
    if not columns:
        columns.append(cirq.Points("repeat", range(len(circuits[0][1]))))
    return cirq.Circuit.from_moments(*(moments[key] for key, _ in slices)), cirq.Zip(*columns)


def _moments(
    circuits: Sequence[Circuit],
    qubits: Sequence[cirq.Qid],
    gate: str,
    key: str,
    columns: list[cirq.Points],
) -> list[list[cirq.Operation]]:
    """An angle that differs between the circuits becomes a symbol, with a new column."""

    def exponent(name: str, radians: Sequence[float]) -> cirq.TParamVal:
        half_turns = [value / pi for value in radians]
        if len(set(half_turns)) == 1:
            return half_turns[0]
        columns.append(cirq.Points(symbol := f"{name}_{len(columns)}", half_turns))
        return sympy.Symbol(symbol)

    def operation(*each: Operation) -> cirq.Operation:
        name, places, _, tagged = each[0]
        arguments = list(zip(*(op.arguments for op in each), strict=True))
        made: cirq.Gate
        if name == "pulse":
            # No z_exponent: a device would make that Z virtual, and move it past the gate's swap.
            angle, axis = map(exponent, ("angle", "axis"), arguments)
            made = cirq.PhasedXZGate(x_exponent=angle, axis_phase_exponent=axis, z_exponent=0)
        elif name == "z":
            made = cirq.ZPowGate(exponent=exponent("z", [x or LEAST_Z for x in arguments[0]]))
        elif name == "gate":
            made = native_gate(gate)
        elif name == "wait":
            made = cirq.WaitGate(cirq.Duration(nanos=arguments[0][0]))
        elif name == "read":
            made = cirq.MeasurementGate(len(places), key)
        else:
            raise ValueError("another lab prepared this circuit's state, in a way of its own")
        found = made.on(*(qubits[place] for place in places))
        return found.with_tags(cirq_google.PhysicalZTag()) if tagged else found

    slices: list[tuple[Moment, ...]] = list(zip(*(c.moments for c in circuits), strict=True))
    keys = [tuple(map(id, each)) for each in slices]
    made = {
        k: [operation(*ops) for ops in zip(*each, strict=True) if ops[0].name != "rest"]
        for k, each in dict(zip(keys, slices, strict=True)).items()
    }
    return [made[k] for k in keys]
