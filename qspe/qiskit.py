"""For Qiskit's transpiler: compensation as a pass, and a target with the measured errors."""

from copy import deepcopy
from functools import partial
from itertools import product
from warnings import warn

from qspe.correction.in_cirq import compensate
from qspe.errors import UsageError, expect
from qspe.extras import NEEDS_QISKIT
from qspe.schemas.records import Row
from qspe.store.snapshot import Snapshot, objection

try:
    from qiskit.circuit import Gate
    from qiskit.converters import circuit_to_dag, dag_to_circuit
    from qiskit.dagcircuit import DAGCircuit
    from qiskit.transpiler import InstructionProperties, Target, TransformationPass

    from qspe.backends.qiskit.gates import acts_as
    from qspe.backends.qiskit.target import bindings
except ImportError as error:
    raise ImportError(NEEDS_QISKIT) from error

__all__ = ["Compensate", "updated_target"]
#: These reasons say nothing against the gate.
_NOT_MEASURED = {"device_error", "out_of_time", "invalidated", "retuning"}


class Compensate(TransformationPass):
    """`qspe.compensate`, with its keyword arguments. It belongs after layout and routing."""

    def __init__(
        self,
        snapshot: Snapshot,
        *,
        timing: bool | None = None,
        allow_expired: bool = False,
        skip_uncalibrated: bool = False,
        strict: bool = False,
        backend: object = None,
    ) -> None:
        super().__init__()
        expect("snapshot", snapshot, Snapshot, "what qspe.load returns")
        self._compensate = partial(
            compensate,
            snapshot=snapshot,
            timing=timing,
            allow_expired=allow_expired,
            skip_uncalibrated=skip_uncalibrated,
            strict=strict,
            backend=backend,
        )

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        self.property_set.pop("node_start_time", None)  # It is of the nodes that this replaces.
        return circuit_to_dag(self._compensate(dag_to_circuit(dag, copy_operations=False)))


def updated_target(
    snapshot: Snapshot, target: Target, *, compensated: bool = False, allow_expired: bool = False
) -> Target:
    """A copy of the `target` with the measured errors of gates and readout.

    With `compensated` they are the errors that `compensate` leaves. A pair or a readout that failed
    gets an error of 1, as IBM marks a faulty one. All that has no valid figure keeps its own.
    """
    expect("snapshot", snapshot, Snapshot, "what qspe.load returns")
    expect("target", target, Target, "a Target, such as backend.target")
    width = target.num_qubits or 0
    if (measured := int(snapshot.backend.get("width", width))) != width:
        raise UsageError(f"the target has {width} qubits, and the measured chip had {measured}")
    names = snapshot.backend.get("qubits", "").split() or [f"q{k}" for k in range(width)]
    places, updated = {name: place for place, name in enumerate(names)}, deepcopy(target)

    def update(name: str, qubits: tuple[int | None, ...], error: float) -> None:
        if name in target and qubits in target[name]:
            duration = getattr(target[name][qubits], "duration", None)
            updated.update_instruction_properties(
                name, qubits, InstructionProperties(duration, min(error, 1.0))
            )

    rows = [row for row in snapshot.rows("gates") if row["status"] != "retired"]
    natives = {gate: _instructions(target, gate) for gate in {row["gate"] for row in rows}}
    if not any(natives.values()):
        raise UsageError(f"the target has none of the gates of the snapshot, {snapshot.owner}")
    lacking = []
    for row in rows:
        qubits = places.get(row["qubit_a"]), places.get(row["qubit_b"])
        if (error := _gate_error(row, compensated, allow_expired)) is None:
            lacking.append(row["pair"])
            continue
        for name, order in product(natives[row["gate"]], (qubits, qubits[::-1])):
            update(name, order, error)
    for row in snapshot.rows("qubits"):
        errors = row["readout_error_0"], row["readout_error_1"]
        if None not in errors:
            update(
                "measure",
                (places.get(row["qubit"]),),
                1 if row["status"] == "failed" else sum(errors) / 2,
            )
    if lacking:
        warn(
            "pairs that keep the target's own error, since they have no valid one: "
            f"{len(lacking)}, such as {lacking[0]}",
            stacklevel=2,
        )
    return updated


def _instructions(target: Target, gate: str) -> list[str]:
    each = ((name, target.operation_from_name(name)) for name in target.operation_names)
    return [
        name
        for name, op in each
        if isinstance(op, Gate) and op.num_qubits == 2
        if any(acts_as(bound, gate) for bound in bindings(op, gate))
    ]


def _gate_error(row: Row, compensated: bool, allow_expired: bool) -> float | None:
    if row["status"] in ("failed", "stale") and _NOT_MEASURED.isdisjoint(row["reason_codes"]):
        return 1.0
    if row["gate_error"] is None or objection(row, allow_expired, to_correct=True):
        return None
    return row["gate_error"] - compensated * row["compensable_error"]
