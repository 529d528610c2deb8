"""What the commands and the report show of every likelihood fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from qspe.experiments.display import Change, Display, Quantity
from qspe.schemas.records import Row
from qspe_core.counts import Count
from qspe_core.fit.trust import LIMIT_STDS

if TYPE_CHECKING:
    from qspe_core.designs.forecast import Forecast

QUALITY_TILES = (
    Quantity("frame_step", "Step of the frames", "mrad", 1e3),
    Quantity("survival", "Linear signal that survives", "%", 100),
    Quantity("circuit_error", "Scatter beyond shot noise", "%", 100),
)


def upper_limit(row: Row) -> float | None:
    """What θ is under, if no swap was seen."""
    return row["theta"] + LIMIT_STDS * row["theta_std"] if row.get("theta_is_limit") else None


def forecast_stds(forecast: Forecast) -> dict[str, float]:
    return {f"{angle}_std": std for angle, std in forecast.std._asdict().items()}


class TrainDisplay(Display):
    def value(self, row: Row, name: str) -> str:
        if name == "theta" and (most := upper_limit(row)):
            return f"< {most:.2g}"
        return super().value(row, name)

    def shown(self, row: Row, changes: Mapping[str, Change]) -> Row:
        """The page prints these in place of a value and its error."""
        most = upper_limit(row)
        return {"theta_under": most, "theta_offset_under": most} if most else {}

    def _evidence(self, counts: Sequence[Count], stored: Sequence[Row], gate: str) -> Row:
        from qspe.experiments.trains.plots import evidence

        return {"evidence": evidence(counts, gate, next(iter(stored), None)) or None}
