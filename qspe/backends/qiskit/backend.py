"""A Qiskit `BackendV2`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qspe.backends.base import CannotRun, Fault, JobState, QueuedBackend
from qspe.backends.identity import identity_of
from qspe.backends.qiskit.circuits import Program
from qspe.backends.qiskit.jobs import JobLimits
from qspe.backends.qiskit.lanes import Lane
from qspe.backends.qiskit.pulses import spelling_for
from qspe.backends.qiskit.runners import Runner
from qspe.backends.qiskit.target import Processor
from qspe.errors import UsageError
from qspe.extras import is_a
from qspe.schemas.device import DeviceSection
from qspe_core.batches import MAX_SHOTS_PER_CALL, Batch, Call
from qspe_core.circuits import Durations
from qspe_core.designs.base import Design
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, BadResultError

_SMALL_CHIP = 12
_STATES: dict[str, JobState] = {
    **dict.fromkeys(("INITIALIZING", "QUEUED", "VALIDATING"), "waiting"),
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}


class QiskitBackend(QueuedBackend):
    """A simulator gets one pair a circuit, since a layer's state grows exponentially."""

    virtual_z = joins = True

    def __init__(self, backend: BackendV2, device: DeviceSection) -> None:
        _refuse_recompiling(backend)
        self._backend, self._chip = backend, Processor(backend)
        self._lane = cache(lambda *on: Lane(self._chip, *on))
        self.couplers, options = self._chip.couplers, dict(device.run_options)
        self._is_ibms = is_a(backend, "qiskit_ibm_runtime", "IBMBackend")
        is_iqms = is_a(backend, "iqm.qiskit_iqm", "IQMBackend")
        # Whatever runs on Aer has its options.
        on_aer = all(hasattr(backend.options, key) for key in ("noise_model", "fusion_enable"))
        if on_aer:
            from qspe.backends.qiskit.aer import AerRunner

            self._runner: Runner = AerRunner(backend, options)
        elif self._is_ibms:
            from qspe.backends.qiskit.ibm import IbmRunner

            self._runner = IbmRunner(backend, options, (device.shot_us or 0) * 1e-6)
        else:  # IQM's `run` does not read the options that were set on its back end.
            self._runner = Runner(backend, dict(backend.options if is_iqms else {}) | options)
        basic = is_a(backend, "qiskit.providers.basic_provider", "BasicSimulator")
        self.simulated = on_aer or basic or "fake" in type(backend).__module__
        self.is_paid = (self._is_ibms or is_iqms) and not self.simulated
        self.cost, self.needs_bursts = self._runner.cost, self._runner.repeats_rows
        apart = self.simulated or device.is_simulated
        # Aer's noise has no neighbours. Another simulator's may, if it can hold the whole chip.
        self._all_apart = on_aer or basic or (apart and not 0 < self._chip.width <= _SMALL_CHIP)
        self._limits = JobLimits(
            _most_shots(backend),
            backend.max_circuits,
            not self.needs_bursts,
            apart,
            self._all_apart,
        )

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

    def disconnect(self) -> None:
        self._runner.close()

    def seconds_left(self) -> float | None:
        return self._runner.seconds_left()

    def pack(self, batches: Iterable[Batch]) -> Iterator[Call]:
        return self._limits.pack(batches)

    def wait_near(self, nanos: float) -> float:
        return self._chip.aligned(nanos)

    def programs(self, job: Batch) -> list[Program]:
        works = [[(self._lane(p, job.gate), s) for p, s in point.items()] for point in job.points]
        if job.in_step:
            return [p for work in works for p in Program.in_step(self._chip, work, self._all_apart)]
        return [Program.of(self._chip, work) for work in works]

    def submit(self, call: Call) -> Any:
        try:
            each = [(own, batch.repetitions) for batch in call for own in self.programs(batch)]
        except ValueError as error:
            raise CannotRun(str(error)) from None
        return self._runner.submit(*zip(*each, strict=True))

    def id_of(self, job: Any) -> str:
        return str(job.job_id())

    def retrieve(self, job_id: str) -> Any:
        return self._runner.retrieve(job_id)

    def state(self, job: Any) -> JobState:
        status = job.status()  # IBM's is a string, and the others' an enum.
        found = _STATES.get(getattr(status, "name", status), "running")
        # IBM's RUNNING includes the wait for the chip. It ends a job that takes too long itself.
        return "waiting" if found == "running" and self._is_ibms else found

    def collect(self, call: Call, job: Any) -> list[Answer]:
        circuits = [
            (place, pairs)
            for place, batch in enumerate(call)
            for point in batch.points
            for pairs in ([[p] for p in point] if batch.in_step and self._all_apart else [[*point]])
        ]
        widths = [sum(len(pair.names) for pair in pairs) for _, pairs in circuits]
        shots = [call[place].repetitions for place, _ in circuits]
        read, name = list(self._runner.bits(job, widths, shots)), self.id_of(job)
        if [bits.shape[1] for bits, _ in read] != widths:
            raise BadResultError(f"job {name} did not give two bits for each pair of each circuit")
        outcomes = [defaultdict[Pair, list[list[int]]](list) for _ in call]
        for (place, pairs), (bits, weights) in zip(circuits, read, strict=True):
            columns = iter(bits.T.astype(int))
            for pair in pairs:
                seen = sum(next(columns) * worth for worth in (2, 1)[: len(pair.names)])
                tally = np.bincount(seen, weights, minlength=4).astype(int)
                outcomes[place][pair].append(tally.tolist())
        return [Answer(own, name) for own in outcomes]


def _refuse_recompiling(backend: BackendV2) -> None:
    if any("braket" in kind.__module__ for kind in type(backend).__mro__):
        raise UsageError(
            f"{backend.name} runs through Braket, which would compile the circuits anew and merge "
            "their pulses. Connect through the maker's own provider"
        )
    if getattr(backend, "has_resonators", bool)():
        raise UsageError(
            f"{backend.name} is a star chip. The CZs that it lists between qubits do not exist: "
            "each is two moves and a CZ with a resonator, which qspe cannot measure"
        )


def _most_shots(backend: BackendV2) -> int:
    """`BackendV2` has no such field, so providers put it in one of three places."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    stated = [getattr(each, "max_shots", None) for each in (backend, configuration)]
    if isinstance(bounds := backend.options.validator.get("shots"), tuple):
        stated.append(bounds[1])
    return int(min([MAX_SHOTS_PER_CALL, *filter(None, stated)]))
