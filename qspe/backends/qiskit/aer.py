"""Aer, and the fakes that run on it, for a whole chip.

Aer converts all of a noise model for every job, and makes a new channel for every delay. For a
Heron chip that takes over ten seconds a job. Each channel is converted once here, and a job gets
those of its own qubits. A noise model has no public way to list them.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cache, cached_property
from typing import Any

from qiskit.circuit import Delay, QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import Kraus
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error

from qspe.backends.qiskit.circuits import Program
from qspe.backends.qiskit.runners import Runner
from qspe.backends.qiskit.target import Step


class AerRunner(Runner):
    def __init__(self, backend: BackendV2, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        self._channel, self._idling = cache(self._converted), cache(self._relaxation)

    def submit(self, programs: Sequence[Program], shots: Sequence[int]) -> Any:
        if not self._noise:
            return self._run(programs, shots[0])
        used = {qubit for program in programs for qubit in program.measured}
        own = copy(self._noise)
        own._custom_noise_passes = []
        own._local_quantum_errors = {
            name: {on: self._channel(name, on) for on in errors if used.issuperset(on)}
            for name, errors in self._noise._local_quantum_errors.items()
        }

        def noisy(step: Step) -> Step:
            if not isinstance(step.what, Delay) or not self._noise._custom_noise_passes:
                return step
            delay, error = self._idling(step.what.duration, step.what.unit, step.qubits)
            own._local_quantum_errors.setdefault(delay.label, {})[step.qubits] = error
            return Step(delay, step.qubits)

        labelled = [each._replace(steps=list(map(noisy, each.steps))) for each in programs]
        return self._run(labelled, shots[0], noise_model=own)

    @cached_property
    def _noise(self) -> NoiseModel:
        if not isinstance(self._backend, AerBackend):  # A fake makes its model for its first job.
            self._backend.run(QuantumCircuit(1), shots=1, noise_model=None).result()
        return self._backend.options.noise_model

    def _converted(self, name: str, qubits: tuple[int, ...]) -> Any:
        error = self._noise._local_quantum_errors[name][qubits]
        return QuantumError(Kraus(error.to_quantumchannel()))

    def _relaxation(self, length: float, unit: str, qubits: tuple[int, ...]) -> tuple[Delay, Any]:
        """A delay whose label names its length, and the error that the model gives it."""
        (relaxing,), (qubit,) = self._noise._custom_noise_passes, qubits
        t1, seconds = relaxing._t1s[qubit], length * (self._backend.dt if unit == "dt" else 1e-9)
        # Some stated T₂ are over 2T₁. Aer caps them for gates, but a fake's delay fails.
        t2 = min(relaxing._t2s[qubit], 2 * t1)
        error = thermal_relaxation_error(t1, t2, seconds, relaxing._p1s[qubit])
        (delay := Delay(length, unit)).label = f"delay of {length} {unit}"
        return delay, QuantumError(Kraus(error.to_quantumchannel()))
