"""What `timing=True` insists on: a circuit and a store that leave nothing of the timing open."""

from collections.abc import Iterator
from itertools import zip_longest
from warnings import warn

import cirq

from qspe.correction.marks import Marks
from qspe.correction.operations import in_a_line, is_native
from qspe.errors import UsageError
from qspe.store.snapshot import Snapshot
from qspe.store.terms import MEASURE_TIMING, Terms
from qspe_core.gates import swaps


def check_store(snapshot: Snapshot, terms: Terms) -> None:
    if all(map(swaps, gates := snapshot.all_gates)):
        raise UsageError(f"timing=True needs a gate that does not swap, not {gates[0]}")
    if not any(row["gate_ns"] or row["length_ns"] for row in snapshot.rows("gates")):
        raise UsageError(f"snapshot {snapshot.id} has no timing; {MEASURE_TIMING}")
    if len(terms.stated_pulses_ns) > 1:
        found = ", ".join(f"{ns:g} for {pair}" for ns, pair in terms.stated_pulses_ns.items())
        raise UsageError(f"the pairs disagree on pulse_ns: {found}; sweep them with one value")


def unrolled(
    circuit: cirq.AbstractCircuit, snapshot: Snapshot, terms: Terms, skip: bool
) -> cirq.Circuit:
    """A tail depends on all that came before, so each pass of a loop gets its own rotations."""
    moments, told = list(_unrolled(circuit, Marks(snapshot))), set[str]()
    for place, op in ((place, op) for place, moment in moments for op in moment):
        if isinstance(op.gate, cirq.WaitGate) and cirq.is_parameterized(op.gate):
            raise _refusal(place, op, "its length is a symbol. Resolve it first.")
        if len(op.qubits) != 2 or not is_native(op.gate, gate := snapshot.gate_of(*op.qubits)):
            continue
        if swaps(gate):
            raise _refusal(place, op, "its gate swaps. Leave out timing=True.")
        if (pair := str(snapshot.pair(*op.qubits))) not in terms.gates.keys() | told:
            lack = terms.lacks.get(pair, f"snapshot {snapshot.id} has no pair {pair}")
            if not skip:
                raise _refusal(place, op, lack)
            if lack.endswith(MEASURE_TIMING):  # Its status gives no hint of this.
                warn(f"{lack} Its gates get only their own rotations.", stacklevel=1)
            told.add(pair)
    return cirq.Circuit.from_moments(*(moment for _, moment in moments), tags=circuit.tags)


def unknown_phases(names: list[str], snapshot: Snapshot, terms: Terms) -> Iterator[str]:
    if lone := [name for name in names if name not in terms.qubits]:
        yield (
            f"qubits that are in no pair with valid timing, and keep their detuning: "
            f"{len(lone)}, such as {lone[0]}."
        )
    rows = (r for r in snapshot.rows("gates") if {r["qubit_a"], r["qubit_b"]}.issubset(names))
    if idle := [terms.lacks[row["pair"]] for row in rows if row["pair"] in terms.lacks]:
        yield f"idle pairs that keep their ZZ: {len(idle)}. For example, {idle[0]}"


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
                raise _refusal(place, op, "it is classically controlled. Leave out timing=True.")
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
