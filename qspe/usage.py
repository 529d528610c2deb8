"""What a user's circuit asks of the chip: which pairs run together, and which qubits it has."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from qspe.errors import UsageError, WrongType
from qspe.extras import is_a
from qspe_core.pairs import Pair, qubit_name

#: The qubits of each operation, moment by moment.
_Moments = Iterator[list[list[str]]]


class Usage(NamedTuple):
    """By name. Each layer is listed once, and those that run most often come first."""

    layers: list[list[str]]
    qubits: list[str]

    @property
    def pairs(self) -> list[str]:
        return list(dict.fromkeys(pair for layer in self.layers for pair in layer))

    def settled(self, named: bool) -> "Usage":
        """In the store's spelling."""
        try:
            layers = [[str(Pair.parse(pair, named)) for pair in layer] for layer in self.layers]
            return Usage(layers, [qubit_name(qubit, named) for qubit in self.qubits])
        except ValueError as error:
            raise UsageError(f"circuit: {error}") from None

    def whole_layers(self, pairs: Sequence[Pair]) -> list[list[Pair]]:
        """Of these pairs. One that is a part of another layer is left out."""
        layers = {
            tuple(p for p in pairs if str(p) in names): None for names in map(set, self.layers)
        }
        return [list(x) for x in layers if x and not any(set(x) < set(other) for other in layers)]

    def layers_of(self, pairs: Sequence[Pair]) -> list[list[Pair]]:
        """Each pair once. One that the circuit lacks runs alone."""
        left, layers = dict.fromkeys(pairs), []
        for layer in self.whole_layers(pairs):
            layers.append([pair for pair in layer if pair in left])
            left = {pair: None for pair in left if pair not in layer}
        return [*filter(None, layers), *([pair] for pair in left)]


def usage_of(circuit: Any, names: Sequence[str] = ()) -> Usage:
    """A Qiskit circuit's qubits have these `names`, or else their numbers."""
    if is_a(circuit, "qiskit", "QuantumCircuit"):
        moments = _of_qiskit(circuit, names or [f"q{k}" for k in range(circuit.num_qubits)])
    elif is_a(circuit, "cirq", "AbstractCircuit"):
        moments = _of_cirq(circuit)
    else:
        raise WrongType(f"circuit is {type(circuit).__name__}; give one of Cirq's or Qiskit's")
    times: dict[tuple[str, ...], int] = defaultdict(int)
    qubits: dict[str, None] = {}
    for moment in moments:
        qubits |= dict.fromkeys(qubit for on in moment for qubit in on)
        if wide := [on for on in moment if len(on) > 2]:
            raise UsageError(f"circuit: a gate acts on {', '.join(wide[0])}; compile it first")
        times[tuple(sorted("-".join(sorted(on)) for on in moment if len(on) == 2))] += 1
    if not (layers := [list(layer) for layer in sorted(times, key=lambda x: -times[x]) if layer]):
        raise UsageError("the circuit has no gate on two qubits")
    return Usage(layers, list(qubits))


def _of_cirq(circuit: Any) -> _Moments:
    import cirq

    def once(op: cirq.Operation) -> Iterable[Any]:
        core = op.without_classical_controls().untagged
        if isinstance(core, cirq.CircuitOperation):
            return _of_cirq(core.circuit.unfreeze().transform_qubits(dict(core.qubit_map)))
        names = list(map(str, op.qubits))
        is_gate = not (
            cirq.is_measurement(core) or isinstance(core.gate, cirq.WaitGate | cirq.IdentityGate)
        )
        return [[names] if is_gate else [[name] for name in names]]

    for moment in circuit:
        for parts in zip_longest(*map(once, moment), fillvalue=[]):
            yield [on for part in parts for on in part]


def _of_qiskit(circuit: Any, names: Sequence[str]) -> _Moments:
    """A gate joins the earliest layer that its qubits and the barriers allow."""
    if len(names) < circuit.num_qubits:
        raise UsageError(f"the circuit has {circuit.num_qubits} qubits, and the chip {len(names)}")
    name_of, reached = dict(zip(circuit.qubits, names, strict=False)), dict.fromkeys(names, 0)
    layers = defaultdict(list)
    for each in circuit.data:
        on = [name_of[qubit] for qubit in each.qubits]
        level = max(map(reached.__getitem__, on), default=0)
        if each.is_control_flow():
            yield from (
                moment for block in each.operation.blocks for moment in _of_qiskit(block, on)
            )
        elif not (each.is_directive() or each.name == "delay"):
            layers[level].append(on)
            level += len(on) > 1
        reached |= dict.fromkeys(on, level)
    yield from layers.values()
