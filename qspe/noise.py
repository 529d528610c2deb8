"""A snapshot as cirq-google's noise properties, for simulating today's chip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from warnings import warn

import cirq
import cirq_google
import numpy as np
import sympy
from cirq.devices import OpIdentifier

from qspe.correction.operations import core_of, is_native, wrapped_like
from qspe.errors import UsageError, expect
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.snapshot import Snapshot, objection
from qspe_core.gates import Angles
from qspe_core.in_cirq import native_gate

_FOREVER_NS = 1e18
# The noise model divides by the readout error.
_LEAST_MISREAD = 1e-9


@dataclass(eq=False, repr=False)
class GoogleNoiseProperties(cirq_google.GoogleNoiseProperties):
    """Properties whose errors reach every gate that `compensate` corrects.

    With its parent's name and namespace, it is the parent in JSON.
    """

    gate_of: Callable[[cirq.Qid, cirq.Qid], str] = lambda a, b: "cz"

    def build_noise_models(self) -> list[cirq.NoiseModel]:
        return [_Exposure(self), *super().build_noise_models()]

    @classmethod
    def _json_namespace_(cls) -> str:
        return ""


@dataclass
class _Exposure(cirq.NoiseModel):
    """Cirq's models know a gate by its type, and see none under a control or in a subcircuit."""

    properties: GoogleNoiseProperties

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
        return [cirq.Moment(wrapped_like(op, self._exposed(op)) for op in moment)]

    def _exposed(self, op: cirq.Operation) -> cirq.Operation:
        core = core_of(op)
        if isinstance(core, cirq.CircuitOperation):
            known = not isinstance(core.repetitions, sympy.Expr)
            return self._noisy(core.mapped_circuit()) if known else core
        if op.classical_controls:
            return self._noisy(cirq.Circuit(op.without_classical_controls()))
        if len(op.qubits) == 2 and is_native(op.gate, name := self.properties.gate_of(*op.qubits)):
            return native_gate(name).on(*op.qubits)
        return core

    def _noisy(self, part: cirq.Circuit) -> cirq.Operation:
        return cirq.CircuitOperation(part.with_noise(self._whole_model).freeze())

    @cached_property
    def _whole_model(self) -> cirq.NoiseModel:
        return cirq_google.NoiseModelFromGoogleNoiseProperties(self.properties)


def noise_properties(
    snapshot: Snapshot, base: cirq_google.GoogleNoiseProperties | None = None
) -> cirq_google.GoogleNoiseProperties:
    """The measured angles, depolarizing and readout of every pair that has values.

    `base` gives all else: coherence times, one-qubit errors and the other pairs. Without it, each
    gate's whole incoherent error is depolarizing, and there is no other noise. A warning
    names what a trusted pair's counts left null, and what stands in for it.
    """
    expect("snapshot", snapshot, Snapshot, "what qspe.load returns")
    expect("base", base, cirq_google.GoogleNoiseProperties | None, "GoogleNoiseProperties")
    instant: dict[type, float] = {type(native_gate(gate)): 0.0 for gate in snapshot.all_gates}
    rows = _usable_rows(snapshot, base is not None)
    known = base or cirq_google.GoogleNoiseProperties(
        gate_times_ns=instant | {cirq.MeasurementGate: 0.0},
        t1_ns={},
        tphi_ns={},
        readout_errors={},
        gate_pauli_errors={},
    )
    misread = _readout_errors(snapshot, rows)
    used = [qubit for row in rows for qubit in _qubits(snapshot, row)]
    t1_ns = dict.fromkeys(used, _FOREVER_NS) | known.t1_ns
    tphi_ns = dict.fromkeys(used, _FOREVER_NS) | known.tphi_ns
    times = instant | known.gate_times_ns
    pauli_errors, fsim_errors = dict(known.gate_pauli_errors), dict(known.fsim_errors)
    for row in rows:
        a, b = _qubits(snapshot, row)
        kind, ideal = type(native := native_gate(row["gate"])), cirq.unitary(native)
        mixed = (row["incoherent_error"] or 0) * 4 / 3
        if (base or not mixed) and row["depolarizing_rate"] is not None:
            mixed = row["depolarizing_rate"]
        decay = sum(
            cirq.qis.decoherence_pauli_error(t1_ns[q], tphi_ns[q], times[kind]) for q in (a, b)
        )
        for qubits in ((a, b), (b, a)):
            error = cirq.unitary(snapshot.fsim(*qubits)) @ ideal.conj().T
            key = OpIdentifier(kind, *qubits)
            fsim_errors[key] = cirq.PhasedFSimGate(*Angles.of(error))
            # Cirq takes the total, and subtracts the coherent part and the decay.
            pauli_errors[key] = mixed * 15 / 16 + decay + 1 - abs(np.trace(error) / 4) ** 2
    return GoogleNoiseProperties(
        gate_of=snapshot.gate_of,
        validate=known.validate,
        gate_times_ns=times,
        t1_ns=t1_ns,
        tphi_ns=tphi_ns,
        readout_errors={q: [_LEAST_MISREAD] * 2 for q in used} | known.readout_errors | misread,
        gate_pauli_errors=pauli_errors,
        fsim_errors=fsim_errors,
    )


def _qubits(snapshot: Snapshot, row: Row) -> tuple[cirq.Qid, ...]:
    return snapshot.pair(row["qubit_a"], row["qubit_b"]).qubits


def _usable_rows(snapshot: Snapshot, has_base: bool) -> list[Row]:
    measured = [row for row in snapshot.rows("gates") if row["measured_at"]]
    objections = [objection(row, allow_expired=True) for row in measured]
    rows = [row for row, reason in zip(measured, objections, strict=True) if not reason]
    if reasons := list(filter(None, objections)):
        if not rows and not has_base:
            raise UsageError(f"no pair's unitary is known: {reasons[0]}")
        warn(f"pairs that are left out: {len(reasons)}. {reasons[0]}", stacklevel=1)
    readout = "that of `base`" if has_base else "perfect"
    for columns, consequence in (
        (["readout_error_a"], f"readout was not measured, and is taken to be {readout}"),
        (["incoherent_error", "depolarizing_rate"], "depolarizing was not measured, and is 0"),
    ):
        if pairs := [row["pair"] for row in rows if all(row[name] is None for name in columns)]:
            warn(f"pairs whose {consequence}: {len(pairs)}, such as {pairs[0]}", stacklevel=1)
    return rows


def _readout_errors(snapshot: Snapshot, rows: list[Row]) -> dict[cirq.Qid, list[float]]:
    """Each qubit's P(1|0) and P(0|1), from the newest confusion matrix that it is in."""

    @cache
    def readings(run_id: str) -> dict[tuple[str, str], Row]:
        table = files.read_table(snapshot.store.runs / run_id, "readout").to_pylist()
        return {(r["pair"], r["prepared"]): r for r in table if r["experiment"] == "gates"}

    errors = {}
    for row in sorted(rows, key=lambda row: row["measured_at"]):
        if row["readout_error_a"] is None:
            continue
        zeros, ones = (readings(row["run_id"])[row["pair"], state] for state in ("00", "11"))
        a, b = _qubits(snapshot, row)
        errors[a] = [zeros["p10"] + zeros["p11"], ones["p00"] + ones["p01"]]
        errors[b] = [zeros["p01"] + zeros["p11"], ones["p00"] + ones["p10"]]
    return {qubit: [max(p, _LEAST_MISREAD) for p in chances] for qubit, chances in errors.items()}
