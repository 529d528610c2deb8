"""How corrections are marked, so that a later call can take them out again."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Set
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import cirq

from qspe.correction.operations import (
    by_identity,
    core_of,
    is_bare,
    is_kind,
    is_native,
    tags_of,
    wrapped_like,
)
from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe_core.gates import idle_phase

#: Begins the tag that a corrected gate shares with its rotations. The gate and the pair follow.
TAG = "qspe-compensation"
#: Begins the tag of a whole circuit. The gate and the number of rotations follow.
_WHOLE = "qspe-compensated"
MERGED = "the circuit's earlier corrections were merged or cut; compensate the original"
_TIMING = re.compile(r" timing gates=([0-9]+) rotations=([1-9][0-9]*)$")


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
    """Those of a snapshot's gates. Other gates may have been corrected from another store."""

    snapshot: Snapshot

    def of_pair(self, op: cirq.Operation) -> str:
        return f"{TAG} {self.snapshot.gate_of(*op.qubits)} {self.snapshot.pair(*op.qubits)}"

    def of_timing(self, rotations: int) -> str:
        """Rotations that follow the timing belong to no gate. So many make a set."""
        return f"{TAG} {self.snapshot.gate} timing gates=0 {rotations=}"

    def on(self, op: cirq.Operation) -> set[Hashable]:
        if not _may_be_marked(op):
            return set()
        gate = core_of(op).gate
        tags = (*tags_of(op), gate.mark) if type(gate) is ZPowGate else tags_of(op)
        return {tag for tag in tags if isinstance(tag, str) and self._gate_in(tag)}

    def _gate_in(self, tag: Hashable) -> str | None:
        return _gate_in(tag, self.snapshot.gate, *self.snapshot.all_gates)

    def check(self, circuit: cirq.AbstractCircuit) -> bool:
        """Whether it has any. Rotations can be replaced only while none has been merged."""
        gates: Counter[Hashable] = Counter()
        rotations: Counter[Hashable] = Counter()
        for op in circuit.all_operations():
            if marks := self.on(op):
                (rotations if _is_rotation(op) else gates).update(marks)
        for mark in gates | rotations:
            gates_each, rotations_each = self._one_set(mark)
            sets, rest = divmod(rotations[mark], rotations_each)
            # Whole sets may be over, since a gate can lose its tag.
            if rest or sets * gates_each < gates[mark]:
                raise UsageError(MERGED)
        return bool(gates or rotations)

    def marked_whole(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """An optimizer may drop the tags of gates, and of the circuit, but keeps a readout's."""
        count = self._rotations(circuit)
        mark = [f"{_WHOLE} {self.snapshot.gate} {count}"] * bool(count)

        def marked(tags: Iterable[Hashable]) -> tuple[Hashable, ...]:
            return (*(tag for tag in tags if not self._count_in(tag)), *mark)

        @by_identity
        def moment(old: cirq.Moment) -> cirq.Moment:
            if not any(map(_is_readout, old)):
                return old
            ops = (op.untagged.with_tags(*marked(op.tags)) if _is_readout(op) else op for op in old)
            return cirq.Moment(ops, tags=old.tags)

        return cirq.Circuit(map(moment, circuit), tags=marked(circuit.tags))

    def check_whole(self, circuit: cirq.AbstractCircuit) -> None:
        """A slice has fewer rotations too, but its gates still carry their marks."""
        ops = list(_all_operations(circuit))
        tags = chain(circuit.tags, (tag for op in ops for tag in op.tags))
        stated = max(map(self._count_in, tags), default=0)
        if stated and self._rotations(circuit) < stated:
            gates = list(filter(self._is_native, ops))
            # Without a gate, only the optimizer's own pulses show that it was there.
            merged = any(
                op.gate.z_exponent
                if isinstance(op.gate, cirq.PhasedXZGate)
                else _is_rotation(op) and not self.on(op)
                for op in ops
            )
            if not all(map(self.on, gates)) or (merged and not gates):
                raise UsageError(MERGED)

    def _is_native(self, op: cirq.Operation) -> bool:
        return len(op.qubits) == 2 and is_native(
            core_of(op).gate, self.snapshot.gate_of(*op.qubits)
        )

    def _count_in(self, tag: Hashable) -> int:
        start, _, count = str(tag).rpartition(" ")
        return int(count) if start == f"{_WHOLE} {self.snapshot.gate}" and count.isdecimal() else 0

    def _rotations(self, circuit: cirq.AbstractCircuit) -> int:
        @by_identity
        def is_ours(op: cirq.Operation) -> bool:
            return _is_rotation(op) and bool(self.on(op))

        @by_identity
        def count(moment: cirq.Moment) -> int:
            return sum(is_ours(op) for op in _all_operations([moment]) if _may_be_marked(op))

        return sum(map(count, circuit))

    def _one_set(self, mark: Hashable) -> tuple[int, int]:
        """How many gates go with how many rotations."""
        if timed := _TIMING.search(str(mark)):
            return int(timed[1]), int(timed[2])
        return 1, 2 if idle_phase(str(self._gate_in(mark))) else 4

    def undone_in(self, moment: cirq.Moment, but: Set[str] = frozenset()) -> cirq.Moment | None:
        """The moment as it was before it was marked: one of rotations alone was not there."""
        ops = [kept for op in moment if (kept := self._undone(op, but)) is not None]
        return cirq.Moment(ops, tags=moment.tags) if ops or not moment else None

    def _undone(self, op: cirq.Operation, but: Set[str]) -> cirq.Operation | None:
        if not (marks := self.on(op) - but):
            return op
        if _is_rotation(op):
            return None
        return wrapped_like(op, core_of(op), lambda tags: (t for t in tags if t not in marks))


@lru_cache(4096)
def _gate_in(tag: Hashable, *gates: str) -> str | None:
    found = (gate for gate in gates if str(tag).startswith(f"{TAG} {gate} "))
    return next(found, None)


def _all_operations(moments: Iterable[cirq.Moment]) -> Iterator[cirq.Operation]:
    """With those of subcircuits, once each."""
    for op in chain.from_iterable(moments):
        if op.gate is None and isinstance(core := core_of(op), cirq.CircuitOperation):
            yield from _all_operations(core.circuit)
        else:
            yield op


def _may_be_marked(op: cirq.Operation) -> bool:
    return not is_bare(op) or type(op.gate) is ZPowGate


def _is_readout(op: cirq.Operation) -> bool:
    return is_kind(op.gate, cirq.MeasurementGate)


def _is_rotation(op: cirq.Operation) -> bool:
    return isinstance(core_of(op).gate, cirq.ZPowGate)
