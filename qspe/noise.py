"""A snapshot as cirq-google's noise properties, for simulating today's chip."""

from dataclasses import replace
from functools import cache

import cirq
import numpy as np
from cirq.devices import OpIdentifier
from cirq_google import GoogleNoiseProperties

from qspe.errors import UsageError
from qspe.schemas.tables import Row
from qspe.store import files
from qspe.store.snapshot import Snapshot, objection
from qspe_core.circuits import NATIVE_GATES
from qspe_core.gates import Angles
from qspe_core.pairs import Pair

_FOREVER_NS = 1e18
# The noise model divides by the readout error.
_LEAST_MISREAD = 1e-9


def noise_properties(
    snapshot: Snapshot, base: GoogleNoiseProperties | None = None
) -> GoogleNoiseProperties:
    """The measured angles, depolarizing and readout of every pair that has values.

    `base` gives all else: coherence times, one-qubit errors and the other pairs. Without it, each
    gate's whole incoherent error is depolarizing, and there is no other noise.
    """
    native = NATIVE_GATES[snapshot.gate]
    kind, ideal = type(native), cirq.unitary(native)
    rows = [row for row in snapshot.rows("gates") if not objection(row, allow_expired=True)]
    known = base or GoogleNoiseProperties(
        gate_times_ns={kind: 0.0, cirq.MeasurementGate: 0.0},
        t1_ns={},
        tphi_ns={},
        readout_errors={},
        gate_pauli_errors={},
    )
    misread = _readout_errors(snapshot, rows)
    t1_ns = dict.fromkeys(misread, _FOREVER_NS) | known.t1_ns
    tphi_ns = dict.fromkeys(misread, _FOREVER_NS) | known.tphi_ns
    times = known.gate_times_ns | {kind: known.gate_times_ns.get(kind, 0.0)}
    pauli_errors, fsim_errors = dict(known.gate_pauli_errors), dict(known.fsim_errors)
    for row in rows:
        a, b = Pair(row["qubit_a"], row["qubit_b"]).qubits
        mixed = row["incoherent_error"] * 4 / 3
        if base and row["depolarizing_rate"] is not None:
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
    return replace(
        known,
        gate_times_ns=times,
        t1_ns=t1_ns,
        tphi_ns=tphi_ns,
        readout_errors=known.readout_errors | misread,
        gate_pauli_errors=pauli_errors,
        fsim_errors=fsim_errors,
    )


def _readout_errors(snapshot: Snapshot, rows: list[Row]) -> dict[cirq.Qid, list[float]]:
    """Each qubit's P(1|0) and P(0|1), from the newest confusion matrix that it is in."""

    @cache
    def readings(run_id: str) -> dict[tuple[str, str], Row]:
        table = files.read_table(snapshot.store.runs / run_id, "readout").to_pylist()
        return {(r["pair"], r["prepared"]): r for r in table if r["experiment"] == "gates"}

    errors = {}
    for row in sorted(rows, key=lambda row: row["measured_at"]):
        if (row["pair"], "00") not in readings(row["run_id"]):
            raise UsageError(f"the readout of {row['pair']} was not measured")
        zeros, ones = (readings(row["run_id"])[row["pair"], state] for state in ("00", "11"))
        a, b = Pair(row["qubit_a"], row["qubit_b"]).qubits
        errors[a] = [zeros["p10"] + zeros["p11"], ones["p00"] + ones["p01"]]
        errors[b] = [zeros["p01"] + zeros["p11"], ones["p00"] + ones["p10"]]
    return {qubit: [max(p, _LEAST_MISREAD) for p in chances] for qubit, chances in errors.items()}
