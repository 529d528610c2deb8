"""Correcting the gates of a Qiskit circuit on physical qubits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qiskit.circuit import CircuitInstruction, ControlFlowOp, QuantumCircuit
from qiskit.circuit.library import RZGate

from qspe.backends.qiskit.gates import acts_as
from qspe.correction.marks import MERGED, TAG
from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe_core.compensation import Corrections
from qspe_core.gates import WAIT


def compensate_qiskit(
    circuit: QuantumCircuit,
    snapshot: Snapshot,
    for_qubits: Callable[[str, str], Corrections | None],
) -> tuple[QuantumCircuit, list[str], list[str]]:
    """The circuit with its rotations, the gates that are not the chip's, and other warnings.

    A label marks each rotation, and the metadata say how many there are, so that it shows if a
    transpiler has merged them. The gate gets no label, since Aer would then drop its noise.
    """
    corrector = _QiskitCorrector(snapshot, for_qubits)
    result = corrector.circuit(circuit, qubit_names(circuit, snapshot))
    if corrector.found < circuit.metadata.get(TAG, 0):
        raise UsageError(MERGED)
    result.metadata = dict(circuit.metadata)
    if corrector.rotations or TAG in result.metadata:
        result.metadata[TAG] = corrector.rotations
    twirled = [
        f"gates that will be twirled, and get no correction, which would harm them: "
        f"{corrector.twirled}. Twirl first, and compensate each of the circuits."
    ]
    return result, corrector.left, twirled * bool(corrector.twirled)


def qubit_names(circuit: QuantumCircuit, snapshot: Snapshot) -> list[str]:
    """The store's, for the circuit's qubits."""
    stored = [row[end][1:] for row in snapshot.rows("gates") for end in ("qubit_a", "qubit_b")]
    width = max((int(number) + 1 for number in stored if number.isdecimal()), default=0)
    width = int(snapshot.backend.get("width", width))
    if circuit.layout is None and circuit.num_qubits < width:
        raise UsageError(
            f"the circuit has no layout, and {circuit.num_qubits} qubits where the chip has "
            f"{width}; transpile it first, or put the pass after layout and routing"
        )
    own = snapshot.backend.get("qubits", "").split()
    if own and len(own) != circuit.num_qubits:
        raise UsageError(
            f"the circuit has {circuit.num_qubits} qubits, and the chip had {len(own)}, so they "
            "are numbered differently; pass backend="
        )
    return own or [f"q{index}" for index in range(circuit.num_qubits)]


@dataclass
class _QiskitCorrector:
    snapshot: Snapshot
    for_qubits: Callable[[str, str], Corrections | None]
    left: list[str] = field(default_factory=list)
    found: int = 0
    rotations: int = 0
    twirled: int = 0

    def circuit(
        self, circuit: QuantumCircuit, names: Sequence[str], in_twirl: bool = False
    ) -> QuantumCircuit:
        """`names` are those of its qubits, which in a block are the outer instruction's."""
        name_of = dict(zip(circuit.qubits, names, strict=True))
        placed = [(each, [name_of[qubit] for qubit in each.qubits]) for each in circuit.data]
        native = [self._is_native(each, on) for each, on in placed]
        pairs = {tuple(on) for (_, on), is_one in zip(placed, native, strict=True) if is_one}
        skipped = {_label(on) for on in pairs if not (in_twirl or self.for_qubits(*on))}
        result = circuit.copy_empty_like()
        result._op_start_times = None  # Qiskit copies them, and they no longer line up.
        for (each, on), is_native in zip(placed, native, strict=True):
            if each.name == "rz" and (each.label or "").startswith(TAG):
                self.found += 1
                if each.label in skipped:  # A pair that is skipped keeps what it had.
                    self._rotate(result, each, each.params, each.label)
            elif isinstance(op := each.operation, ControlFlowOp):
                kinds = {type(note).__name__ for note in getattr(op, "annotations", ())}
                blocks = [self.circuit(b, on, in_twirl or "Twirl" in kinds) for b in op.blocks]
                result.append(op.replace_blocks(blocks), each.qubits, each.clbits)
            elif is_native and in_twirl:
                self.twirled += 1
                result.append(each, copy=False)
            elif is_native and (angles := self.for_qubits(*on)):
                self._rotate(result, each, angles.before, _label(on))
                result.append(each, copy=False)
                self._rotate(result, each, angles.after, _label(on))
            else:
                if len(on) > 1 and not (is_native or _is_no_gate(each)):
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


def _is_no_gate(each: CircuitInstruction) -> bool:
    jumps = each.name in ("break_loop", "continue_loop")
    return jumps or each.is_directive() or acts_as(each.operation, WAIT)


def _label(qubits: Sequence[str]) -> str:
    return " ".join([TAG, *sorted(qubits)])
