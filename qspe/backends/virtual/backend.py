"""The virtual chip as a back end."""

from collections import Counter

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import configured_chip
from qspe.schemas.config import Config
from qspe_core.counts import Durations
from qspe_core.pairs import Pair


class VirtualBackend(CirqBackend):
    def __init__(self, config: Config, seed: int) -> None:
        self._chip, self._seed = configured_chip(config, seed), seed
        self.couplers = sorted(self._chip.couplers)
        self.durations = Durations(self._chip.gate_ns, self._chip.pulse_ns)
        self._shots = Counter[Pair]()
        super().__init__(self.sampler(0))

    def sampler(self, stream: int) -> VirtualSampler:
        return VirtualSampler(self._chip, [self._seed, 2, stream], self._shots)

    def connect(self, stream: int) -> None:
        self._sampler = self.sampler(stream)
