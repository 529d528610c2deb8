"""An experiment: its design, its fit, its result's type and its rules."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.display import Display
from qspe.experiments.extension import Extension
from qspe.redaction import describe
from qspe.schemas.expectations import Rule
from qspe.schemas.records import Column, Record, Row, columns
from qspe.schemas.results import Attempt, Confusion, Detail, Name, Origin, Problem, Readout, Verdict
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair
from qspe_core.readout import confusion_matrix, mix_up, readout_errors

if TYPE_CHECKING:
    from qspe.schemas.config import Config

_STATES = ("00", "01", "10", "11")


class Experiment(Display, ABC):
    """`name` is that of its table, and of its section in the configuration if it has one.

    Its design and its estimate get the configuration `for_gate` of the pair.
    """

    name: ClassVar[str]
    result: ClassVar[type[Record]]
    #: The kinds of `Detail` that its estimate keeps.
    details: ClassVar[tuple[type[Detail], ...]] = ()
    #: The records that its rows hold beside those of every experiment.
    further: ClassVar[tuple[type[Record], ...]] = ()
    #: Those whose counts are among its own, and whose columns are in its `result`.
    extensions: ClassVar[tuple[Extension, ...]] = ()
    #: Whether its pairs need a coupler, and whether too many failures among them reject the run.
    on_couplers: ClassVar[bool] = True
    decides_run: ClassVar[bool] = False

    @abstractmethod
    def design(self, config: Config) -> Design: ...

    @abstractmethod
    def estimate(
        self, pair: Pair, counts: Sequence[Count], config: Config, details: list[Detail]
    ) -> Record:
        """Its `result`. What it adds to `details` is stored, even if it then raises."""

    def listed(self, config: Config) -> list[str] | None:
        """The pairs that the configuration gives it; None for all of the device's couplers."""
        return config.device.pairs

    def cautions(self, config: Config, pairs: Sequence[Pair]) -> list[str]:
        """What the user should hear before these pairs are measured."""
        return []

    def rules(self, config: Config) -> list[Rule]:
        """Those beyond its columns' own, with the most telling reasons first."""
        return []

    def figures(self, row: Row, config: Config) -> Row:
        """Further columns that its rules read, such as the pair's own limits."""
        return {}

    def compared(self, result: Record, past: Sequence[Row], config: Config) -> Record:
        """The result, with what it says beside the pair's earlier rows, which come oldest first."""
        return result

    def ages(self, origin: Origin, config: Config) -> list[Record]:
        """Its `further` records, of a row that is measured whole."""
        return []

    @property
    def table(self) -> str:
        """The one whose rows it changes."""
        return self.name

    @property
    def columns(self) -> tuple[Column, ...]:
        return columns(Name, self.result, Readout, Verdict, Origin, *self.further)

    def stages(self, config: Config, in_one_round: bool = False) -> dict[str, Design]:
        """By name: its own design, and those of the extensions that the configuration asks for."""
        further = [(each.name, each.design(config, in_one_round)) for each in self.extensions]
        return {name: own for name, own in [(self.name, self.design(config)), *further] if own}

    def pairs(self, config: Config, couplers: Sequence[Pair]) -> list[Pair]:
        names = self.listed(config)
        return sorted(couplers if names is None else map(Pair.settled, names))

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

    def measures(self, config: Config, pair: Pair) -> bool:
        """Whether a sweep would measure this pair, if the device has it."""
        names = self.listed(config)
        return (names is None or str(pair) in names) and not config.device.excludes(pair)

    def examine(self, attempt: Attempt, config: Config) -> tuple[Attempt, Exception | None]:
        """The attempt with its readout and its result; or else with a problem, and its cause."""
        if attempt.problem:
            return attempt, None
        readout, details = _readout(attempt.counts)
        attempt = replace(attempt, readout=readout, details=details)
        config = config.for_gate(self.gate_of(config, attempt.pair))
        try:
            result = self.estimate(attempt.pair, attempt.counts, config, details)
        except Exception as error:  # It costs this pair alone.
            return replace(attempt, problem=no_estimate(error)), error
        cuts: Row = {
            each.problem: f"Its {each.name} was not measured. {attempt.cut_short[each.name]}"
            for each in self.extensions
            if each.name in attempt.cut_short
        }
        return replace(attempt, result=replace(result, **cuts)), None


def no_estimate(error: Exception) -> Problem:
    """A plain `ValueError` speaks for itself."""
    return Problem(
        no_estimate=f"No estimate: {error if type(error) is ValueError else describe(error)}."
    )


def _readout(counts: Sequence[Count]) -> tuple[Readout | None, list[Detail]]:
    if not any(count.setting.kind == "readout" for count in counts):
        return None, []
    confusion = confusion_matrix(counts)
    finding = mix_up(confusion)
    # Once the readings are put back in their places, nothing may be wrong with the readout.
    a, b = readout_errors(confusion[:, confusion.argmax(axis=1)] if finding else confusion)
    return Readout(readout_error_a=a, readout_error_b=b, mix_up=finding), [
        Confusion(prepared=state, p00=p00, p01=p01, p10=p10, p11=p11)
        for state, (p00, p01, p10, p11) in zip(_STATES, confusion.tolist(), strict=True)
    ]
