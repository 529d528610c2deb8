"""A processor of Google's Quantum Engine."""

from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
from cirq_google.engine.processor_config import Run

from qspe.backends.base import JobState, QueuedBackend, SpeaksCirq
from qspe.errors import UsageError
from qspe.schemas.device import Engine
from qspe_core.batches import Call
from qspe_core.circuits import Durations
from qspe_core.designs.base import Design
from qspe_core.in_cirq import native_gate
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, to_answer

#: Google's limit on a circuit, and Willow's durations, for a device that states none.
_LONGEST_NS, _WILLOW = 40_000, Durations(42, 25)
_STATES: dict[str, JobState] = {
    "READY": "waiting",
    "SUCCESS": "done",
    "FAILURE": "failed",
    "CANCELLING": "cancelled",
    "CANCELLED": "cancelled",
}


class EngineBackend(SpeaksCirq, QueuedBackend):
    """Every job runs on the snapshot of the configuration that was current when this was made."""

    #: An operation takes under 100 bytes, and a program may have 10 MB.
    max_operations = 80_000
    is_paid = True

    def __init__(self, engine: Engine, gates: Sequence[str]) -> None:
        self._processor: Any = cirq_google.Engine(project_id=engine.project).get_processor(
            engine.processor
        )
        self._selector: dict[str, str] = {}
        revision = Run(engine.run_name) if engine.run_name else None
        if found := self._processor.get_config(revision, engine.device_config or ""):
            device: Any = found.effective_device
            pin = (
                {"snapshot_id": found.snapshot_id}
                if found.snapshot_id
                else {"run_name": found.run_name}
            )
            self.provenance = self._selector = {"device_config_name": found.config_name, **pin}
        elif engine.device_config:
            raise UsageError(f"{engine.processor} has no configuration {engine.device_config}")
        else:
            device = self._processor.get_device()
        for gate in gates:
            if native_gate(gate) not in device.metadata.gateset:
                raise UsageError(f"device.gate: {engine.processor} has no {gate} gate")
        self.couplers = sorted(Pair.of(*qubits) for qubits in device.metadata.qubit_pairs)
        durations = (device.metadata.gate_durations or {}).items()
        pulse = cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0.1)
        stated = [
            next((span.total_nanos() for family, span in durations if each in family), 0)
            for each in (native_gate(gates[0]), pulse)
        ]
        self.durations = Durations(*stated) if all(stated) else None

    def check(self, design: Design) -> None:
        if (nanos := design.longest_ns(self.durations or _WILLOW)) > _LONGEST_NS:
            raise ValueError(
                f"they last {nanos / 1e3:.0f} µs, and Quantum Engine's limit is "
                f"{_LONGEST_NS / 1e3:.0f}; lower the depth or the wait"
            )

    def submit(self, call: Call) -> Any:
        (batch,) = call
        work = {"program": batch.circuit, "params": batch.sweep, "repetitions": batch.repetitions}
        return self._processor.run_sweep(**work, **self._selector)

    def id_of(self, job: Any) -> str:
        return f"{job.program_id}/{job.id()}" if hasattr(job, "program_id") else str(job.id())

    def retrieve(self, job_id: str) -> Any:
        program, _, job = job_id.rpartition("/")
        return self._processor.engine().get_program(program).get_job(job) if program else None

    def state(self, job: Any) -> JobState:
        return _STATES.get(job.execution_status().name, "running")

    def collect(self, call: Call, job: Any) -> list[Answer]:
        return [to_answer(call[0], job.results())]
