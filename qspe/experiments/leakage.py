"""The chance that a gate takes |11⟩ out of the qubits' levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

from qspe.experiments.display import Quantity
from qspe.experiments.extension import Extension, figure
from qspe.experiments.trains import NOT_NEGATIVE
from qspe.plots.leakage import leakage_plots
from qspe.schemas.expectations import Rule, under_limit
from qspe.schemas.fits import LeakageScan
from qspe.schemas.records import Flag, Record, Row, column
from qspe.schemas.results import Detail
from qspe_core.counts import Count
from qspe_core.designs.base import Design

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast
    from qspe_core.fit.leakage import Leakage

_LEAKAGE = (
    "The chance that one gate takes \\|11⟩ [out of the qubits' levels](leakage.md). Where no peak "
    "is found, the error covers what could be hiding"
)


@dataclass(frozen=True, kw_only=True)
class LeakageResult(Record):
    leakage: float = figure(_LEAKAGE, (0, 1), flag=Flag("leakage", "Leakage"))
    leakage_std: float = figure(_LEAKAGE, NOT_NEGATIVE)
    leaking_qubit: str | None = column(
        "The qubit that reaches level 2 most; null if no peak is found", None, since=2
    )
    no_leakage: str | None = column("Why it has none of those", None, stored=False)

    @classmethod
    def of_leakage(cls, found: Leakage, qubits: Sequence[str]) -> Self:
        each = zip(found.channels, qubits, strict=True)
        peaks = [(channel.leakage.value, qubit) for channel, qubit in each if channel.found]
        value, std = found.total
        return cls(leakage=value, leakage_std=std, leaking_qubit=max(peaks)[1] if peaks else None)


class LeakageExtension(Extension):
    name, noun = "leakage", "leakage"
    headings: ClassVar[Mapping[str, str]] = {"leakage": "leakage"}
    mapped = tiles = (
        Quantity("leakage", "Leakage", "%", 100, "Of |11⟩ in one gate: its coherent part."),
    )

    def design(self, config: Config, in_one_round: bool = False) -> Design | None:
        from qspe_core.designs.leakage import LeakageDesign

        own, gate = config.leakage, config.device.gate
        return LeakageDesign(gate, own.depth, own.shots_per_pair, not in_one_round) if own else None

    def estimate(self, counts: Sequence[Count], config: Config, kept: list[Detail]) -> Leakage:
        from qspe_core.fit.leakage import estimate_leakage

        found = estimate_leakage(counts)
        kept += map(LeakageScan.of, found.channels)
        found.check()
        return found

    def rules(self, config: Config) -> list[Rule]:
        finding = "The gate leaks {leakage:.2g} of |11⟩"
        return [*super().rules(config), under_limit("leakage", "flag", "leakage", finding)]

    def digits(self, name: str) -> str:
        return ".6f"

    def remarks(self, row: Row) -> list[str]:
        if row.get("leakage") is None:
            return []
        qubit = row["leaking_qubit"]
        return [f"It leaks into level 2 of {qubit}." if qubit else "No peak of leakage is found."]

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        return {"plots": leakage_plots(details[LeakageScan.table])}

    def forecast(self, design: Design) -> Forecast:
        from qspe_core.designs.forecast import forecast, typical_leak

        return forecast(design, typical_leak)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        from qspe_core.fit.leakage import estimate_leakage

        value, std = estimate_leakage(forecast.counts).total
        return f"±{std:.1e}, for a leakage of {value:.0e}", {"leakage_std": std}
