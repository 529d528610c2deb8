"""Correcting a circuit's gates with a snapshot."""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import cache
from math import pi
from warnings import warn

import cirq

from qspe.errors import UsageError
from qspe.store.snapshot import MissingAngles, Snapshot
from qspe_core.compensation import Corrections, corrections
from qspe_core.gates import NOMINAL
from qspe_core.pairs import Pair

#: Begins the tag that a corrected gate shares with its rotations. The gate and the pair follow.
TAG = "qspe-compensation"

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
    No correction needs θ, nor that of a CZ χ. A pair that lacks another angle is refused too, or
    skipped with a warning.
    """

    prefix = f"{TAG} {snapshot.gate} "

    @cache
    def is_calibrated(gate: cirq.Gate) -> bool:
        unitary, nominal = cirq.unitary(gate, None), NOMINAL[snapshot.gate].unitary()
        return unitary is not None and cirq.allclose_up_to_global_phase(unitary, nominal, atol=1e-6)

    @cache
    def for_qubits(a: cirq.Qid, b: cirq.Qid) -> Corrections | None:
        try:
            angles = snapshot.angles(a, b, allow_expired=allow_expired, to_correct=True)
        except UsageError as error:
            if not skip_uncalibrated:
                raise
            if isinstance(error, MissingAngles):  # Its status gives no hint of this.
                warn(f"{error} Its gates are left as they are.", stacklevel=1)
            return None
        return corrections(angles, snapshot.gate)

    def lookup(op: cirq.Operation) -> Corrections | None:
        gate = op.without_classical_controls().gate
        if gate is None or cirq.qid_shape(gate) != (2, 2):
            return None
        test = is_calibrated if isinstance(gate, Hashable) else is_calibrated.__wrapped__
        return for_qubits(*op.qubits) if test(gate) else None

    def corrected(part: cirq.AbstractCircuit) -> cirq.Circuit:
        _check_earlier_corrections(part, prefix, each=4 if snapshot.gate == "sqrt_iswap" else 2)
        outdated = {tag for op in part.all_operations() if lookup(op) for tag in _marks(op, prefix)}
        return cirq.Circuit([new for old in part for new in moments(old, outdated)], tags=part.tags)

    def moments(moment: cirq.Moment, outdated: set[str]) -> list[cirq.Moment]:
        """One moment, between those of its corrections."""
        before: list[cirq.Operation] = []
        after: list[cirq.Operation] = []
        kept = []
        for op in moment:
            if _is_rotation(op) and outdated.intersection(_marks(op, prefix)):
                continue
            if found := lookup(op):
                mark = prefix + str(Pair.of(*op.qubits))
                before += _rotations(op, found.before, mark)
                after += _rotations(op, found.after, mark)
                op = op.untagged.with_tags(*(tag for tag in op.tags if tag not in outdated), mark)
            kept.append(_inside(op, corrected))
        middle = [cirq.Moment(kept, tags=moment.tags)] if kept or not moment.operations else []
        return [cirq.Moment(before)] * bool(before) + middle + [cirq.Moment(after)] * bool(after)

    return corrected(circuit)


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


def _rotations(op: cirq.Operation, angles: tuple[float, ...], mark: str) -> list[cirq.Operation]:
    return [
        _under_controls_of(op, cirq.Z(qubit) ** (angle / pi)).with_tags(mark)
        for qubit, angle in zip(op.qubits, angles, strict=False)
    ]


def _under_controls_of(op: cirq.Operation, other: cirq.Operation) -> cirq.Operation:
    return other.with_classical_controls(*op.classical_controls)


def _marks(op: cirq.Operation, prefix: str) -> list[str]:
    return [tag for tag in op.tags if isinstance(tag, str) and tag.startswith(prefix)]


def _is_rotation(op: cirq.Operation) -> bool:
    return isinstance(op.without_classical_controls().gate, cirq.ZPowGate)


def _check_earlier_corrections(circuit: cirq.AbstractCircuit, prefix: str, each: int) -> None:
    """They can be replaced only while every corrected gate still has its own."""
    lacking: Counter[str] = Counter()
    for op in circuit.all_operations():
        lacking.update(dict.fromkeys(_marks(op, prefix), -1 if _is_rotation(op) else each))
    if any(lacking.values()):
        raise UsageError("the circuit's earlier corrections were merged; compensate the original")
