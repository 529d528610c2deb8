"""Correcting a circuit's gates with a snapshot."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import pi
from typing import Any, NamedTuple
from warnings import warn

import cirq
import sympy

from qspe.correction.calibrations import for_backend
from qspe.correction.exact_timing import check_store, unknown_phases, unrolled
from qspe.correction.marks import Marks, ZPowGate
from qspe.correction.operations import (
    Scope,
    by_identity,
    core_of,
    in_a_line,
    inverse_of,
    is_bare,
    is_native,
    shared,
    wrapped_like,
)
from qspe.correction.timeline import Timeline
from qspe.errors import UsageError, expect
from qspe.extras import is_a
from qspe.store.snapshot import MissingAngles, Snapshot, own_gate
from qspe.store.terms import Terms
from qspe_core.compensation import Corrections, corrections
from qspe_core.gates import WAIT


def compensate(
    circuit: Any,
    snapshot: Snapshot,
    *,
    timing: bool | None = None,
    allow_expired: bool = False,
    skip_uncalibrated: bool = False,
    strict: bool = False,
    backend: object = None,
) -> Any:
    """The circuit with the Z rotations that give each calibrated gate its best fidelity.

    The rotations get moments of their own, so the circuit's moments stay as they are. Those of an
    earlier call are replaced. A pair without values, or past its `valid_until`, is refused:
    `allow_expired` uses old values, and `skip_uncalibrated` leaves the other such gates alone.
    No correction needs θ, nor that of a CZ χ. A pair that lacks another angle is refused too, or
    skipped with a warning. Other gates on two or more qubits are left alone with a warning, or
    refused if `strict`.

    Further rotations follow the circuit's layers, idle qubits and waits, as far as the snapshot's
    phase model and the circuit's timing are known. `timing=False` leaves those out. `timing=True`
    unrolls subcircuits, and refuses what it cannot time.

    A Qiskit circuit must be transpiled: its qubit 3 is q3. It gets `rz` gates, and delays that fix
    its schedule. Given the `backend` that will run it, values of another chip are refused, and
    those from before its last calibration have expired. A list of circuits gives a list.
    """
    expect("snapshot", snapshot, Snapshot, "what qspe.load returns")
    expect("timing", timing, bool | None, "True, False or None")
    snapshot = snapshot if backend is None else for_backend(snapshot, backend)
    terms = None if timing is False else Terms(snapshot, allow_expired)
    if timing and terms is not None:
        check_store(snapshot, terms)
    results = []
    for each in circuit if isinstance(circuit, list | tuple) else [circuit]:
        if not _is_qiskits(each):
            expect("circuit", each, cirq.AbstractCircuit, "a circuit of Cirq's or Qiskit's")
            Marks(snapshot).check_whole(each)
            if timing and terms is not None:
                each = unrolled(each, snapshot, terms, skip_uncalibrated)
        result, doubts = _compensate_each_gate(each, snapshot, allow_expired, skip_uncalibrated)
        guesses: list[str] = []
        if terms is not None and (terms or terms.mixed or timing):
            result, guesses = _followed(
                result, snapshot, terms, backend, bool(timing), skip_uncalibrated
            )
        if strict and (refused := doubts + guesses * bool(timing)):
            raise UsageError(refused[0])
        for message in doubts + guesses:
            warn(message, stacklevel=2)
        results.append(result if _is_qiskits(result) else Marks(snapshot).marked_whole(result))
    return results if isinstance(circuit, list | tuple) else results[0]


def _followed(
    circuit: Any, snapshot: Snapshot, terms: Terms, backend: object, insists: bool, skip: bool
) -> tuple[Any, list[str]]:
    """With the rotations that its timing needs, and what had to be guessed."""
    if _is_qiskits(circuit):
        from qspe.correction.schedule import Schedule

        line: Timeline | Schedule = Schedule(circuit, snapshot, terms, backend)
    else:
        line = Timeline(circuit, snapshot, terms)
    names = list(line.names.values())
    guesses = [
        *line.doubts(),
        *(unknown_phases(names, snapshot, terms) if insists and not skip else ()),
    ]
    if old := sorted(terms.expired.intersection(names)) * (not insists and not skip):
        guesses.append(
            f"qubits whose detuning has expired, and stays: {len(old)}, such as {old[0]}."
        )
    if mixed := sorted(terms.mixed.intersection(names)):
        guesses.append(
            f"qubits of a pair without a phase model, next to one with: {len(mixed)}, such as "
            f"{mixed[0]}. What the two gates add to each other stays; refresh the whole chip."
        )
    return line.corrected(as_one_set=insists), guesses


def _compensate_each_gate(
    circuit: cirq.AbstractCircuit, snapshot: Snapshot, allow_expired: bool, skip_uncalibrated: bool
) -> tuple[cirq.Circuit, list[str]]:
    """The circuit with its rotations, and what was left without."""

    @cache
    def for_qubits(a: cirq.Qid | str, b: cirq.Qid | str) -> Corrections | None:
        try:
            angles = snapshot.angles(a, b, allow_expired=allow_expired, to_correct=True)
        except UsageError as error:
            if not skip_uncalibrated:
                raise
            if isinstance(error, MissingAngles):  # Its status gives no hint of this.
                warn(f"{error} Its gates are left as they are.", stacklevel=1)
            return None
        return corrections(angles, snapshot.gate_of(a, b))

    if _is_qiskits(circuit):
        from qspe.correction.in_qiskit import compensate_qiskit

        result, left, doubts = compensate_qiskit(circuit, snapshot, for_qubits)
    else:
        corrector = _Corrector(snapshot, for_qubits)
        result, left = corrector.circuit(circuit, Scope()), list(map(in_a_line, corrector.left))
        doubts = []
    if not left:
        return result, doubts
    return result, [
        *doubts,
        f"gates that are not {own_gate(snapshot)}, and get no correction: {len(left)}, such as "
        f"{left[0]}. Resolve symbols and compile to that gate first.",
    ]


def _is_qiskits(circuit: object) -> bool:
    return is_a(circuit, "qiskit", "QuantumCircuit")


class _Layers(NamedTuple):
    """What takes the place of an operation or a moment, in the order of time."""

    before: list[cirq.Operation]
    middle: list[cirq.Operation]
    after: list[cirq.Operation]
    backwards: list[cirq.Operation]


@dataclass
class _Corrector:
    """Adds rotations, and changes no map, tag or control, so that all else runs as it did."""

    snapshot: Snapshot
    for_qubits: Callable[[cirq.Qid, cirq.Qid], Corrections | None]
    left: list[cirq.Operation] = field(default_factory=list)

    def circuit(self, circuit: cirq.AbstractCircuit, scope: Scope) -> cirq.Circuit:
        corrected = by_identity(partial(self._moments, scope=scope))
        found = list(map(corrected, shared(self._undone(circuit, scope))))
        self.left += [op for _, left in found for op in left]
        return cirq.Circuit((new for moments, _ in found for new in moments), tags=circuit.tags)

    def _native(self, op: cirq.Operation, scope: Scope) -> cirq.Operation | None:
        """The native gate that the operation runs as, if it does."""
        if len(op.qubits) != 2 or core_of(op).gate is None:
            return None
        real = scope.placed(op)
        return real if is_native(real.gate, self.snapshot.gate_of(*real.qubits)) else None

    def _undone(self, circuit: cirq.AbstractCircuit, scope: Scope) -> Iterator[cirq.Moment]:
        """The moments without earlier corrections, but for those of the pairs that are skipped."""
        marks = Marks(self.snapshot)
        if not marks.check(circuit):
            yield from circuit
            return
        gates = [(op, real) for op in circuit.all_operations() if (real := self._native(op, scope))]
        skipped = set()
        for _, real in gates:
            if not self.for_qubits(*real.qubits):
                with suppress(UsageError):  # Qubits that make no pair were never corrected.
                    skipped.add(marks.of_pair(real))
        if any(marks.on(op) & skipped for op, real in gates if self.for_qubits(*real.qubits)):
            raise UsageError("corrected gates were moved to other qubits; compensate the original")
        for moment in circuit:
            if (original := marks.undone_in(moment, skipped)) is not None:
                yield original

    def _moments(
        self, moment: cirq.Moment, scope: Scope
    ) -> tuple[list[cirq.Moment], list[cirq.Operation]]:
        """One moment, between those of its corrections; and its gates that get none."""
        if all(len(op.qubits) == 1 and is_bare(op) for op in moment):
            return [moment], []
        layers, corrector = _Layers([], [], [], []), replace(self, left=[])
        for op in moment:
            own = corrector._layers(op, scope)
            if sum(map(len, own)) > 1 and _is_tied(op, moment, scope):
                bare = ([part.without_classical_controls() for part in ops] for ops in own if ops)
                whole = cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*bare))
                own = _Layers([], [wrapped_like(op, whole)], [], [])
            for layer, ops in zip(layers, own, strict=True):
                layer += ops
        middle = cirq.Moment(layers.middle, tags=moment.tags)
        return [
            middle if ops is layers.middle else cirq.Moment(ops)
            for ops in layers
            if ops or ops is layers.middle
        ], corrector.left

    def _layers(self, op: cirq.Operation, scope: Scope) -> _Layers:
        core = core_of(op)
        if isinstance(core, cirq.CircuitOperation):
            first, *rest = (wrapped_like(op, loop) for loop in self._loops(core, scope))
            return _Layers([], [first], [], rest)
        if not (real := self._native(op, scope)):
            if len(op.qubits) > 1 and not _is_no_gate(other := scope.placed(op)):
                self.left.append(other)
        elif found := self.for_qubits(*real.qubits):
            mark = Marks(self.snapshot).of_pair(real)
            before, after = (_rotations(op, angles, mark) for angles in found)
            return _Layers(before, [wrapped_like(op, core.with_tags(mark))], after, [])
        return _Layers([], [op], [], [])

    def _loops(self, loop: cirq.CircuitOperation, scope: Scope) -> list[cirq.CircuitOperation]:
        """A subcircuit whose gates are corrected for each direction in which it may run."""
        count = sympy.sympify(scope.resolved(loop.repetitions))
        if count.is_zero:
            return [loop]
        if count.is_nonnegative or (body := inverse_of(loop.circuit)) is None:
            body, repetitions = loop.circuit, loop.repetitions
        elif count.is_nonpositive:
            repetitions = -loop.repetitions
        else:
            ways = _by_direction(loop)
            corrected = [new for way in ways for new in self._loops(way, scope)]
            return [loop] if corrected == ways else corrected
        # Symbols are mostly positive, so a loop that would then not run is not reported.
        unlikely = _with_symbols(count, positive=True, integer=True).is_zero
        corrector = replace(self, left=[]) if unlikely else self
        new = corrector.circuit(body, scope.inside(loop)).freeze()
        return [loop if new == body else loop.replace(circuit=new, repetitions=repetitions)]


def _is_tied(op: cirq.Operation, moment: cirq.Moment, scope: Scope) -> bool:
    """Whether a part of it, put in another moment, could change what some control reads."""
    if scope.measured([op]):
        return True
    controls = scope.names(cirq.control_keys(op))
    return bool(controls and controls & scope.measured(moment))


def _by_direction(loop: cirq.CircuitOperation) -> list[cirq.CircuitOperation]:
    """A loop whose count may have either sign, as two of which one will run zero times."""
    count = _with_symbols(loop.repetitions)  # In a formula, Cirq resolves only plain symbols.
    return [loop.replace(repetitions=sign * sympy.Max(sign * count, 0)) for sign in (1, -1)]


def _with_symbols(count: sympy.Expr, **assumptions: bool) -> sympy.Expr:
    return count.subs({old: sympy.Symbol(old.name, **assumptions) for old in count.free_symbols})


def _rotations(op: cirq.Operation, angles: tuple[float, ...], mark: str) -> list[cirq.Operation]:
    return [
        wrapped_like(op, ZPowGate(angle / pi, mark).on(qubit).with_tags(mark), lambda _: [mark])
        for qubit, angle in zip(op.qubits, angles, strict=False)
    ]


def _is_no_gate(op: cirq.Operation) -> bool:
    idle = isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate)
    return idle or cirq.is_measurement(op) or is_native(op.gate, WAIT)
