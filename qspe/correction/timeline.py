"""Correcting a circuit by its own timing: how long each moment lasts, and what came before."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from itertools import zip_longest
from math import pi
from statistics import fmean
from typing import NamedTuple
from warnings import warn

import cirq

from qspe.correction.marks import Marks, ZPowGate
from qspe.correction.operations import in_a_line, is_native
from qspe.errors import UsageError
from qspe.store.snapshot import MEASURE_TIMING, MissingAngles, Snapshot, own_gate
from qspe_core.gates import swaps
from qspe_core.ledger import Ledger, PairTiming
from qspe_core.pairs import qubit_name

#: An angle under this is rounding, and gets no rotation.
_NEGLIGIBLE = 1e-12


class _Kind(Enum):
    NATIVE = auto()
    DIAGONAL = auto()
    PULSE = auto()
    OTHER_GATE = auto()
    READOUT = auto()


class _Step(NamedTuple):
    """An operation, which begins with its moment."""

    op: cirq.Operation
    kind: _Kind
    ns: float
    pair: PairTiming | None = None


class _Slot(NamedTuple):
    """A moment, and the index of the one that it came from in the caller's circuit."""

    place: int
    moment: cirq.Moment
    steps: list[_Step]


def compensate_by_timing(
    circuit: cirq.AbstractCircuit, snapshot: Snapshot, allow_expired: bool, skip_uncalibrated: bool
) -> tuple[cirq.Circuit, list[str]]:
    """The unrolled circuit with its rotations, and what had to be guessed."""
    if all(map(swaps, gates := snapshot.all_gates)):
        raise UsageError(f"timing=True needs a gate that does not swap, not {gates[0]}")
    marks = Marks(snapshot)
    moments = list(_unrolled(circuit, marks))
    qubits = {qubit for _, moment in moments for qubit in moment.qubits}
    chip = _Chip(snapshot, qubits, allow_expired, skip_uncalibrated)
    slots = [
        _Slot(place, moment, [chip.step(op, place) for op in moment]) for place, moment in moments
    ]
    result = cirq.Circuit(_interleaved(slots, _angles(slots, chip), marks), tags=circuit.tags)
    return result, [*_unknown_lengths(slots, own_gate(snapshot)), *chip.unknown_phases()]


def _refusal(place: int, op: cirq.Operation, cause: str) -> UsageError:
    return UsageError(f"cannot time {in_a_line(op)} in moment {place}: {cause}")


def _unrolled(
    circuit: cirq.AbstractCircuit, marks: Marks, outer: int | None = None
) -> Iterator[tuple[int, cirq.Moment]]:
    """Each moment and its place, without earlier corrections.

    Those are taken out first, or they would shift the subcircuits that run side by side.
    """
    marks.check(circuit)
    for index, marked in enumerate(circuit):
        if (moment := marks.undone_in(marked)) is None:
            continue
        place = index if outer is None else outer
        plain, bodies = [], []
        for op in moment:
            if op.classical_controls:
                raise _refusal(place, op, "it is classically controlled. Use timing=False.")
            if not isinstance(loop := op.untagged, cirq.CircuitOperation):
                plain.append(op)
            elif loop.repeat_until or cirq.is_parameterized(loop.repetitions):
                raise _refusal(place, op, "its count is not known. Give it a number.")
            else:
                bodies.append([m for _, m in _unrolled(loop.mapped_circuit(), marks, place)])
        if not bodies:
            yield place, moment
            continue
        first = [cirq.Moment(plain, tags=moment.tags)]
        for parts in zip_longest(first, *bodies, fillvalue=cirq.Moment()):
            tags = dict.fromkeys(tag for part in parts for tag in part.tags)
            yield place, cirq.Moment((op for part in parts for op in part), tags=tuple(tags))


class _Chip:
    """What the snapshot knows of a circuit's qubits."""

    def __init__(
        self, snapshot: Snapshot, qubits: set[cirq.Qid], allow_expired: bool, skip: bool
    ) -> None:
        self._snapshot, self._allow_expired, self._skip = snapshot, allow_expired, skip
        self._gates: dict[tuple[cirq.Qid, ...], PairTiming | None] = {}
        self.names = {qubit: _name(qubit, snapshot.owner.named_qubits) for qubit in sorted(qubits)}
        self.pairs: list[PairTiming] = []
        self._without_zz: list[str] = []
        rows, names = snapshot.rows("gates"), set(self.names.values())
        if not any(row["gate_ns"] for row in rows):
            raise UsageError(f"snapshot {snapshot.id} has no timing; {MEASURE_TIMING}")
        for row in rows:
            ends = row["qubit_a"], row["qubit_b"]
            try:
                if names.intersection(ends):
                    self.pairs.append(snapshot.timing(*ends, allow_expired=allow_expired))
            except UsageError as error:
                if names.issuperset(ends):
                    self._without_zz.append(str(error))
        pulses = {p.pulse_ns: "-".join(p.qubits) for p in self.pairs if not p.pulse_ns_std}
        if len(pulses) > 1:
            found = ", ".join(f"{ns:g} for {pair}" for ns, pair in pulses.items())
            raise UsageError(f"the pairs disagree on pulse_ns: {found}; sweep them with one value")
        self._pulse_ns = max(pulses, default=_pooled(self.pairs, "pulse_ns"))
        self._measured_gate_ns = _pooled(self.pairs, "gate_ns")
        self.pairs = list(map(self._with_one_length, self.pairs))
        self._longest_gate_ns = max((pair.gate_ns for pair in self.pairs), default=0)

    def step(self, op: cirq.Operation, place: int) -> _Step:
        gate = op.gate
        if isinstance(gate, cirq.WaitGate):
            if cirq.is_parameterized(gate):
                raise _refusal(place, op, "its length is a symbol. Resolve it first.")
            return _Step(op, _Kind.DIAGONAL, float(gate.duration.total_nanos()))
        if isinstance(gate, cirq.ZPowGate) or not op.qubits:
            # By its name, since cirq_google is slow to import.
            physical = any(type(tag).__name__ == "PhysicalZTag" for tag in op.tags)
            return _Step(op, _Kind.DIAGONAL, self._pulse_ns if physical else 0)
        if isinstance(gate, cirq.IdentityGate):
            return _Step(op, _Kind.DIAGONAL, self._pulse_ns)
        if isinstance(gate, cirq.MeasurementGate | cirq.PauliMeasurementGate | cirq.ResetChannel):
            return _Step(op, _Kind.READOUT, 0)
        if len(op.qubits) == 1:
            return _Step(op, _Kind.PULSE, self._pulse_ns)
        if not is_native(gate, name := self._snapshot.gate_of(*op.qubits[:2])):
            return _Step(op, _Kind.OTHER_GATE, self._longest_gate_ns)
        if swaps(name):
            raise _refusal(place, op, "its gate swaps. Use timing=False.")
        if op.qubits not in self._gates:
            self._gates[op.qubits] = self._timing(op, place)
        pair = self._gates[op.qubits]
        return _Step(op, _Kind.NATIVE, pair.gate_ns if pair else self._longest_gate_ns, pair)

    def _timing(self, op: cirq.Operation, place: int) -> PairTiming | None:
        try:
            pair = self._snapshot.timing(*op.qubits, allow_expired=self._allow_expired)
            return self._with_one_length(pair)
        except UsageError as error:
            if not self._skip:
                raise _refusal(place, op, str(error)) from None
            if isinstance(error, MissingAngles):  # Its status gives no hint of this.
                warn(f"{error} Its gates get no correction.", stacklevel=1)
            return None

    def _with_one_length(self, pair: PairTiming) -> PairTiming:
        """Or a gate that was measured shorter would seem to idle beside the others."""
        return pair._replace(gate_ns=self._measured_gate_ns) if pair.gate_ns_std else pair

    def unknown_phases(self) -> Iterator[str]:
        if self._skip:
            return
        known = {qubit for pair in self.pairs for qubit in pair.qubits}
        if lone := [name for name in self.names.values() if name not in known]:
            yield (
                f"qubits that are in no pair with valid timing, and keep their detuning: "
                f"{len(lone)}, such as {lone[0]}."
            )
        if idle := self._without_zz:
            yield f"idle pairs that keep their ZZ: {len(idle)}. For example, {idle[0]}"


def _pooled(pairs: list[PairTiming], length: str) -> float:
    """Over those that have measured it; or 0."""
    own = [(getattr(p, length), std**-2) for p in pairs if (std := getattr(p, f"{length}_std"))]
    return fmean(*zip(*own, strict=True)) if own else 0


def _name(qubit: cirq.Qid, named: bool) -> str:
    with suppress(ValueError):  # Such a qubit is in no pair.
        return qubit_name(str(qubit), named)
    return str(qubit)


def _angles(slots: list[_Slot], chip: _Chip) -> dict[int, dict[cirq.Qid, float]]:
    """The rotations that go before each moment, or after the last.

    A qubit's phase is carried through all that commutes with Z, and removed in one rotation.
    """
    ledger, names = Ledger(chip.pairs, set(chip.names.values())), chip.names
    last = {qubit: index for index, slot in enumerate(slots) for qubit in slot.moment.qubits}
    end = len(slots)  # Measurements that close the circuit go on closing it.
    while end and all(step.kind is _Kind.READOUT for step in slots[end - 1].steps):
        end -= 1
    angles: dict[int, dict[cirq.Qid, float]] = defaultdict(dict)
    coherent: set[cirq.Qid] = set()  # The others are in |0⟩ or |1⟩, where a phase has no effect.
    now = 0.0

    def settle(qubit: cirq.Qid, index: int, time: float) -> None:
        angle = ledger.settle(names[qubit], time)
        if qubit in coherent and abs(angle) > _NEGLIGIBLE:
            angles[index][qubit] = angle

    for index, slot in enumerate(slots[:end]):
        for op, kind, ns, pair in slot.steps:
            commutes = kind in (_Kind.NATIVE, _Kind.DIAGONAL)
            for qubit in op.qubits:
                if not commutes or qubit not in coherent:
                    settle(qubit, index, now if commutes else now + ns / 2)
                in_z_basis = not isinstance(op.gate, cirq.PauliMeasurementGate)
                if kind is _Kind.READOUT and (in_z_basis or last[qubit] == index):
                    coherent.discard(qubit)
                else:
                    coherent.add(qubit)
            if pair:
                ledger.gate(pair, now)
            elif kind is _Kind.NATIVE:
                ledger.uncorrected_gate((names[qubit] for qubit in op.qubits), now, ns)
        now += max((step.ns for step in slot.steps), default=0)
    for qubit in names:
        settle(qubit, end, now)
    return angles


def _interleaved(
    slots: list[_Slot], angles: dict[int, dict[cirq.Qid, float]], marks: Marks
) -> Iterator[cirq.Moment]:
    gates = sum(bool(step.pair) for slot in slots for step in slot.steps)
    mark = marks.of_timing(gates, sum(map(len, angles.values())))

    def rotations(index: int) -> Iterator[cirq.Moment]:
        if index in angles:
            turns = sorted(angles[index].items())
            yield cirq.Moment(ZPowGate(t / pi, mark).on(q).with_tags(mark) for q, t in turns)

    for index, (_, moment, steps) in enumerate(slots):
        yield from rotations(index)
        if angles and any(step.pair for step in steps):
            ops = (step.op.with_tags(mark) if step.pair else step.op for step in steps)
            moment = cirq.Moment(ops, tags=moment.tags)
        yield moment
    yield from rotations(len(slots))


def _unknown_lengths(slots: list[_Slot], gate: str) -> Iterator[str]:
    def places(kind: _Kind, among: list[_Slot]) -> list[str]:
        steps = ((slot.place, step) for slot in among for step in slot.steps if step.kind is kind)
        return [f"{in_a_line(step.op)} in moment {place}" for place, step in steps]

    if others := places(_Kind.OTHER_GATE, slots):
        yield (
            f"gates that are not {gate}, and get no correction: {len(others)}, such as "
            f"{others[0]}. Their length is a guess. Resolve symbols and compile to {gate} first."
        )
    qubits = {qubit for slot in slots for qubit in slot.moment.qubits}
    for slot in slots:
        pairs = [step.pair for step in slot.steps if step.pair]
        if any(pair.gate_ns_std for pair in pairs) and 2 * len(pairs) < len(qubits):
            yield (
                f"qubits idle beside the gate in moment {slot.place}, and no circuit of a pair can "
                "tell for how long. Give timing.gate_ns."
            )
            break
    # A readout's length matters only between pulses or gates, and a wait beside it gives it.
    active = (_Kind.NATIVE, _Kind.PULSE, _Kind.OTHER_GATE)
    busy = [i for i, slot in enumerate(slots) if any(step.kind in active for step in slot.steps)]
    between = slots[busy[0] : busy[-1]] if busy else []
    unknown = [s for s in between if not any(isinstance(op.gate, cirq.WaitGate) for op in s.moment)]
    if readouts := places(_Kind.READOUT, unknown):
        yield (
            f"measurements and resets in mid-circuit, whose length is not known: {len(readouts)}, "
            f"such as {readouts[0]}. Move them to the end, or put a wait as long in their moment."
        )
