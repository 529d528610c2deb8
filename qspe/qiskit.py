"""Compensation as a pass of Qiskit's transpiler."""

from functools import partial

from qspe.correction.in_cirq import compensate
from qspe.errors import expect
from qspe.extras import NEEDS_QISKIT
from qspe.store.snapshot import Snapshot

try:
    from qiskit.converters import circuit_to_dag, dag_to_circuit
    from qiskit.dagcircuit import DAGCircuit
    from qiskit.transpiler import TransformationPass
except ImportError as error:
    raise ImportError(NEEDS_QISKIT) from error

__all__ = ["Compensate"]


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
