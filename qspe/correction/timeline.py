"""The rotations that a Cirq circuit needs for its layers, its idle qubits and its waits."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import chain, zip_longest
from math import pi
from statistics import fmean
from typing import Any, Literal, NamedTuple

import cirq

from qspe.correction.marks import Marks, ZPowGate
from qspe.correction.operations import (
    Scope,
    by_identity,
    core_of,
    in_a_line,
    is_bare,
    is_native,
    tags_of,
    wrapped_like,
)
from qspe.store.snapshot import Snapshot
from qspe.store.terms import Terms
from qspe_core.gates import swaps
from qspe_core.ledger import GateTerms, Ledger
from qspe_core.pairs import qubit_name

#: A loop is followed for so many moments at most. One that is longer, or has no known count, is
#: followed twice, since its first pass differs from the others.
_MOST_MOMENTS, _UNKNOWN_COUNT = 20_000, 2
#: A moment's place: for each subcircuit around it that one's moment and operation, then its own.
_Site = tuple[int, ...]


#: "entry" is where a subcircuit begins, and "end" where each pass ends. Nothing is owed there.
_Kind = Literal["gate", "diagonal", "pulse", "readout", "entry", "end"]


class _Step(NamedTuple):
    """An operation, which begins with its moment. Its `qubits` are as its subcircuit has them."""

    kind: _Kind
    qubits: tuple[cirq.Qid, ...]
    names: tuple[str, ...]
    nanos: float = 0.0
    gate: GateTerms | None = None
    #: What had to be guessed.
    guess: str = ""


#: What runs in one moment, by where it stands in the circuit.
_Slot = list[tuple[_Site, list[_Step]]]
_MID_CIRCUIT = "measurements and resets in mid-circuit, whose length is not known"
_UNEVEN = "rotations in a loop whose passes need different ones, and get their mean"
_ADVICE = {
    _MID_CIRCUIT: " Move them to the end, or put a wait as long in their moment.",
    _UNEVEN: " timing=True unrolls the loop.",
}
#: Passes differ by less than this if only the first one's tails have not settled.
_MOST_SPREAD = 0.06


class Timeline:
    """Of a circuit whose gates have their own rotations already."""

    def __init__(self, circuit: cirq.Circuit, snapshot: Snapshot, terms: Terms) -> None:
        self._circuit, self._snapshot, self._terms = circuit, snapshot, terms
        self._marks, self._name = Marks(snapshot), cache(self._name_of)
        self._unknown, self._step = cache(terms.of_unknown), cache(self._step_of)
        self._pulses: dict[object, _Step] = {}
        self.names = {qubit: self._name(qubit) for qubit in sorted(circuit.all_qubits())}
        self._guesses: dict[str, list[str]] = defaultdict(list)
        self._places: dict[int, int] = {}
        self._slots = self._flattened(circuit, Scope(), ())

    def corrected(self, as_one_set: bool) -> cirq.Circuit:
        """A loop's rotations are their mean over its passes."""
        angles = {
            site: {
                qubit: x
                for qubit, owed in own.items()
                if (x := owed[0] if len(owed) == 1 else fmean(owed))
            }
            for site, own in self._angles.items()
        }
        mark = self._marks.of_timing(sum(map(len, angles.values())) if as_one_set else 1)

        @cache
        def rotation(qubit: cirq.Qid, angle: float) -> cirq.Operation:
            return cirq.TaggedOperation(
                cirq.GateOperation(ZPowGate(angle / pi, mark), [qubit]), mark
            )

        def moments(circuit: cirq.AbstractCircuit, path: _Site) -> Iterator[cirq.Moment]:
            for index, moment in enumerate([*circuit, None]):
                if own := angles.get((*path, index)):
                    yield cirq.Moment.from_ops(*(rotation(q, round(x, 12)) for q, x in own.items()))
                if moment is not None and (*path, index) in outer:
                    ops = (inside(op, (*path, index, place)) for place, op in enumerate(moment))
                    yield cirq.Moment(ops, tags=moment.tags)
                elif moment is not None:
                    yield moment

        def inside(op: cirq.Operation, path: _Site) -> cirq.Operation:
            if not isinstance(loop := core_of(op), cirq.CircuitOperation):
                return op
            body = cirq.FrozenCircuit.from_moments(
                *moments(loop.circuit, path), tags=loop.circuit.tags
            )
            return wrapped_like(op, loop.replace(circuit=body))

        outer = {site[:k] for site, own in angles.items() if own for k in range(1, len(site), 2)}
        return cirq.Circuit.from_moments(*moments(self._circuit, ()), tags=self._circuit.tags)

    def doubts(self) -> Iterator[str]:
        """What had to be guessed. A readout's length matters only between pulses or gates."""
        slots = self._slots
        busy = [
            k
            for k, slot in enumerate(slots)
            if any(s.kind in ("gate", "pulse") for _, steps in slot for s in steps)
        ]
        guesses = dict(self._guesses)
        guesses[_MID_CIRCUIT] = [
            f"that of {step.names[0]} in moment {self._places[site[0]]}"
            for slot in (slots[busy[0] : busy[-1]] if busy else ())
            for site, steps in slot
            for step in steps
            if step.kind == "readout"
            and not any(s.kind == "diagonal" and s.nanos for _, own in slot for s in own)
        ]
        guesses[_UNEVEN] = [
            f"{self._name(qubit)} in moment {self._places[site[0]]}, by {spread:.2f} rad"
            for site, own in self._angles.items()
            if site[1:]
            for qubit, owed in own.items()
            if (spread := max(owed) - min(owed)) > _MOST_SPREAD
        ]
        for what, found in guesses.items():
            if found:
                yield f"{what}: {len(found)}, such as {found[0]}.{_ADVICE.get(what, '')}"

    def _flattened(self, circuit: cirq.AbstractCircuit, scope: Scope, path: _Site) -> list[_Slot]:
        """The first moments of subcircuits join the one that holds them, as Cirq unrolls them."""
        slots: list[_Slot] = []
        own_steps = by_identity(partial(self._steps_in, scope=scope))
        for index, moment in enumerate(circuit):
            if (steps := own_steps(moment)) is None:
                continue
            site, loops = (*path, index), []
            self._places.setdefault(site[0], len(self._places))
            for place, step in enumerate(steps):
                if step.kind == "entry":
                    loops.append(self._passes(moment.operations[place], scope, (*site, place)))
                elif step.guess:
                    self._guess(step.guess, moment.operations[place], site)
            parts = zip_longest(
                [[(site, steps)]], *loops, fillvalue=list[tuple[_Site, list[_Step]]]()
            )
            slots += [list(chain(*each)) for each in parts]
        return slots

    def _passes(self, op: cirq.Operation, scope: Scope, path: _Site) -> list[_Slot]:
        loop: Any = core_of(op)
        count, inner = scope.resolved(loop.repetitions), scope.inside(loop)
        is_known = not (cirq.is_parameterized(count) or loop.repeat_until or op.classical_controls)
        if (is_known and not count) or not (body := self._flattened(loop.circuit, inner, path)):
            return []
        if not is_known or abs(count) * len(body) > _MOST_MOMENTS:
            count = 1 if count == 1 and not loop.repeat_until else _UNKNOWN_COUNT
            if len(op.qubits) < len(self.names):
                self._guess(
                    "subcircuits beside which qubits idle for a time that is not known", op, path
                )
        qubits = tuple(sorted(loop.circuit.all_qubits()))
        end = (*path, len(loop.circuit)), [_Step("end", qubits, self._placed(qubits, inner))]
        return [*body[:-1], [*body[-1], end]] * abs(int(count))

    def _guess(self, what: str, op: cirq.Operation, site: _Site) -> None:
        self._guesses[what].append(f"{in_a_line(op)} in moment {self._places[site[0]]}")

    def _placed(self, qubits: tuple[cirq.Qid, ...], scope: Scope) -> tuple[str, ...]:
        for loop in scope.loops:
            qubits = tuple(loop.qubit_map.get(qubit, qubit) for qubit in qubits)
        return tuple(map(self._name, qubits))

    def _steps_in(self, moment: cirq.Moment, scope: Scope) -> list[_Step] | None:
        """None for a moment of our own rotations."""
        if moment and all(type(core_of(op).gate) is ZPowGate for op in moment):
            return None
        steps, known = [], {} if scope.loops else self._pulses
        for op in moment:  # Most are pulses, of which only the kind and the qubit count.
            if not (step := known.get(key := (type(op), type(op.gate), op.qubits))):
                step = self._step_in(op, scope)
                if step.kind == "pulse" and len(op.qubits) == 1 and is_bare(op):
                    known[key] = step
            steps.append(step)
        return steps

    def _step_in(self, op: cirq.Operation, scope: Scope) -> _Step:
        core = core_of(op)
        names = self._placed(core.qubits, scope)
        if isinstance(core, cirq.CircuitOperation):
            return _Step("entry", op.qubits, names)
        gate = scope.resolved(core.gate) if scope.loops else core.gate
        if len(names) == 2 and is_native(gate, self._snapshot.gate_of(*names)):
            is_corrected = core is not op and bool(self._marks.on(op))
            return self._step(core.qubits, names, is_corrected, bool(op.classical_controls))
        nanos = self._terms.pulse_ns
        if isinstance(gate, cirq.WaitGate):
            if cirq.is_parameterized(gate):
                return _Step(
                    "diagonal",
                    core.qubits,
                    names,
                    guess="waits of a symbolic length, which count as 0",
                )
            return _Step("diagonal", core.qubits, names, float(gate.duration.total_nanos()))
        if isinstance(gate, cirq.ZPowGate) or not names:
            # By its name, since cirq_google is slow to import.
            is_real = any(type(tag).__name__ == "PhysicalZTag" for tag in tags_of(op))
            return _Step("diagonal", core.qubits, names, nanos * is_real)
        if isinstance(gate, cirq.IdentityGate):
            return _Step("diagonal", core.qubits, names, nanos)
        if isinstance(gate, cirq.MeasurementGate | cirq.PauliMeasurementGate | cirq.ResetChannel):
            return _Step("readout", core.qubits, names)
        return _Step(
            "pulse", core.qubits, names, nanos if len(names) == 1 else self._terms.longest_ns
        )

    def _step_of(
        self,
        qubits: tuple[cirq.Qid, ...],
        names: tuple[str, ...],
        is_corrected: bool,
        is_controlled: bool,
    ) -> _Step:
        terms = self._terms.gates.get(str(self._snapshot.pair(*names))) if is_corrected else None
        terms = terms or self._unknown(names, is_corrected)
        kind: _Kind = "pulse" if swaps(self._snapshot.gate_of(*names)) else "gate"
        guess = "classically controlled gates, which count as if they ran" * is_controlled
        return _Step(kind, qubits, names, terms.nanos, terms, guess)

    def _name_of(self, qubit: cirq.Qid) -> str:
        with suppress(ValueError):  # Such a qubit is in no pair.
            return qubit_name(str(qubit), self._snapshot.owner.named_qubits)
        return str(qubit)

    @cached_property
    def _angles(self) -> dict[_Site, dict[cirq.Qid, list[float]]]:
        """A qubit's phase is carried through all that commutes with Z, and removed at once."""
        terms, slots, end = self._terms, self._slots, len(self._circuit)
        ledger, now = Ledger(terms.qubits, set(self.names.values()), terms.pulse_ns), 0.0
        angles: dict[_Site, dict[cirq.Qid, list[float]]] = defaultdict(lambda: defaultdict(list))
        # Measurements that close the circuit go on closing it.
        while slots and all(s.kind == "readout" for _, steps in slots[-1] for s in steps):
            end, slots = slots[-1][0][0][0], slots[:-1]
        for slot in slots:
            ends, longest = [], 0.0
            for site, steps in slot:
                for step in steps:
                    longest = max(longest, step.nanos)
                    if step.gate or step.kind == "end":
                        ends.append((site, step))
                    if step.kind not in ("gate", "end"):
                        _note(angles[site], step, ledger, now)
            for site, step in sorted(ends, key=lambda each: not each[1].gate):
                if step.gate:
                    ledger.gate(step.gate, now)
                else:
                    _note(angles[site], step, ledger, now + longest)
            now += longest
        for qubit, name in self.names.items():
            if angle := ledger.settle(name, now):
                angles[end,][qubit].append(angle)
        return angles


def _note(owed: dict[cirq.Qid, list[float]], step: _Step, ledger: Ledger, now: float) -> None:
    """What each of a step's qubits is owed before it."""
    kind, angle = step.kind, None
    if kind == "pulse" and len(step.names) == 1:
        if (angle := ledger.pulse(step.names[0], now, step.nanos)) is not None:
            owed[step.qubits[0]].append(angle)
        return
    for qubit, name in zip(step.qubits, step.names, strict=True):
        if kind == "pulse":
            angle = ledger.mix(name, now if step.gate else now + step.nanos / 2)
        elif kind == "diagonal":
            ledger.touch(name, now)
        else:
            angle = (ledger.read if kind == "readout" else ledger.settle)(name, now)
        if angle is not None:
            owed[qubit].append(angle)
