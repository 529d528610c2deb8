"""Which of a device's pairs run together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import ceil

from qspe.backends.base import Backend
from qspe.device.acquisition import Layers
from qspe.experiments import GATES, Table
from qspe.schemas.config import Config
from qspe.usage import Usage
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair

#: A square grid's layers. With more, each pair's counts would span more time for no gain.
_AT_ONCE = 4


@dataclass(frozen=True)
class Layering:
    _config: Config
    _backend: Backend
    _couplers: Sequence[Pair]
    _usage: Usage | None

    def of(self, pairs: Sequence[Pair], table: Table) -> list[list[Pair]]:
        """Which of these pairs run together. They have one gate, and so the same circuits."""
        by_gate = defaultdict(list)
        for pair in pairs:
            own = replace(pair, named=self._config.device.named)
            by_gate[table.gate_of(self._config, pair)].append(own)
        return [layer for some in by_gate.values() for layer in self._layers(some, table)]

    def whole(self, pairs: Sequence[Pair]) -> list[list[Pair]]:
        """The same, but that a pair is in each of the user's layers that has it."""
        layers = self.of(pairs, GATES)
        if not self._usage:
            return layers
        own = self._usage.whole_layers([pair for layer in layers for pair in layer])
        return [part for layer in own for part in self._apart(layer)]

    def _apart(self, layer: Sequence[Pair]) -> list[list[Pair]]:
        """A layer in as many parts as its gates, their channels and the configuration need."""
        device, occupied = self._config.device, {p: self._backend.occupied_by(p) for p in layer}
        if not device.parallel:
            return [[pair] for pair in layer]
        alike = (list(own) for _, own in groupby(sorted(layer, key=device.gate_of), device.gate_of))
        if not any(occupied.values()):
            return list(alike)
        return [part for own in alike for part in colour_layers(own, occupied=occupied)]

    def _layers(self, pairs: Sequence[Pair], table: Table) -> list[list[Pair]]:
        device = self._config.device
        if not device.parallel:
            return [[pair] for pair in pairs]
        occupied = {p: self._backend.occupied_by(p) for p in pairs if table.on_couplers}
        if self._usage and table.on_couplers:
            layers = self._usage.layers_of(pairs)
        elif device.layers and table.on_couplers:
            layers = [
                sorted(p for p in pairs if str(p) in names) for names in map(set, device.layers)
            ]
        else:
            couplers = self._backend.couplers or self._couplers
            layers = colour_layers(pairs, device.min_distance, couplers, occupied)
        if table.on_couplers:
            layers = [part for layer in layers for part in self._apart(layer)]
        operations = 4 * self._config.deepest + 10  # A pair's, at most.
        most = max(1, int(min(self._backend.max_operations / operations, len(pairs))))
        return [layer[i : i + most] for layer in layers for i in range(0, len(layer), most)]

    def groups(self, layers: Layers, table: Table, joined: bool) -> Iterator[tuple[str, Layers]]:
        """The layers that share the device's time, and their gate. Groups are of even size."""
        config = self._config
        # At a deadline, one whole layer is worth more than several that have just begun.
        usual = 1 if config.schedule.max_duration else len(layers) if joined else _AT_ONCE
        for gate, same in groupby(layers, lambda layer: table.gate_of(config, layer[0])):
            left = list(same)
            for groups in range(ceil(len(left) / (config.device.layers_at_once or usual)), 0, -1):
                size = ceil(len(left) / groups)
                yield gate, left[:size]
                left = left[size:]

    def regions(self, pairs: Sequence[Pair]) -> list[Sequence[Pair]]:
        """The pairs that share a phase model. Without `parallel`, no other qubit is driven."""
        return [pairs] * bool(pairs) if self._config.device.parallel else [[p] for p in pairs]
