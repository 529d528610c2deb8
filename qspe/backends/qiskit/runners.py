"""Sending a job and reading its counts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobError

from qspe.backends.qiskit.circuits import Program
from qspe_core.cost import Cost
from qspe_core.gates import Array


class Runner:
    """Through `backend.run`, which takes circuits whose angles are numbers, and these `options`."""

    #: Whether a job's circuits may differ in their shots.
    repeats_rows = False
    cost: Cost | None = None

    def __init__(self, backend: BackendV2, options: Mapping[str, Any]) -> None:
        self._backend, self._options = backend, options
        self.reseed(0)

    def reseed(self, stream: int) -> None:
        """With the one seed in its options, a simulator would repeat its noise in every job."""
        seed = getattr(self._backend.options, "seed_simulator", None)
        self._random = None if seed is None else np.random.default_rng([seed, stream])

    def submit(self, programs: Sequence[Program], shots: Sequence[int]) -> Any:
        return self._run(programs, shots[0])

    def _run(self, programs: Sequence[Program], shots: int, **options: Any) -> Any:
        if self._random:
            options["seed_simulator"] = int(self._random.integers(2**31))
        options = {**self._options, **options, "shots": shots}
        return self._backend.run([each.circuit() for each in programs], **options)

    def retrieve(self, job_id: str) -> Any:
        return getattr(self._backend, "retrieve_job", lambda _: None)(job_id)

    def seconds_left(self) -> float | None:
        return None

    def close(self) -> None:
        """After the run's last job."""

    def bits(
        self, job: Any, widths: Sequence[int], shots: Sequence[int]
    ) -> Iterator[tuple[Array, list[int] | None]]:
        """For each circuit: its readings [row, bit], and the shots of each row unless that is 1."""
        if not (result := job.result()).success and hasattr(job, "error_message"):
            raise JobError(f"job {job.job_id()} failed: {job.error_message()}")
        counts = result.get_counts()
        every = [counts] if isinstance(counts, Mapping) else counts
        for seen, width in zip(every, chain(widths, repeat(0)), strict=False):
            # A result without a header drops the leading zeros.
            keys = [
                (f"{int(k, 16):b}" if "x" in k else k).replace(" ", "").zfill(width) for k in seen
            ]
            text = np.frombuffer("".join(keys).encode(), np.uint8).reshape(len(seen), -1)
            yield text[:, ::-1] - ord("0"), list(seen.values())  # The last bit is first.
