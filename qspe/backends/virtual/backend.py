"""The virtual chip as a back end."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.knobs import VirtualPulses
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import configured_chip
from qspe.backends.virtual.zs import VirtualZs
from qspe.schemas.config import Config
from qspe_core.batches import Batch, Call
from qspe_core.circuits import Durations
from qspe_core.cost import Cost
from qspe_core.pairs import Pair


class VirtualBackend(CirqBackend):
    """Its shots count as those of a usual chip. Given a cost for a call, it takes whole rounds."""

    cost = Cost(call=0.0, circuit=0.0, shot=250e-6)

    def __init__(self, config: Config, seed: int, store: Path | None = None) -> None:
        self._chip, self._seed = configured_chip(config, seed), seed
        self.couplers = sorted(self._chip.couplers)
        self.durations = Durations(self._chip.gate_ns, self._chip.pulse_ns)
        self.joins = bool(config.device.call_seconds)
        self._shots = Counter[Pair]()
        self.adder = self._zs = VirtualZs(store, lambda: self._changed(self._chip))
        self._virtual = self.sampler(0)
        super().__init__(self._virtual)
        if config.simulation.pulse_errors is not None:
            self.driver = VirtualPulses(self._chip, config.simulation, store, self._changed)

    def sampler(self, stream: int) -> VirtualSampler:
        return VirtualSampler(self._zs.on(self._chip), [self._seed, 2, stream], self._shots)

    def pack(self, batches: Iterable[Batch]) -> Iterable[Call]:
        calls = list(super().pack(batches))
        return [[batch for (batch,) in calls]] if self.joins and calls else calls

    def connect(self, stream: int) -> None:
        self._sampler = self._virtual = self.sampler(stream)

    def _changed(self, chip: Chip) -> None:
        self._chip, self._virtual.chip = chip, self._zs.on(chip)
