"""IBM's cloud, through its Sampler, which takes parameters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from math import ceil, gcd
from typing import Any

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit.providers import BackendV2
from qiskit_ibm_runtime.utils.default_session import get_cm_session

from qspe.backends.qiskit.circuits import REGISTER, Program, swept
from qspe.backends.qiskit.runners import Runner
from qspe_core.cost import Cost
from qspe_core.gates import Array

#: From IBM's guide to estimating a job's run time.
_JOB_SECONDS, _USUAL_REP_DELAY, _READOUT_SECONDS = 2.0, 250e-6, 2e-6
#: A job is ended, and billed, if it takes so many times its estimate, and so many seconds more.
_LEEWAY, _SPARE_SECONDS = 2, 20


class IbmRunner(Runner):
    """Jobs go into the user's open `Session` or `Batch`, or else into a `Batch` of the run's."""

    repeats_rows = True

    def __init__(self, backend: BackendV2, options: Mapping[str, Any], shot: float) -> None:
        """A `shot` takes so many seconds by the configuration, or 0."""
        super().__init__(backend, options)
        self._batch: Any = None
        delay = options.get("execution", {}).get("rep_delay")
        delay = delay or getattr(backend, "default_rep_delay", None) or _USUAL_REP_DELAY
        self.cost = Cost(_JOB_SECONDS, 0.0, shot or delay + _READOUT_SECONDS)

    def submit(self, programs: Sequence[Program], shots: Sequence[int]) -> Any:
        """A job has one number of shots, so a circuit with more gets several rows."""
        burst, pubs, done = gcd(*shots), list[Any](), 0
        for circuit, rows in swept(programs):
            times = np.array(shots[done : (done := done + len(np.atleast_2d(rows)))]) // burst
            if circuit.num_parameters:
                pubs.append((circuit, np.repeat(rows, times, axis=0)))
            else:
                pubs += [(circuit, rows)] * int(times[0])
        assert self.cost
        seconds = ceil(_LEEWAY * (_JOB_SECONDS + sum(shots) * self.cost.shot) + _SPARE_SECONDS)
        try:
            return self._sampler(seconds).run(pubs, shots=burst)
        except Exception:
            self.close()  # It may have run out of time, so another try gets a new one.
            raise

    def bits(
        self, job: Any, widths: Sequence[int], shots: Sequence[int]
    ) -> Iterator[tuple[Array, list[int] | None]]:
        arrays = (each.data[REGISTER].to_bool_array(order="little") for each in job.result())
        rows, burst = (
            (x for bits in arrays for x in bits.reshape(-1, *bits.shape[-2:])),
            gcd(*shots),
        )
        for own in shots:
            if parts := [x for _, x in zip(range(own // burst), rows, strict=False)]:
                yield np.concatenate(parts), None

    def retrieve(self, job_id: str) -> Any:
        return self._backend.service.job(job_id)

    def seconds_left(self) -> float | None:
        with suppress(Exception):  # Not every plan has a quota, or may ask for it.
            return float(self._backend.service.usage()["usage_remaining_seconds"])
        return None

    def close(self) -> None:
        batch, self._batch = self._batch, None
        with suppress(Exception):  # It ends by itself.
            batch.close()

    def _sampler(self, seconds: int) -> Any:
        """Made for each job, since `device.acquire` may open a Session."""
        if (session := get_cm_session()) and session.backend() != self._backend.name:
            raise ValueError(
                f"the open Session is on {session.backend()}, not {self._backend.name}"
            )
        if not (session or self._batch):
            with suppress(Exception):  # Then each job queues by itself.
                self._batch = runtime.Batch(self._backend)
        sampler = runtime.SamplerV2(mode=session or self._batch or self._backend)
        options = sampler.options
        options.update(**{"max_execution_time": seconds, **self._options})
        options.twirling.enable_gates = options.twirling.enable_measure = False
        options.dynamical_decoupling.enable = False
        return sampler
