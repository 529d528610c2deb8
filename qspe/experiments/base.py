"""An experiment: its circuits, its fit, its result's type and its rules."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from qspe.experiments.display import Display
from qspe.schemas.expectations import Rule
from qspe.schemas.qubits import NeighbourFigures
from qspe.schemas.records import Record, Row
from qspe.schemas.results import Detail
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.fit.gate.result import Fit
    from qspe_core.fit.phase_model.estimation import Cycle
    from qspe_core.fit.phase_model.own_trains import Context

T = TypeVar("T")


@dataclass
class Evidence:
    """What a run has on one pair. `counts` and the `results` so far are by experiment.

    `config` is as the pair sees it, `past` has its published rows, oldest first, and `fits` are the
    design's. What is added to `details` is stored, even if the estimate then raises.
    """

    pair: Pair
    config: Config
    counts: Mapping[str, Sequence[Count]]
    past: Sequence[Row] = ()
    fits: Sequence[Fit] = ()
    results: dict[str, Record] = field(default_factory=dict)
    details: list[Detail] = field(default_factory=list)
    _fitted: dict[Callable, Any] = field(default_factory=dict)

    def once(self, fit: Callable[[Evidence], T]) -> T:
        """For a fit that two experiments need. If it raises, it does so for both."""
        if fit not in self._fitted:
            try:
                self._fitted[fit] = fit(self)
            except Exception as error:
                self._fitted[fit] = error
        if isinstance(found := self._fitted[fit], Exception):
            raise found
        return found


class Placing(NamedTuple):
    """A pair's part of the phase model. The phases of its `unsound` qubits fit no such model."""

    cycle: Cycle | None
    context: Context
    gate_ns: float
    neighbours: list[NeighbourFigures]
    unsound: list[str]


class Experiment(ABC):
    """Each run of it gives each pair a measurement, with the columns of its `result`."""

    name: ClassVar[str]
    result: ClassVar[type[Record]]
    display: ClassVar[Display]

    @abstractmethod
    def design(self, config: Config) -> Design | None:
        """None if the configuration, which is that `for_gate` of the pairs, does not ask for it."""

    @abstractmethod
    def estimate(self, evidence: Evidence) -> Record:
        """If it raises, the pair fails, and a `ValueError`'s words are the reason."""

    def placed(self, result: Any, placing: Placing, evidence: Evidence) -> Record:
        """Its result for the pair on its own, averaged over the neighbours' states."""
        return result

    def rules(self, config: Config) -> list[Rule]:
        """Those beyond its columns' own, with the most telling reasons first."""
        return []

    def figures(self, row: Row, config: Config) -> Row:
        """Further columns that its rules read."""
        return {}

    def cautions(self, config: Config, pairs: Sequence[Pair]) -> list[str]:
        """What the user should hear before these pairs are measured."""
        return []
