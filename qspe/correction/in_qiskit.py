"""Correcting the gates of a Qiskit circuit on physical qubits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qiskit.circuit import CircuitInstruction, ControlFlowOp, QuantumCircuit
from qiskit.circuit.library import RZGate

from qspe.backends.qiskit.gates import acts_as
from qspe.correction.marks import TAG
from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe_core.compensation import Corrections
from qspe_core.gates import WAIT


def compensate_qiskit(
    circuit: QuantumCircuit,
    snapshot: Snapshot,
    for_qubits: Callable[[str, str], Corrections | None],
) -> tuple[QuantumCircuit, list[str]]:
    """The circuit with its rotations, and the gates that were left without.

    A label marks each rotation, and the metadata say how many there are, so that it shows if a
    transpiler has merged them. The gate gets no label, since Aer would then drop its noise.
    """
    corrector = _QiskitCorrector(snapshot, for_qubits)
    result = corrector.circuit(circuit, [f"q{index}" for index in range(circuit.num_qubits)])
    if corrector.found < circuit.metadata.get(TAG, 0):
        raise UsageError(
            "the circuit's earlier corrections were merged or cut; compensate the original"
        )
    result.metadata = dict(circuit.metadata)
    if corrector.rotations or TAG in result.metadata:
        result.metadata[TAG] = corrector.rotations
    return result, corrector.left


@dataclass
class _QiskitCorrector:
    snapshot: Snapshot
    for_qubits: Callable[[str, str], Corrections | None]
    left: list[str] = field(default_factory=list)
    found: int = 0
    rotations: int = 0

    def circuit(self, circuit: QuantumCircuit, names: Sequence[str]) -> QuantumCircuit:
        """`names` are those of its qubits, which in a block are the outer instruction's."""
        name_of = dict(zip(circuit.qubits, names, strict=True))
        placed = [(each, [name_of[qubit] for qubit in each.qubits]) for each in circuit.data]
        native = [self._is_native(each, on) for each, on in placed]
        pairs = {tuple(on) for (_, on), is_one in zip(placed, native, strict=True) if is_one}
        skipped = {_label(on) for on in pairs if not self.for_qubits(*on)}
        result = circuit.copy_empty_like()
        for (each, on), is_native in zip(placed, native, strict=True):
            if each.name == "rz" and (each.label or "").startswith(TAG):
                self.found += 1
                if each.label in skipped:  # A pair that is skipped keeps what it had.
                    self._rotate(result, each, each.params, each.label)
            elif isinstance(op := each.operation, ControlFlowOp):
                result.append(
                    op.replace_blocks([self.circuit(b, on) for b in op.blocks]),
                    each.qubits,
                    each.clbits,
                )
            elif is_native and (angles := self.for_qubits(*on)):
                self._rotate(result, each, angles.before, _label(on))
                result.append(each, copy=False)
                self._rotate(result, each, angles.after, _label(on))
            else:
                if len(on) > 1 and not (is_native or each.is_directive() or acts_as(op, WAIT)):
                    self.left.append(f"{each.name}({', '.join(on)})")
                result.append(each, copy=False)
        return result

    def _is_native(self, each: CircuitInstruction, on: Sequence[str]) -> bool:
        return len(on) == 2 and acts_as(each.operation, self.snapshot.gate_of(*on))

    def _rotate(
        self, circuit: QuantumCircuit, at: CircuitInstruction, angles: Sequence[float], label: str
    ) -> None:
        for qubit, angle in zip(at.qubits, angles, strict=False):
            circuit.append(RZGate(angle, label=label), [qubit])
            self.rotations += 1


def _label(qubits: Sequence[str]) -> str:
    return " ".join([TAG, *sorted(qubits)])
