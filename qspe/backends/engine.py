"""A processor of Google's Quantum Engine."""

from typing import Any

import cirq_google
from cirq_google.engine.processor_config import Run

from qspe.backends.base import CirqBackend
from qspe.errors import UsageError
from qspe.schemas.device import Engine
from qspe_core.circuits import NATIVE_GATES
from qspe_core.pairs import Pair


class EngineBackend(CirqBackend):
    #: An operation takes under 100 bytes, and a program may have 10 MB.
    max_operations = 80_000
    queues = True

    def __init__(self, engine: Engine, gate: str) -> None:
        processor: Any = cirq_google.Engine(project_id=engine.project).get_processor(
            engine.processor
        )
        revision = Run(engine.run_name) if engine.run_name else None
        if engine.device_config:
            configuration = processor.get_config(revision, engine.device_config)
            if configuration is None:
                raise UsageError(f"{engine.processor} has no configuration {engine.device_config}")
            device = configuration.effective_device
            of_run = {"device_config_revision": revision} if revision else {}
            sampler = processor.get_sampler(device_config_name=engine.device_config, **of_run)
        else:
            device, sampler = processor.get_device(), processor.get_sampler()
        if NATIVE_GATES[gate] not in device.metadata.gateset:
            raise UsageError(f"device.gate: {engine.processor} has no {gate} gate")
        super().__init__(sampler)
        self.couplers = sorted(Pair.of(*qubits) for qubits in device.metadata.qubit_pairs)
