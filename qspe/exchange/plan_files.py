"""A one-round design as files: its circuits, and a counts file to fill in."""

import csv
from collections.abc import Iterator, Sequence
from math import pi
from pathlib import Path

import cirq

from qspe.errors import UsageError
from qspe.exchange import cycles, preps
from qspe.exchange.recipes import to_recipe
from qspe.schemas.counts import OUTCOMES
from qspe.text import spreadsheet_text
from qspe_core.circuits import measurement_key, pack
from qspe_core.counts import Cycle, Request, Setting
from qspe_core.gates import NOMINAL
from qspe_core.pairs import Pair

_COLUMNS = ("circuit", "key", "shots", "planned_gate", "pair", "depth", "omega", "prep", *OUTCOMES)
_LATER_COLUMNS = ("cycle", "recipe")
_REAL_Z = """\
// Run each rz as a real pulse on the qubit. OpenQASM cannot say so, and a virtual Z
// (a change of frame) never modulates the swap."""
_WAIT = """\
// OpenQASM 2 has no delay. Run wait_ns(t) as a wait of exactly t nanoseconds.
opaque wait_ns(t) a;"""
_NOTICE = """\
// Run the two-qubit gate as the one native pulse, and each u3 as a pulse of its own, or as a
// wait of that length if it turns by 0. Let no compiler merge or move gates across the barriers:
// two pi pulses must not become a virtual Z.
// Bit 0 of each register is the first bit of n00 ... n11 in counts.csv."""


def needs_physical_z(requests: Sequence[Request], gate: str) -> bool:
    batches = pack({Pair("a", "b"): requests}, gate)
    return any(_has_z(batch.circuit) for batch in batches)


def _has_z(circuit: cirq.Circuit) -> bool:
    return any(isinstance(op.gate, cirq.ZPowGate) for op in circuit.all_operations())


def write_plan(
    folder: Path, layers: Sequence[Sequence[Pair]], requests: Sequence[Request], gate: str
) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder; it may hold counts that are filled in")
    (folder / "circuits").mkdir(parents=True)
    rows = []
    for number, layer in enumerate(layers, 1):
        for index, (setting, shots) in enumerate(requests, 1):
            name = f"L{number}-C{index:03}"
            (batch,) = pack(dict.fromkeys(layer, (Request(setting, 1),)), gate)
            cirq.to_json(batch.circuit, folder / "circuits" / f"{name}.json", indent=None)
            text = "\n".join(_qasm(batch.circuit, gate)) + "\n"
            (folder / "circuits" / f"{name}.qasm").write_text(text, encoding="utf-8")
            circuit = _cells(setting)
            rows += [
                (name, measurement_key(place), shots, gate, spreadsheet_text(str(pair)), *circuit)
                for place, pair in enumerate(layer)
            ]
    with (folder / "counts.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_COLUMNS + _LATER_COLUMNS, *rows])


def _cells(setting: Setting) -> tuple[object, ...]:
    """From `depth` on, with the counts left empty."""
    cycle = cycles.to_word(setting.cycle) if setting.depth or setting.cycle != Cycle() else ""
    named = setting.depth, repr(float(setting.omega)), preps.to_word(setting)
    return *named, *[""] * len(OUTCOMES), cycle, to_recipe(setting)


def _qasm(circuit: cirq.Circuit, gate: str) -> Iterator[str]:
    """Cirq's own writer would break the gate under test into CNOTs."""
    names = {qubit: f"q[{index}]" for index, qubit in enumerate(sorted(circuit.all_qubits()))}
    yield from ("OPENQASM 2.0;", 'include "qelib1.inc";', *[_REAL_Z] * _has_z(circuit), _NOTICE)
    yield from (f"// {name} is {qubit}" for qubit, name in names.items())
    if gate != "cz":
        theta, phi = NOMINAL[gate].theta, NOMINAL[gate].phi
        swap = f"cx a,b; cu3({2 * theta!r},-pi/2,pi/2) b,a; cx a,b;"
        yield f"gate {gate} a,b {{ {swap} cu1({0 - phi!r}) a,b; }}"
    if any(isinstance(op.gate, cirq.WaitGate) for op in circuit.all_operations()):
        yield _WAIT
    yield f"qreg q[{len(names)}];"
    yield from (f"creg {cirq.measurement_key_name(op)}[2];" for op in circuit[-1])
    for moment in circuit:
        for op in moment:
            qubits = [names[qubit] for qubit in op.qubits]
            if isinstance(kind := op.gate, cirq.PhasedXZGate):
                angle, axis = (
                    pi * float(kind.x_exponent),
                    pi * (float(kind.axis_phase_exponent) - 0.5),
                )
                yield f"u3({angle:.12f},{axis:.12f},{-axis:.12f}) {qubits[0]};"
            elif isinstance(kind, cirq.ZPowGate):
                yield f"rz({pi * float(kind.exponent):.12f}) {qubits[0]};"
            elif isinstance(kind, cirq.WaitGate):
                yield f"wait_ns({kind.duration.total_nanos():g}) {qubits[0]};"
            elif isinstance(kind, cirq.MeasurementGate):
                yield from (f"measure {q} -> {kind.key}[{bit}];" for bit, q in enumerate(qubits))
            else:
                yield f"{gate} {','.join(qubits)};"
        yield "barrier q;"
