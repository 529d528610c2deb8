"""What a Cirq operation is, under its tags and classical controls and inside its subcircuits."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeVar

import cirq

from qspe_core.gates import nominal_angles

_T = TypeVar("_T")
_R = TypeVar("_R")
Tags = tuple[Hashable, ...]
#: Angles that are typed to four decimals name their gate.
_TOLERANCE = 1e-4


def by_identity(function: Callable[[_T], _R]) -> Callable[[_T], _R]:
    """A cache for Cirq's objects, which are slow to hash, and equal in spite of their tags."""
    known: dict[int, tuple[_T, _R]] = {}

    def remembered(value: _T) -> _R:
        if id(value) not in known:
            known[id(value)] = value, function(value)
        return known[id(value)][1]

    return remembered


_is_subclass: Callable[[type, type], bool] = cache(issubclass)


def is_kind(value: object, kind: type) -> bool:
    """Cirq's classes are abstract, which makes `isinstance` several times slower."""
    return _is_subclass(value.__class__, kind)


def is_native(gate: cirq.Gate | None, name: str) -> bool:
    """Whether this is some spelling of the named gate, but for a global phase."""
    return (_is_native if isinstance(gate, Hashable) else _is_native.__wrapped__)(gate, name)


@lru_cache(maxsize=1024)
def _is_native(gate: cirq.Gate | None, name: str) -> bool:
    if gate is None or cirq.qid_shape(gate) != (2, 2):
        return False
    found, wanted = cirq.unitary(gate, None), nominal_angles(name).unitary()
    return found is not None and cirq.allclose_up_to_global_phase(found, wanted, atol=_TOLERANCE)


def is_bare(op: cirq.Operation) -> bool:
    """A gate on its qubits, with no tag or control."""
    return type(op) is cirq.GateOperation or is_kind(op, cirq.GateOperation)


def shared(moments: Iterable[cirq.Moment]) -> list[cirq.Moment]:
    """A layer of gates that comes again is the same object again, for `by_identity` to find."""
    first: dict[Hashable, cirq.Moment] = {}

    def own(moment: cirq.Moment) -> cirq.Moment:
        if len(moment.qubits) == len(moment) or moment.tags:
            return moment
        key = tuple((id(op.gate if is_bare(op) else op), op.qubits) for op in moment)
        return first.setdefault(key, moment)

    return list(map(own, moments))


def _under(op: cirq.Operation) -> cirq.Operation | None:
    """What the outermost tags or controls wrap."""
    if is_bare(op):
        return None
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
