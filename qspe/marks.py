"""How corrections are marked, so that a later call can take them out again."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import cirq

from qspe.errors import UsageError
from qspe.operations import core_of, tags_of, wrapped_like
from qspe_core.pairs import Pair

#: Begins the tag that a corrected gate shares with its rotations. The gate and the pair follow.
TAG = "qspe-compensation"


class ZPowGate(cirq.ZPowGate):
    """A rotation that carries its mark, as Cirq drops tags when it adds a control or inverts.

    With its parent's name and namespace, it is a plain Z in JSON.
    """

    def __init__(self, exponent: cirq.TParamVal, mark: str) -> None:
        super().__init__(exponent=exponent)
        self.mark = mark

    def _with_exponent(self, exponent: cirq.TParamVal) -> "ZPowGate":
        return ZPowGate(exponent, self.mark)

    @classmethod
    def _json_namespace_(cls) -> str:
        return ""


@dataclass(frozen=True)
class Marks:
    """Those of one native gate."""

    gate: str

    def of_pair(self, op: cirq.Operation) -> str:
        return f"{TAG} {self.gate} {Pair.of(*op.qubits)}"

    def on(self, op: cirq.Operation) -> set[Hashable]:
        gate = core_of(op).gate
        tags = (*tags_of(op), gate.mark) if isinstance(gate, ZPowGate) else tags_of(op)
        prefix = f"{TAG} {self.gate} "
        return {tag for tag in tags if isinstance(tag, str) and tag.startswith(prefix)}

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        """Rotations can be replaced only while none has been merged into another gate."""
        gates: Counter[Hashable] = Counter()
        rotations: Counter[Hashable] = Counter()
        for op in circuit.all_operations():
            (rotations if _is_rotation(op) else gates).update(self.on(op))
        each = 4 if self.gate == "sqrt_iswap" else 2
        # Whole sets may be over, since a gate can lose its tag.
        if any(rotations[m] < each * gates[m] or rotations[m] % each for m in gates | rotations):
            raise UsageError(
                "the circuit's earlier corrections were merged; compensate the original"
            )

    def undone(self, op: cirq.Operation, but: set[str]) -> cirq.Operation | None:
        """The operation as it was before it was marked: a rotation was not there."""
        if not (marks := self.on(op) - but):
            return op
        if _is_rotation(op):
            return None
        return wrapped_like(op, core_of(op), lambda tags: (t for t in tags if t not in marks))


def _is_rotation(op: cirq.Operation) -> bool:
    return isinstance(core_of(op).gate, cirq.ZPowGate)
