"""What a run would send to the device, and what it would find on a typical pair."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from qspe.device.acquisition import Layers, calls_of, shared, together
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.experiments import GATES, Table
from qspe.experiments.base import Experiment
from qspe.experiments.display import Display
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.steps.job import Pace
from qspe.steps.selection import Selection
from qspe.store.layout import Store
from qspe.store.publication import current_rows
from qspe_core.batches import Batch
from qspe_core.cost import Work
from qspe_core.counts import total_shots
from qspe_core.designs.adaptive import AdaptiveDesign
from qspe_core.designs.base import Design
from qspe_core.designs.forecast import Forecast
from qspe_core.designs.leakage import LeakageDesign
from qspe_core.designs.phase_model import PhaseModelDesign
from qspe_core.pairs import Pair

#: With the peaks of this share of the pairs known, the search for them is cut short.
_KNOWN_PEAKS = 0.7


class Part(NamedTuple):
    """One experiment on the layers of one gate. `source` gives its precision."""

    name: str
    gate: str
    layers: Layers
    work: Work
    shots_per_pair: int
    source: Forecast | PhaseModelDesign | None


def paced(design: Design, pace: Pace, rows: Sequence[Row], pairs: Sequence[Pair]) -> Design:
    """Given the current `rows` of the table whose `pairs` it measures."""
    if isinstance(design, LeakageDesign):
        return replace(design, adaptive=not pace.written)
    if not isinstance(design, AdaptiveDesign):
        return design
    known = {row["pair"] for row in rows if row.get("frame_step") is not None}
    knows_peak = sum(str(pair) in known for pair in pairs) >= _KNOWN_PEAKS * len(pairs)
    return replace(
        design, most_rounds=pace.most_rounds, sparing=pace.sparing, knows_peak=knows_peak
    )


class Costing(NamedTuple):
    device: Device
    link: Link
    store: Store | None

    def sweep(self, selections: Sequence[Selection], config: Config, pace: Pace) -> list[Part]:
        found = []
        for each in (each for each in selections if each.pairs):
            found += (own := list(self.trains(each.table, each.pairs, config, pace)))
            for region in self.device.layers.regions(each.pairs) if each.table is GATES else ():
                spent = max(part.shots_per_pair for part in own if part.name == GATES.name)
                if design := self.device.after_gates(region, spent, (), config, pace.sparing):
                    found.append(self.in_step("phase_model", design, design.whole()))
        return found

    def trains(
        self,
        table: Table,
        pairs: Sequence[Pair],
        config: Config,
        pace: Pace,
        experiments: Sequence[Experiment] = (),
    ) -> Iterator[Part]:
        """One pair stands for each layer."""
        link, layers = self.link, self.device.layers.of(pairs, table)
        rows = current_rows(self.store)[table.name] if self.store else []
        for gate, group in self.device.layers.groups(layers, table, link.joins_layers):
            for name, design in table.designs(config.for_gate(gate), experiments).items():
                found = _forecast(table.experiments[name].display, paced(design, pace, rows, pairs))
                works: list[Work] = []
                for own in together(link, [layer[:1] for layer in group]):
                    for requests in found.rounds:
                        wanted = shared(link, own, False, {pair: requests for (pair,) in own})
                        works += map(link.meter.work_of, calls_of(link, own, wanted, design.gate))
                yield Part(name, gate, group, Work.total(works), total_shots(found.counts), found)

    def in_step(self, name: str, design: PhaseModelDesign, batches: Sequence[Batch]) -> Part:
        work = Work.total(map(self.link.meter.work_of, self.link.backend.pack(batches)))
        return Part(
            name, batches[0].gate, design.layers, work, work.shots // len(design.layers), design
        )


@lru_cache(32)
def _forecast(display: Display, design: Design) -> Forecast:
    return display.forecast(design)
