"""The likelihood fit of a pair's trains, and whether it is trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, pi
from sys import float_info
from typing import TYPE_CHECKING

from qspe.experiments.base import Evidence, Experiment
from qspe.schemas.expectations import Rule, between
from qspe.schemas.fits import StoredFit
from qspe.schemas.records import NOT_NEGATIVE, Record, Row, column, columns
from qspe_core.fit.trust import CLEAR_STDS, LIMITS, Quality, check_leakage
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core import Coupling, Estimate
    from qspe_core.designs.hints import Hints
    from qspe_core.fit.gate.result import Fit, Priors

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


def hints_from(rows: Sequence[Row]) -> Hints:
    """What the current rows say of the next night's peaks."""
    from qspe_core.designs.hints import Hints

    steps = {Pair.settled(r["pair"]): r["frame_step"] for r in rows if _has(r, "frame_step")}
    shown = [row for row in rows if _has(row, "survival") and row["survival_std"] < _SHOWN]
    is_whole = [row["survival"] + CLEAR_STDS * row["survival_std"] >= 1 for row in shown]
    return Hints(
        steps, [1.0 if x else row["survival"] for row, x in zip(shown, is_whole, strict=True)]
    )


def _has(row: Row, name: str) -> bool:
    return row.get(name) is not None and isfinite(row[name])


def fit_trains(evidence: Evidence, name: str, gate: str, known: Priors | None = None) -> Fit:
    """Of that experiment's counts. The run stores it, trusted or not."""
    from qspe_core.fit.gate.search import final_fit

    check_leakage(evidence.counts[name])
    fit = final_fit(evidence.counts[name], gate, known, evidence.fits)
    evidence.details.append(StoredFit.of(fit))
    return fit


class TrainExperiment(Experiment):
    def rules(self, config: Config) -> list[Rule]:
        std = config.limits.max_theta_std
        vague = f"θ is known only to ±{{theta_std:.2g}} rad; the limit is {std:g} rad."
        return [
            *(between(x.code, "distrust", x.figure, x.low, x.high, x.reason) for x in LIMITS),
            between("precision", "distrust", "theta_std", 0, std, vague),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        quality = Quality(*(row[name] for name in Quality._fields))
        found = quality.figures(config.limits.max_reduced_chi2)
        return {name: value for name, value in found.items() if name not in row}
