"""What the experiments share whose counts the likelihood fits: trains of a gate, or of a wait."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, pi, sqrt
from sys import float_info
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.base import Experiment
from qspe.experiments.display import Change, Quantity
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.fits import StoredFit
from qspe.schemas.records import Record, Row, column, columns
from qspe.schemas.results import Detail
from qspe_core.counts import Count
from qspe_core.fit.limits import LEAST_CONTRAST, LIMIT_STDS, MOST_CIRCUIT_ERROR, MOST_DISAGREEMENT
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core import Coupling, Estimate
    from qspe_core.designs.forecast import Forecast
    from qspe_core.designs.hints import Hints
    from qspe_core.fit.result import Fit, Priors

FINITE, NOT_NEGATIVE = (-float_info.max, float_info.max), (0, float_info.max)
QUALITY_TILES = (
    Quantity("frame_step", "Step of the frames", "mrad", 1e3),
    Quantity("survival", "Linear signal that survives", "%", 100),
    Quantity("circuit_error", "Scatter beyond shot noise", "%", 100),
)
#: With few circuits, chance alone can take χ² past the limit; so many of its deviations cannot.
_CHI2_STDS = 5
#: A climb's last step is not checked, and can take the χ² of noiseless counts just below 0.
_LAST_STEP = 0.1
#: A survival with a larger error is mostly its prior.
_SHOWN = 0.1
_SURVIVAL = (
    "The share of the swap's [linear signal](method.md#when-the-drives-phase-does-not-repeat) that "
    "is of use: 1 where the drives' phase repeats, and 0 where it runs on. Null with `frame_step`"
)
_STEP = (
    "How far χ advances in a cycle that amplifies the swap. Null if the peak was not found, or not "
    "searched for"
)


@dataclass(frozen=True, kw_only=True)
class FitQuality(Record):
    """The fields that are not stored are those of `qspe_core.Estimate`."""

    reduced_chi2: float = column(
        "χ² for each degree of freedom, after allowing for `circuit_error`; near 1 is good",
        within=(-_LAST_STEP, float_info.max),
        required_if="estimated",
    )
    degrees_of_freedom: float = column(
        "Of that χ²", within=NOT_NEGATIVE, required_if="estimated", stored=False
    )
    disagreement: float = column(
        "Between parts of the counts", required_if="estimated", stored=False
    )
    contrast: float = column("Near 0 without a signal", required_if="estimated", stored=False)
    frame_step: float = column(_STEP, within=(-pi, pi), since=2)
    frame_step_std: float = column(_STEP, within=NOT_NEGATIVE, since=2)
    circuit_error: float = column(
        "The RMS [misfit](method.md#misfit) of a probability beyond shot noise, which the error "
        "bars allow for; 0 if none was seen",
        required_if="estimated",
        since=2,
    )
    theta_is_limit: bool | None = column(
        "True if no swap was seen, so that `theta` and its error say only how large one could be: "
        "under `theta` + 3·`theta_std`. Null without a θ",
        since=3,
        in_history=True,
    )
    survival: float = column(_SURVIVAL, within=(0, 1), since=3)
    survival_std: float = column(_SURVIVAL, within=(0, 1), since=3)


def quality_of(found: Estimate | Coupling, theta: float) -> Row:
    row = {each.name: each.kind(getattr(found, each.name)) for each in columns(FitQuality)}
    return row if isfinite(theta) else row | {"theta_is_limit": None}


def upper_limit(row: Row) -> float | None:
    """What θ is under, if no swap was seen."""
    return row["theta"] + LIMIT_STDS * row["theta_std"] if row.get("theta_is_limit") else None


def hints_from(rows: Sequence[Row]) -> Hints:
    """What the current rows say of the next night's peaks."""
    from qspe_core.designs.hints import Hints

    steps = {Pair.settled(r["pair"]): r["frame_step"] for r in rows if _has(r, "frame_step")}
    shown = [row for row in rows if _has(row, "survival") and row["survival_std"] < _SHOWN]
    return Hints(steps, [row["survival"] for row in shown])


def _has(row: Row, name: str) -> bool:
    return row.get(name) is not None and isfinite(row[name])


def forecast_stds(forecast: Forecast) -> dict[str, float]:
    return {f"{angle}_std": std for angle, std in forecast.std._asdict().items()}


class TrainExperiment(Experiment):
    details: ClassVar[tuple[type[Detail], ...]] = (StoredFit,)

    def rules(self, config: Config) -> list[Rule]:
        std = config.limits.max_theta_std
        faint = "The counts hold no signal: they show {contrast:.0%} of a working pair's contrast."
        misfit = "Circuits miss the model by {circuit_error:.1%}; "
        misfit += f"the limit is {MOST_CIRCUIT_ERROR:.0%}."
        torn = "Parts of the counts disagree about the angles, by {disagreement:.0f}σ."
        vague = f"θ is known only to ±{{theta_std:.2g}} rad; the limit is {std:g} rad."
        return [
            between("no_signal", "distrust", "contrast", LEAST_CONTRAST, 1, faint),
            under_limit(
                "fit",
                "distrust",
                "reduced_chi2",
                "The fit is poor: reduced χ² is {reduced_chi2:.3g}",
            ),
            between("fit", "distrust", "circuit_error", 0, MOST_CIRCUIT_ERROR, misfit),
            between("disagreement", "distrust", "disagreement", 0, MOST_DISAGREEMENT, torn),
            between("precision", "distrust", "theta_std", 0, std, vague),
        ]

    def figures(self, row: Row, config: Config) -> dict[str, float]:
        freedom = row["degrees_of_freedom"]
        by_chance = 1 + _CHI2_STDS * sqrt(2 / freedom) if freedom > 0 else 0
        return {"max_reduced_chi2": max(config.limits.max_reduced_chi2, by_chance)}

    def value(self, row: Row, name: str, width: str = "") -> str:
        if name == "theta" and (most := upper_limit(row)):
            return f"< {most:.2g}"
        return super().value(row, name, width)

    def shown(self, row: Row, changes: Mapping[str, Change]) -> Row:
        """The page prints these in place of a value and its error."""
        most = upper_limit(row)
        return {"theta_under": most, "theta_offset_under": most} if most else {}

    def _fit(
        self, counts: Sequence[Count], gate: str, details: list[Detail], known: Priors | None = None
    ) -> Fit:
        from qspe_core.fit.doubts import check_leakage
        from qspe_core.fit.search import final_fit

        check_leakage(counts)
        fit = final_fit(counts, gate, known)
        details.append(StoredFit.of(fit))
        return fit

    def _evidence(self, counts: Sequence[Count], stored: Sequence[Row], gate: str) -> Row:
        from qspe.plots.evidence import evidence

        return {"evidence": evidence(counts, gate, next(iter(stored), None)) or None}
