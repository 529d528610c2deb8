"""The ways to send a job and to read its counts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qspe.backends.qiskit.circuits import REGISTER, Program, swept
from qspe_core.gates import Array


class Runner:
    """Through `backend.run`, which takes circuits whose angles are numbers."""

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self.reseed(0)

    def reseed(self, stream: int) -> None:
        """With the one seed in its options, a simulator would repeat its noise in every job."""
        seed = getattr(self._backend.options, "seed_simulator", None)
        self._random = None if seed is None else np.random.default_rng([seed, stream])

    def submit(self, programs: Sequence[Program], shots: int, **options: Any) -> Any:
        if self._random:
            options["seed_simulator"] = int(self._random.integers(2**31))
        return self._backend.run([each.circuit() for each in programs], shots=shots, **options)

    def bits(self, job: Any, widths: Sequence[int]) -> Iterator[tuple[Array, list[int] | None]]:
        """For each circuit: its readings [row, bit], and the shots of each row unless that is 1."""
        counts = job.result().get_counts()
        every = [counts] if isinstance(counts, Mapping) else counts
        for seen, width in zip(every, chain(widths, repeat(0)), strict=False):
            # A result without a header drops the leading zeros.
            keys = [
                (f"{int(k, 16):b}" if "x" in k else k).replace(" ", "").zfill(width) for k in seen
            ]
            text = np.frombuffer("".join(keys).encode(), np.uint8).reshape(len(seen), -1)
            yield text[:, ::-1] - ord("0"), list(seen.values())  # The last bit is first.


class IbmRunner(Runner):
    """Through IBM's Sampler, which takes parameters. It joins an open `Session` or `Batch`."""

    def __init__(self, backend: BackendV2) -> None:
        from qiskit_ibm_runtime import SamplerV2

        super().__init__(backend)
        self._sampler = SamplerV2(mode=backend)
        options = self._sampler.options
        options.twirling.enable_gates = options.twirling.enable_measure = False
        options.dynamical_decoupling.enable = False

    def submit(self, programs: Sequence[Program], shots: int, **options: Any) -> Any:
        return self._sampler.run(list(swept(programs)), shots=shots, **options)

    def bits(self, job: Any, widths: Sequence[int]) -> Iterator[tuple[Array, list[int] | None]]:
        for result in job.result():
            bits = result.data[REGISTER].to_bool_array(order="little")
            yield from ((each, None) for each in bits.reshape(-1, *bits.shape[-2:]))
