"""What a Cirq operation is, under its tags and classical controls and inside its subcircuits."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeVar

import cirq

from qspe_core.gates import nominal_angles

_T = TypeVar("_T")
Tags = tuple[Hashable, ...]
#: Angles that are typed to four decimals name their gate.
_TOLERANCE = 1e-4


@cache
def _native(name: str) -> cirq.Gate:
    return cirq.MatrixGate(nominal_angles(name).unitary())


def is_native(gate: cirq.Gate | None, name: str) -> bool:
    """Whether this is some spelling of the native gate."""
    return acts_as(gate, _native(name))


def acts_as(gate: cirq.Gate | None, other: cirq.Gate) -> bool:
    """Whether the unitaries are equal but for a global phase."""
    if gate is None or cirq.qid_shape(gate) != cirq.qid_shape(other):
        return False
    return (_alike if isinstance(gate, Hashable) else _alike.__wrapped__)(gate, other)


@lru_cache(maxsize=1024)
def _alike(gate: cirq.Gate, other: cirq.Gate) -> bool:
    found, wanted = cirq.unitary(gate, None), cirq.unitary(other)
    return found is not None and cirq.allclose_up_to_global_phase(found, wanted, atol=_TOLERANCE)


def _under(op: cirq.Operation) -> cirq.Operation | None:
    """What the outermost tags or controls wrap."""
    if isinstance(op, cirq.ClassicallyControlledOperation):
        return op._json_dict_()["sub_operation"]  # No attribute gives it with its tags.
    return op.sub_operation if isinstance(op, cirq.TaggedOperation) else None


def core_of(op: cirq.Operation) -> cirq.Operation:
    """The operation without tags and classical controls."""
    return op if (inner := _under(op)) is None else core_of(inner)


def tags_of(op: cirq.Operation) -> Tags:
    """Its tags, with those that a classical control hides."""
    return () if (inner := _under(op)) is None else (*tags_of(inner), *op.tags)


def in_a_line(op: cirq.Operation) -> str:
    """For a message. Cirq would draw a subcircuit whole."""
    if isinstance(core_of(op), cirq.CircuitOperation):
        return f"the subcircuit on {', '.join(map(str, op.qubits))}"
    return " ".join(str(op.untagged).split())


def wrapped_like(
    op: cirq.Operation, core: cirq.Operation, retag: Callable[[Tags], Iterable[Hashable]] = tuple
) -> cirq.Operation:
    """Another core under the same tags and controls, in the same order.

    The order matters: in a loop, Cirq binds a control to the loop's own measurement only if no tag
    is outside the control.
    """
    if (inner := _under(op)) is None:
        return core
    inner = wrapped_like(inner, core, retag)
    if isinstance(op, cirq.ClassicallyControlledOperation):
        return cirq.ClassicallyControlledOperation(inner, op._json_dict_()["conditions"])
    return inner.with_tags(*(tag for tag in retag(op.tags) if tag not in inner.tags))


def inverse_of(circuit: cirq.FrozenCircuit) -> cirq.FrozenCircuit | None:
    """Cirq's inverse, if it has one, with the tags that Cirq would drop."""
    try:
        cirq.inverse(circuit.unfreeze())
    except (TypeError, ValueError):
        return None
    moments = [
        cirq.Moment((wrapped_like(op, core_of(op) ** -1) for op in moment), tags=moment.tags)
        for moment in reversed(circuit.moments)
    ]
    return cirq.FrozenCircuit(moments, tags=circuit.tags)


@dataclass(frozen=True)
class Scope:
    """The subcircuits around an operation, from the innermost. Their maps say what it runs as."""

    loops: tuple[cirq.CircuitOperation, ...] = ()

    def inside(self, loop: cirq.CircuitOperation) -> "Scope":
        return Scope((loop, *self.loops))

    def resolved(self, value: _T) -> _T:
        for loop in self.loops:
            value = cirq.resolve_parameters(value, loop.param_resolver, recursive=False)
        return value

    def placed(self, op: cirq.Operation) -> cirq.Operation:
        """The core of an operation, on its real qubits and with its parameters' values."""
        op = core_of(op)
        for loop in self.loops:
            op = op.transform_qubits(dict(loop.qubit_map))
        return self.resolved(op)

    def names(self, keys: Iterable[cirq.MeasurementKey]) -> set[str]:
        names = {key.name for key in keys}
        for loop in self.loops:
            names = {loop.measurement_key_map.get(name, name) for name in names}
        return names

    def measured(self, ops: Iterable[cirq.Operation]) -> set[str]:
        """The names of the keys that these write. Cirq cannot list those of a symbolic loop."""
        names: set[str] = set()
        for op in map(core_of, ops):
            if isinstance(op, cirq.CircuitOperation):
                names |= self.inside(op).measured(op.circuit.all_operations())
            else:
                names |= self.names(cirq.measurement_key_objs(op))
        return names
