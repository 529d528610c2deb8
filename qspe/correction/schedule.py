"""The rotations that a Qiskit circuit needs for its schedule, and the delays that fix that."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit, Qubit
from qiskit.circuit.library import RZGate
from qiskit.utils import apply_prefix

from qspe.backends.qiskit.gates import acts_as
from qspe.backends.qiskit.target import Processor
from qspe.correction.in_qiskit import qubit_names
from qspe.correction.marks import TAG
from qspe.extras import is_qiskit_backend
from qspe.store.snapshot import Snapshot
from qspe.store.terms import Terms
from qspe_core.gates import swaps
from qspe_core.ledger import GateTerms, Ledger

_VIRTUAL = {"rz", "p", "u1", "z", "s", "sdg", "t", "tdg"}
_READOUTS = {"measure", "reset"}


class _Step(NamedTuple):
    """`nanos` is None where its length is not known."""

    instruction: CircuitInstruction
    nanos: float | None
    gate: GateTerms | None = None
    commutes: bool = False


class Schedule:
    """Of a circuit whose gates have their own rotations already.

    It is scheduled as late as possible, as IBM does. Delays then fill every gap, so that it runs
    alike under any scheduler.
    """

    def __init__(
        self, circuit: QuantumCircuit, snapshot: Snapshot, terms: Terms, backend: Any
    ) -> None:
        self._circuit, self._snapshot, self._terms = circuit, snapshot, terms
        self._chip = Processor(backend) if is_qiskit_backend(backend) else None
        self._dt_ns, self._gate = float(snapshot.backend.get("dt_ns", 0)), cache(self._gate_on)
        self._name_of = dict(zip(circuit.qubits, qubit_names(circuit, snapshot), strict=True))
        self._steps = list(map(self._step, circuit.data))
        used = {q for each in circuit.data if not _only_waits(each) for q in each.qubits}
        #: The others stay in |0⟩.
        self.names = {qubit: name for qubit, name in self._name_of.items() if qubit in used}
        self._unknown = list(self._unknown_lengths())
        self._starts = self._scheduled()

    def doubts(self) -> Iterator[str]:
        if self._unknown:
            first = self._unknown[0]
            advice = " Pass backend=." * (not self._chip and not first.is_control_flow())
            yield (
                f"instructions whose length is not known, and counts as 0: {len(self._unknown)}, "
                f"such as {first.name} on {self._name_of[first.qubits[0]]}.{advice}"
            )

    def corrected(self, as_one_set: bool) -> QuantumCircuit:
        angles, end = self._angles()
        if not angles:
            return self._circuit
        result, free = self._circuit.copy_empty_like(), dict.fromkeys(self.names, 0.0)

        def wait(qubit: Qubit, until: float) -> None:
            pads = self._dt_ns and not self._unknown and qubit in free
            if pads and (ticks := round((until - free[qubit]) / self._dt_ns)) > 0:
                result.append(Delay(ticks), [qubit], copy=False)

        for place, (step, start) in enumerate(zip(self._steps, self._starts, strict=True)):
            # A gate's own rotations stay beside it, where a later call would put them.
            for qubit in () if step.instruction.name in _VIRTUAL else step.instruction.qubits:
                wait(qubit, start)
                free |= {qubit: start + (step.nanos or 0)} if qubit in free else {}
            for qubit, angle in angles.get(place, ()):
                result.append(RZGate(angle, label=f"{TAG} timing"), [qubit], copy=False)
            result.append(step.instruction, copy=False)
        for qubit in self.names:
            wait(qubit, end)
        for qubit, angle in angles.get(len(self._steps), ()):
            result.append(RZGate(angle, label=f"{TAG} timing"), [qubit], copy=False)
        added = sum(map(len, angles.values()))
        result.metadata = result.metadata | {TAG: result.metadata.get(TAG, 0) + added}
        return result

    def _step(self, each: CircuitInstruction) -> _Step:
        operation, names = each.operation, tuple(self._name_of[qubit] for qubit in each.qubits)
        if each.is_directive() or each.name in _VIRTUAL or not names:
            return _Step(each, 0.0, commutes=True)
        if each.name == "delay":
            return _Step(each, self._delay_ns(operation), commutes=True)
        if each.is_control_flow():
            return _Step(each, None)
        places = [self._circuit.find_bit(qubit).index for qubit in each.qubits]
        stated = (
            self._chip.nanos(each.name, *places)
            if self._chip and self._chip.has(each.name, *places)
            else None
        )
        if len(names) == 2 and acts_as(operation, gate := self._snapshot.gate_of(*names)):
            terms = self._gate(names)
            return _Step(each, stated or terms.nanos, terms, commutes=not swaps(gate))
        usual = self._terms.pulse_ns if len(names) == 1 else self._terms.longest_ns
        return _Step(
            each, stated or (None if each.name in _READOUTS else usual), commutes=each.name == "id"
        )

    def _gate_on(self, names: tuple[str, ...]) -> GateTerms:
        label = " ".join([TAG, *sorted(names)])
        is_corrected = any(each.name == "rz" and each.label == label for each in self._circuit.data)
        found = self._terms.gates.get(str(self._snapshot.pair(*names))) if is_corrected else None
        return found or self._terms.of_unknown(names, is_corrected)

    def _delay_ns(self, delay: Delay) -> float | None:
        if not isinstance(delay.duration, int | float):
            return None
        if delay.unit == "dt":
            return delay.duration * self._dt_ns if self._dt_ns else None
        return apply_prefix(delay.duration, delay.unit) * 1e9

    def _unknown_lengths(self) -> Iterator[CircuitInstruction]:
        """A readout's matters only if its qubit goes on."""
        goes_on: set[Qubit] = set()
        for each, nanos, *_ in reversed(self._steps):
            is_last = each.name in _READOUTS and goes_on.isdisjoint(each.qubits)
            if nanos is None and not is_last and not self.names.keys().isdisjoint(each.qubits):
                yield each
            goes_on.update(() if _only_waits(each) or each.name in _READOUTS else each.qubits)

    def _scheduled(self) -> list[float]:
        """When each step begins."""
        free: dict[object, float] = defaultdict(float)
        times = []
        for each, nanos, *_ in reversed(self._steps):
            wires = (*each.qubits, *each.clbits)
            first = max((free[wire] for wire in wires), default=0.0)
            free |= dict.fromkeys(wires, first + (nanos or 0))
            times.append(first + (nanos or 0))
        last = max(times, default=0.0)
        return [last - time for time in reversed(times)]

    def _angles(self) -> tuple[dict[int, list[tuple[Qubit, float]]], float]:
        """By the step that they go before, or after the last; and when that ends."""
        terms, steps, starts = self._terms, self._steps, self._starts
        ledger, angles = (
            Ledger(terms.qubits, set(self.names.values()), terms.pulse_ns),
            defaultdict(list),
        )
        middles = [
            round(t + (step.nanos or 0) / 2, 3) for step, t in zip(steps, starts, strict=True)
        ]
        for place in sorted(range(len(steps)), key=middles.__getitem__):
            (each, nanos, gate, commutes), start = steps[place], starts[place]
            for qubit in () if commutes else each.qubits:
                name = self.names[qubit]
                if each.name in _READOUTS:
                    ledger.read(name, start)  # No Z changes what it reads.
                    continue
                if len(each.qubits) == 1:
                    angle = ledger.pulse(name, start, nanos or 0)
                else:
                    angle = ledger.mix(name, start if gate else middles[place])
                if angle:
                    angles[place].append((qubit, angle))
            if gate:
                ledger.gate(gate, start)
        end = max(
            (t + (step.nanos or 0) for step, t in zip(steps, starts, strict=True)), default=0.0
        )
        for qubit, name in self.names.items():
            if angle := ledger.settle(name, end):
                angles[len(steps)].append((qubit, angle))
        return angles, end


def _only_waits(each: CircuitInstruction) -> bool:
    return each.name == "delay" or each.is_directive()
