"""Correcting a circuit's gates with a snapshot."""

from collections.abc import Callable
from functools import cache
from math import pi

import cirq

from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe_core.compensation import Corrections, corrections
from qspe_core.gates import NOMINAL

#: Marks the rotations that are added, and the gates that they correct.
TAG = "qspe-compensation"

_Lookup = Callable[[cirq.Operation], Corrections | None]
_Transform = Callable[[cirq.AbstractCircuit], cirq.Circuit]


def compensate(
    circuit: cirq.AbstractCircuit,
    snapshot: Snapshot,
    *,
    allow_expired: bool = False,
    skip_uncalibrated: bool = False,
) -> cirq.Circuit:
    """The circuit with the Z rotations that give each calibrated gate its best fidelity.

    The rotations get moments of their own, so the circuit's moments stay as they are. Those of an
    earlier call are replaced. A pair without values, or past its `valid_until`, is refused:
    `allow_expired` uses old values, and `skip_uncalibrated` leaves the other such gates alone.
    """

    @cache
    def is_calibrated(gate: cirq.Gate) -> bool:
        unitary, nominal = cirq.unitary(gate, None), NOMINAL[snapshot.gate].unitary()
        return unitary is not None and cirq.allclose_up_to_global_phase(unitary, nominal, atol=1e-6)

    @cache
    def for_qubits(a: cirq.Qid, b: cirq.Qid) -> Corrections | None:
        try:
            return corrections(snapshot.angles(a, b, allow_expired=allow_expired), snapshot.gate)
        except UsageError:
            if skip_uncalibrated:
                return None
            raise

    def lookup(op: cirq.Operation) -> Corrections | None:
        gate = op.gate
        if gate is None or cirq.qid_shape(gate) != (2, 2) or not is_calibrated(gate):
            return None
        return for_qubits(*op.qubits)

    def corrected(part: cirq.AbstractCircuit) -> cirq.Circuit:
        _check_earlier_corrections(part, each=4 if snapshot.gate == "sqrt_iswap" else 2)
        moments = [new for old in part for new in _moments(old, lookup, corrected)]
        return cirq.Circuit(moments, tags=part.tags)

    return corrected(circuit)


def _moments(moment: cirq.Moment, lookup: _Lookup, corrected: _Transform) -> list[cirq.Moment]:
    """One moment, between those of its corrections."""
    before: list[cirq.Operation] = []
    after: list[cirq.Operation] = []
    kept = []
    for op in moment:
        if _is_correction(op):
            continue
        op = _inside(op.untagged.with_tags(*(tag for tag in op.tags if tag != TAG)), corrected)
        if found := lookup(op.without_classical_controls()):
            before += _rotations(op, found.before)
            after += _rotations(op, found.after)
        kept.append(op.with_tags(TAG) if found else op)
    middle = [cirq.Moment(kept, tags=moment.tags)] if kept or not moment.operations else []
    return [cirq.Moment(before)] * bool(before) + middle + [cirq.Moment(after)] * bool(after)


def _inside(op: cirq.Operation, corrected: _Transform) -> cirq.Operation:
    """A subcircuit with its own gates corrected; any other operation as it is."""
    inner = op.without_classical_controls().untagged
    if not isinstance(inner, cirq.CircuitOperation):
        return op
    placed = inner.circuit.unfreeze().transform_qubits(dict(inner.qubit_map))
    resolved = cirq.resolve_parameters(placed, inner.param_resolver, recursive=False)
    if (body := corrected(resolved).freeze()) == resolved:
        return op
    if not (isinstance(inner.repetitions, int) and inner.repetitions >= 0):
        raise UsageError("unroll a subcircuit of gates that is inverted or repeated by a symbol")
    return _under_controls_of(
        op, inner.replace(circuit=body, qubit_map={}, param_resolver={})
    ).with_tags(*op.tags)


def _rotations(op: cirq.Operation, angles: tuple[float, ...]) -> list[cirq.Operation]:
    return [
        _under_controls_of(op, cirq.Z(qubit) ** (angle / pi)).with_tags(TAG)
        for qubit, angle in zip(op.qubits, angles, strict=False)
    ]


def _under_controls_of(op: cirq.Operation, other: cirq.Operation) -> cirq.Operation:
    return other.with_classical_controls(*op.classical_controls)


def _is_correction(op: cirq.Operation) -> bool:
    return TAG in op.tags and isinstance(op.without_classical_controls().gate, cirq.ZPowGate)


def _check_earlier_corrections(circuit: cirq.AbstractCircuit, each: int) -> None:
    """They can be replaced only while every corrected gate still has its own."""
    marked = [op for op in circuit.all_operations() if TAG in op.tags]
    rotations = sum(map(_is_correction, marked))
    if rotations != each * (len(marked) - rotations):
        raise UsageError("the circuit's earlier corrections were merged; compensate the original")
