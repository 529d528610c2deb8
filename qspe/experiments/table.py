"""A published table: which pairs it has, and whose measurements it shows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from qspe.experiments.base import Experiment
from qspe.experiments.display import Display
from qspe.schemas.records import Column, Record, Row, columns
from qspe.schemas.results import Name, Origin, Readout, Verdict
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config


@dataclass(frozen=True)
class Table:
    """The first of the `swept` experiments names it, and decides whether a pair has values.

    The others run right after it on each layer, and add their columns and flags. Those for `upkeep`
    have commands of their own. Given a row and its pair's latest measurements by experiment,
    `combined` fills in the columns that hang on several, such as those of the `further` records.

    `listed` gives the configuration's pairs, or None for all of the device's couplers.
    """

    swept: tuple[Experiment, ...]
    upkeep: tuple[Experiment, ...] = ()
    combined: Callable[[Row, Mapping[str, Row]], Row] = lambda row, latest: row
    further: tuple[type[Record], ...] = ()
    listed: Callable[[Config], list[str] | None] = lambda config: config.device.pairs
    on_couplers: bool = True

    @property
    def name(self) -> str:
        return self.swept[0].name

    @property
    def display(self) -> Display:
        return self.swept[0].display

    @property
    def displays(self) -> list[Display]:
        return [experiment.display for experiment in self.swept]

    @cached_property
    def experiments(self) -> dict[str, Experiment]:
        return {experiment.name: experiment for experiment in (*self.swept, *self.upkeep)}

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        results = (experiment.result for experiment in self.swept)
        return columns(Name, *results, Readout, Verdict, Origin, *self.further)

    @cached_property
    def own_columns(self) -> tuple[Column, ...]:
        """Those that its first experiment gives."""
        return columns(Name, self.swept[0].result, Readout, Verdict, Origin)

    def designs(self, config: Config, experiments: Sequence[Experiment] = ()) -> dict[str, Design]:
        """Of those that the configuration asks for; by default, among a sweep's."""
        return {e.name: own for e in experiments or self.swept if (own := e.design(config))}

    def pairs(self, config: Config, couplers: Sequence[Pair]) -> list[Pair]:
        names = self.listed(config)
        return sorted(couplers if names is None else map(Pair.settled, names))

    def measures(self, config: Config, pair: Pair) -> bool:
        """Whether a sweep would measure this pair, if the device has it."""
        names = self.listed(config)
        return (names is None or str(pair) in names) and not config.device.excludes(pair)

    def gate_of(self, config: Config, pair: Pair) -> str:
        return config.device.gate_of(pair) if self.on_couplers else config.device.gate

    def name_of(self, config: Config, pair: Pair) -> Name:
        return Name(
            pair=str(pair),
            qubit_a=pair.a,
            qubit_b=pair.b,
            gate=self.gate_of(config, pair),
            device=config.device.label,
            simulated=config.device.is_simulated,
        )
