"""Reading a circuit's operations, for all the points of a sweep at once."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import cirq
import cirq_google
import numpy as np
import sympy

from qspe_core.gates import Array
from qspe_core.pairs import qubit_name

_PHYSICAL = cirq_google.PhysicalZTag()
_ZERO = np.zeros(1)


@cache
def name_of(qubit: cirq.Qid) -> str:
    return qubit_name(str(qubit))


class Action(NamedTuple):
    """A "z", a "pulse" on one qubit, a "gate" on more, or a "wait"."""

    source: cirq.Operation
    kind: str
    qubits: tuple[str, ...]
    #: Whether it carries `PhysicalZTag`.
    tagged: bool
    #: A rotation by `angle` about the equatorial `axis`, and then one by `turn` about Z. Each is
    #: in radians, with one value for each point or one for all.
    angle: Array = _ZERO
    axis: Array = _ZERO
    turn: Array = _ZERO
    wait_ns: float = 0.0


Moment = Sequence[Action]


def before_readout(
    program: cirq.AbstractCircuit, points: Sequence[cirq.ParamResolver]
) -> list[Moment]:
    """The moments without their measurements. One that repeats is the same object each time."""
    measured: set[cirq.Qid] = set()
    # Hashing an operation is slow, and a deep circuit repeats the same objects.
    known: dict[tuple[int, ...], Moment] = {}
    moments = []
    for moment in program:
        if measured and not measured.isdisjoint(moment.qubits):
            raise ValueError("the virtual device takes terminal measurements only")
        if (key := tuple(map(id, moment.operations))) not in known:
            read = []
            for op in moment:
                if isinstance(op.gate, cirq.MeasurementGate):
                    measured.update(op.qubits)
                else:
                    read.append(_read(op, points))
            known[key] = read
        moments.append(known[key])
    return moments


def _read(op: cirq.Operation, points: Sequence[cirq.ParamResolver]) -> Action:
    gate, names, tagged = op.gate, tuple(map(name_of, op.qubits)), _PHYSICAL in op.tags
    if isinstance(gate, cirq.WaitGate):
        return Action(op, "wait", names, tagged, wait_ns=float(gate.duration.total_nanos()))
    if len(names) != 1:
        return Action(op, "gate", names, tagged)
    if isinstance(gate, cirq.ZPowGate):
        return Action(op, "z", names, tagged, turn=_radians(gate.exponent, points))
    if isinstance(gate, cirq.PhasedXZGate):
        exponents = [gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent]
        angle, axis, turn = (_radians(exponent, points) for exponent in exponents)
    else:
        # A stack plays any other gate as one pulse and a virtual Z.
        if not cirq.has_unitary(cirq.resolve_parameters(op, points[0])):
            raise ValueError(f"the virtual chip runs no resets, channels or controls, such as {op}")
        each = points if cirq.is_parameterized(op) else points[:1]
        unitaries = (cirq.unitary(cirq.resolve_parameters(op, point)) for point in each)
        gates = map(cirq.PhasedXZGate.from_matrix, unitaries)
        rows = [(g.x_exponent, g.axis_phase_exponent, g.z_exponent) for g in gates]
        angle, axis, turn = np.pi * np.array(rows, float).T
    return Action(op, "pulse", names, tagged, angle, axis, turn)


def _radians(exponent: Any, points: Sequence[cirq.ParamResolver]) -> Array:
    if isinstance(exponent, sympy.Symbol):
        values = [point.param_dict.get(exponent.name) for point in points]
        if all(isinstance(value, float) for value in values):
            return np.pi * np.array(values)
    if isinstance(exponent, sympy.Basic):
        return np.pi * np.array([point.value_of(exponent) for point in points], float)
    return np.pi * np.array([exponent], float)
