"""A Qiskit `BackendV2`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qspe.backends.base import Fault, QueuedBackend
from qspe.backends.identity import identity_of
from qspe.backends.qiskit.circuits import Program
from qspe.backends.qiskit.jobs import JobLimits
from qspe.backends.qiskit.lanes import Lane
from qspe.backends.qiskit.pulses import spelling_for
from qspe.backends.qiskit.runners import IbmRunner, Runner
from qspe.backends.qiskit.target import Processor
from qspe.extras import is_a
from qspe.schemas.device import DeviceSection
from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch
from qspe_core.circuits import Durations
from qspe_core.counts import Request
from qspe_core.designs.base import Design
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, BadResultError

_SMALL_CHIP = 12


class QiskitBackend(QueuedBackend):
    """A simulator gets one pair a circuit, since a layer's state grows exponentially."""

    virtual_z = True

    def __init__(self, backend: BackendV2, device: DeviceSection) -> None:
        self._backend, self._chip = backend, Processor(backend)
        self._lane = cache(lambda *on: Lane(self._chip, *on))
        self.couplers = self._chip.couplers
        # Whatever runs on Aer has its options.
        on_aer = all(hasattr(backend.options, key) for key in ("noise_model", "fusion_enable"))
        if on_aer:
            from qspe.backends.qiskit.aer import AerRunner

            self._runner: Runner = AerRunner(backend)
        else:
            is_ibms = is_a(backend, "qiskit_ibm_runtime", "IBMBackend")
            self._runner = (IbmRunner if is_ibms else Runner)(backend)
        basic = is_a(backend, "qiskit.providers.basic_provider", "BasicSimulator")
        self.simulated = on_aer or basic or "fake" in type(backend).__module__
        apart = self.simulated or device.is_simulated
        self._limits = JobLimits(_most_shots(backend), backend.max_circuits, apart)
        # Aer's noise has no neighbours. Another simulator's may, if it can hold the whole chip.
        self._all_apart = on_aer or basic or (apart and not 0 < self._chip.width <= _SMALL_CHIP)

    def follow(self, earlier: Mapping[str, str]) -> None:
        self.provenance = identity_of(self._backend, earlier)
        self._chip.names = self.provenance.get("qubits", "").split()
        self.couplers = self._chip.couplers

    def fault_of(self, pair: Pair, gate: str) -> Fault | None:
        chip = self._chip
        if absent := {pair.a, pair.b}.difference(chip.names or (pair.a, pair.b)):
            return Fault(f"{chip.name} has no {min(absent)} in its present calibration")
        try:
            qubits = chip.qubits(pair)
        except ValueError:  # `check_pair` refuses such a name.
            return None
        try:
            spelling_for(chip, qubits)
        except ValueError as error:
            return Fault(str(error))
        if (
            gate == WAIT
            or pair not in self.couplers
            or min(errors := chip.errors(qubits), default=1) < 1
        ):
            return None
        return Fault(f"{chip.name} marks its gate as faulty", can_run=bool(errors))

    def check(self, design: Design) -> None:
        exact = {m for s, _ in design([]) if s.kind != "short_wait" for m in s.circuit.moments}
        for nanos in sorted({m[0].arguments[0] for m in exact if m[0].name == "wait"}):
            self._chip.delay(nanos)

    def check_pair(self, pair: Pair, gate: str) -> None:
        self._lane(pair, gate)

    def durations_of(self, pair: Pair, gate: str) -> Durations | None:
        return self._lane(pair, gate).durations

    def connect(self, stream: int) -> None:
        self._runner.reseed(stream)

    def pack(self, requests: Mapping[Pair, Sequence[Request]], gate: str) -> Iterator[Batch]:
        return self._limits.pack(requests, gate)

    def pack_in_step(self, batches: Sequence[Batch]) -> Iterator[Batch]:
        return self._limits.pack_in_step(batches, self._all_apart)

    def wait_near(self, nanos: float) -> float:
        return self._chip.aligned(nanos)

    def programs(self, job: Batch) -> list[Program]:
        works = [[(self._lane(p, job.gate), s) for p, s in point.items()] for point in job.points]
        if job.in_step:
            return [p for work in works for p in Program.in_step(self._chip, work, self._all_apart)]
        return [Program.of(self._chip, work) for work in works]

    def submit(self, batch: Batch) -> Any:
        return self._runner.submit(self.programs(batch), batch.repetitions)

    def is_queued(self, job: Any) -> bool:
        status = job.status()  # IBM's is a string, and the others' an enum.
        return getattr(status, "name", status) == "QUEUED"

    def collect(self, batch: Batch, job: Any) -> Answer:
        apart = batch.in_step and self._all_apart
        circuits = [
            c for point in batch.points for c in ([[p] for p in point] if apart else [[*point]])
        ]
        widths = [sum(len(pair.names) for pair in pairs) for pairs in circuits]
        read, name = list(self._runner.bits(job, widths)), str(job.job_id())
        if [bits.shape[1] for bits, _ in read] != widths:
            raise BadResultError(f"job {name} did not give two bits for each pair of each circuit")
        outcomes: dict[Pair, list[list[int]]] = {pair: [] for pair in batch.settings}
        for pairs, (bits, weights) in zip(circuits, read, strict=True):
            columns = iter(bits.T.astype(int))
            for pair in pairs:
                seen = sum(next(columns) * worth for worth in (2, 1)[: len(pair.names)])
                outcomes[pair].append(np.bincount(seen, weights, minlength=4).astype(int).tolist())
        return Answer(outcomes, name)


def _most_shots(backend: BackendV2) -> int:
    """`BackendV2` has no such field, so providers put it in one of three places."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    stated = [getattr(each, "max_shots", None) for each in (backend, configuration)]
    if isinstance(bounds := backend.options.validator.get("shots"), tuple):
        stated.append(bounds[1])
    return int(min([MAX_SHOTS_PER_CALL, *filter(None, stated)]))
