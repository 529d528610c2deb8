"""Correcting a circuit's gates with a snapshot."""

from collections.abc import Callable
from functools import cache
from math import pi

import cirq

from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe_core.compensation import Corrections, corrections
from qspe_core.gates import NOMINAL

#: Marks the rotations that are added, and the circuit that has them.
TAG = "qspe-compensation"

_Lookup = Callable[[cirq.Operation], Corrections | None]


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

    moments = _corrected(circuit, lookup)
    if TAG in circuit.tags and not _has_corrections(circuit):
        raise UsageError("the circuit's earlier corrections were merged; compensate the original")
    result = cirq.Circuit(moments, tags=[tag for tag in circuit.tags if tag != TAG])
    return result.with_tags(TAG) if _has_corrections(result) else result


def _corrected(circuit: cirq.AbstractCircuit, lookup: _Lookup) -> list[cirq.Moment]:
    moments = []
    for moment in circuit:
        kept = [_inside(op, lookup) for op in moment if not _is_correction(op)]
        if moment.operations and not kept:
            continue
        before: list[cirq.Operation] = []
        after: list[cirq.Operation] = []
        for op in kept:
            if found := lookup(op.without_classical_controls()):
                before += _rotations(op, found.before)
                after += _rotations(op, found.after)
        moments += [cirq.Moment(before)] if before else []
        moments.append(cirq.Moment(kept, tags=moment.tags))
        moments += [cirq.Moment(after)] if after else []
    return moments


def _inside(op: cirq.Operation, lookup: _Lookup) -> cirq.Operation:
    """A subcircuit with its own gates corrected; any other operation as it is."""
    inner = op.without_classical_controls().untagged
    if not isinstance(inner, cirq.CircuitOperation):
        return op
    if not (isinstance(inner.repetitions, int) and inner.repetitions >= 0):
        raise UsageError("unroll a subcircuit that is inverted or repeated by a symbol")
    placed = inner.circuit.unfreeze().transform_qubits(dict(inner.qubit_map))
    body = cirq.FrozenCircuit(_corrected(placed, lookup), tags=inner.circuit.tags)
    return _under_controls_of(op, inner.replace(circuit=body, qubit_map={})).with_tags(*op.tags)


def _rotations(op: cirq.Operation, angles: tuple[float, float]) -> list[cirq.Operation]:
    return [
        _under_controls_of(op, cirq.Z(qubit) ** (angle / pi)).with_tags(TAG)
        for qubit, angle in zip(op.qubits, angles, strict=True)
        if any(angles)
    ]


def _under_controls_of(op: cirq.Operation, other: cirq.Operation) -> cirq.Operation:
    return other.with_classical_controls(*op.classical_controls)


def _is_correction(op: cirq.Operation) -> bool:
    return TAG in op.tags and isinstance(op.without_classical_controls().gate, cirq.ZPowGate)


def _has_corrections(circuit: cirq.AbstractCircuit) -> bool:
    return any(
        _has_corrections(inner.circuit)
        if isinstance(inner := op.without_classical_controls().untagged, cirq.CircuitOperation)
        else _is_correction(op)
        for op in circuit.all_operations()
    )
