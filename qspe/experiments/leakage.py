"""The chance that a gate takes |11⟩ out of the qubits' levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import pi
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from qspe.experiments.base import Evidence, Experiment
from qspe.experiments.display import Display, Quantity
from qspe.schemas.expectations import Rule, under_limit
from qspe.schemas.fits import LeakageScan
from qspe.schemas.records import NOT_NEGATIVE, Flag, Record, Row, column, figure
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.fit.trust import Quality
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast
    from qspe_core.fit.leakage.estimation import LeakageFit

_LEAKAGE = (
    "The chance that one gate takes \\|11⟩ [out of the qubits' levels](experiments.md#leakage). "
    "Where no peak is found, the error covers what could be hiding"
)


@dataclass(frozen=True, kw_only=True)
class LeakageResult(Record):
    leakage: float = figure(
        _LEAKAGE, (0, 1), required_if="estimated", flag=Flag("leakage", "Leakage")
    )
    leakage_std: float = figure(_LEAKAGE, NOT_NEGATIVE)
    leaking_qubit: str | None = column(
        "The qubit that reaches level 2 most; null if no peak is found", None, since=2
    )

    @classmethod
    def of(cls, found: LeakageFit, qubits: Sequence[str]) -> Self:
        each = zip(found.channels, qubits, strict=True)
        peaks = [(channel.leakage.value, qubit) for channel, qubit in each if channel.found]
        value, std = found.total
        return cls(leakage=value, leakage_std=std, leaking_qubit=max(peaks)[1] if peaks else None)


class LeakageDisplay(Display):
    noun, failure = "leakage", ("no_leakage", "Its leakage was not measured.")
    headings: ClassVar[Mapping[str, str]] = {"leakage": "leakage"}
    mapped = tiles = (
        Quantity("leakage", "Leakage", "%", 100, "Of |11⟩ in one gate: its coherent part."),
    )

    def time_of(self, row: Row, name: str) -> datetime:
        return row["leakage_measured_at"] or row["measured_at"]

    def digits(self, name: str) -> str:
        return ".6f"

    def remarks(self, row: Row) -> list[str]:
        if row.get("leakage") is None:
            return []
        qubit = row["leaking_qubit"]
        found = f"It leaks into level 2 of {qubit}." if qubit else "No peak of leakage is found."
        return [found, *self.if_older(row, "leakage")]

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        return {"plots": list(map(_plot, details[LeakageScan.table]))}

    def forecast(self, design: Design) -> Forecast:
        from qspe_core.designs.forecast import forecast, typical_leak

        return forecast(design, typical_leak)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        from qspe_core.fit.leakage.estimation import estimate_leakage

        value, std = estimate_leakage(forecast.counts).total
        return f"±{std:.1e}, for a leakage of {value:.0e}", {"leakage_std": std}


class Leakage(Experiment):
    name, result, display = "leakage", LeakageResult, LeakageDisplay()

    def design(self, config: Config) -> Design | None:
        from qspe_core.designs.leakage import LeakageDesign

        own = config.leakage
        return LeakageDesign(config.device.gate, own.depth, own.shots_per_pair) if own else None

    def estimate(self, evidence: Evidence) -> LeakageResult:
        return LeakageResult.of(evidence.once(fit_leakage), (evidence.pair.a, evidence.pair.b))

    def rules(self, config: Config) -> list[Rule]:
        return [under_limit("leakage", "flag", "leakage", "The gate leaks {leakage:.2g} of |11⟩")]

    def figures(self, row: Row, config: Config) -> Row:
        return config.limits.of(row["pair"])


def fit_leakage(evidence: Evidence) -> LeakageFit:
    from qspe_core.fit.leakage.estimation import estimate_leakage

    found = estimate_leakage(evidence.counts["leakage"])
    evidence.details += map(LeakageScan.of, found.channels)
    Quality.of(found).check()
    return found


def _plot(scan: Row) -> Row:
    points = np.column_stack([scan["axes"], scan["dropped"], scan["dropped_std"]])
    curve = np.column_stack([np.linspace(-pi, pi, len(scan["fitted"])), scan["fitted"]])
    pair = Pair.settled(scan["pair"])
    qubit, partner = (pair.a, pair.b) if scan["qubit"] == "a" else (pair.b, pair.a)
    finding = "The peak is the leak." if scan["found"] else "No peak stands clear of the noise."
    return {
        "title": f"Leakage into level 2 of {qubit}, depth {scan['depth']}",
        "xLabel": f"angle between the π pulses on {qubit} (rad)",
        "yLabel": f"chance that {partner} reads 0",
        "layers": [{"shape": "line", "opacity": 0.7, "points": curve}, {"points": points}],
        "caption": f"Points are measured, and the line is the fit. {finding}",
    }
