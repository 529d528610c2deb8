"""A refresh: ζ and γ alone, as changes to the gates' rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from math import hypot, inf, nan, pi, sqrt
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qspe.experiments.base import Experiment
from qspe.experiments.gate_result import compensation_of, known_angles, to_reading
from qspe.experiments.trains import FINITE, NOT_NEGATIVE
from qspe.schemas.expectations import Rule, between
from qspe.schemas.records import Record, Row, column
from qspe.schemas.results import Attempt, Detail, Verdict
from qspe_core import jumps
from qspe_core.compensation import needed_angles
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.fit.limits import LEAST_CONTRAST, MOST_CIRCUIT_ERROR, MOST_DISAGREEMENT
from qspe_core.gates import SYMBOLS, Angles, idle_phase, nominal_angles, swaps
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config

#: With a larger change of a phase, θ and φ may have changed too.
_LARGE_CHANGE = 0.3
_LARGE_THETA = 0.02
_MOST_CHI2, _MOST_STD = 5, 0.1
#: What stands in for a leakage that the row lacks.
_USUAL_LEAKAGE = 2e-3
#: The code of a refresh that failed, which the next one clears, and how its reason begins.
_FAILED, _FAILURE = "no_refresh", "The last refresh failed. "


def _measured(within: tuple[float, float]) -> float:
    return column("As in the gates' table", within=within, required_if="estimated")


@dataclass(frozen=True, kw_only=True)
class PhasesResult(Record):
    zeta: float = _measured((-pi, pi))
    gamma: float = _measured((-pi, pi))
    phi: float = _measured(FINITE)
    zeta_std: float = _measured(NOT_NEGATIVE)
    gamma_std: float = _measured(NOT_NEGATIVE)
    phi_std: float = _measured(NOT_NEGATIVE)
    chi: float = _measured((-pi, pi))
    chi_std: float = _measured(NOT_NEGATIVE)
    reduced_chi2: float = _measured((-1, inf))
    zeta_change: float = column("From the current row", nan)
    chi_change: float = column("From the current row", nan)
    gamma_change: float = column("From the current row", nan)
    phi_change: float = column("From the current row", nan)
    phi_excess: float = column("That change, over what chance and leakage explain", nan)


class Phases(Experiment):
    """It has no table of its own, and so is not among the `EXPERIMENTS`."""

    name, noun, result = "phases", "pair", PhasesResult
    headings: ClassVar[Mapping[str, str]] = {}

    def __init__(self, rows: Mapping[str, Row]) -> None:
        """`rows` are the gates' current ones, by pair."""
        self._thetas = {pair: _last_swap(row) for pair, row in rows.items()}

    @property
    def table(self) -> str:
        return "gates"

    def design(self, config: Config) -> Design:
        """A gate that swaps turns a qubit's phase into its partner's, so it needs all rounds."""
        from qspe_core.designs.adaptive import AdaptiveDesign
        from qspe_core.designs.phases import PhasesDesign

        device, shots = config.device, config.refresh.shots_per_pair
        if swaps(device.gate):
            return AdaptiveDesign(device.gate, shots=shots, physical_z=device.physical_z)
        return PhasesDesign(device.gate, shots)

    def estimate(
        self, pair: Pair, counts: Sequence[Count], config: Config, details: list[Detail]
    ) -> PhasesResult:
        from qspe_core.fit.estimation import Estimate, estimate
        from qspe_core.fit.phases import estimate_phases

        gate, theta = config.device.gate, self._thetas[str(pair)]
        found = estimate(counts, gate) if swaps(gate) else estimate_phases(counts, gate, *theta)
        if isinstance(found, Estimate) and (
            found.contrast < LEAST_CONTRAST
            or found.circuit_error > MOST_CIRCUIT_ERROR
            or found.disagreement > MOST_DISAGREEMENT
        ):
            raise ValueError("its counts fit no gate")
        row = {name: getattr(found.angles, name) for name in Angles._fields[1:]}
        row |= {f"{name}_std": min(getattr(found.std, name), pi) for name in row}
        return PhasesResult(**row, reduced_chi2=found.reduced_chi2)

    def rules(self, config: Config) -> list[Rule]:
        moved = "A refresh found {moved} moved by {change:+.3f} rad."
        return [
            between("fit", "distrust", "reduced_chi2", -1, _MOST_CHI2, "Its circuits disagree."),
            between("precision", "distrust", "std", 0, _MOST_STD, "A phase is ±{std:.2g} rad."),
            between("phases_moved", "flag", "change", -_LARGE_CHANGE, _LARGE_CHANGE, moved),
            between(
                "phi_moved",
                "flag",
                "phi_excess",
                0,
                1,
                "A refresh found φ moved by {phi_change:+.3f} rad.",
            ),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        names = _refreshed(row["gate"])
        moved = max(names, key=lambda name: abs(row[f"{name}_change"]))
        std, change = max(row[f"{name}_std"] for name in names), row[f"{moved}_change"]
        return {"std": std, "moved": SYMBOLS[moved], "change": change}


def _last_swap(row: Row) -> tuple[float | None, bool]:
    """θ, and whether it was seen. Before format 3, a θ could be any amount too small."""
    if row["theta_is_limit"] is None:
        return row["theta"] if (row["theta"] or 0) > _LARGE_THETA else None, False
    return row["theta"], not row["theta_is_limit"]


def can_refresh(row: Row, config: Config) -> bool:
    """Whether the row has values of the configured gate, which a refresh can build on."""
    known = set(known_angles(row)).issuperset(needed_angles(row["gate"]))
    return known and row["gate"] == config.device.gate_of(row["pair"])


def beside(old: Row, attempt: Attempt, config: Config) -> Attempt:
    """The attempt, with how far it has moved from the current row."""
    from qspe_core.fit.phases import MOST_LEAK_PULL

    if not isinstance(result := attempt.result, PhasesResult):
        return attempt
    gate = old["gate"]
    change, std = jumps.change(*(to_reading(r, nominal_angles(gate)) for r in (old, result.row())))
    by_chance = jumps.SIGNIFICANT_STDS * hypot(std.phi, config.drift.phi_wander)
    by_leakage = MOST_LEAK_PULL * (old["leakage"] or _USUAL_LEAKAGE)
    result = replace(
        result,
        **{
            f"{name}_change": getattr(change, name) if name in _refreshed(gate) else 0.0
            for name in ("zeta", "chi", "gamma")
        },
        phi_change=change.phi,
        phi_excess=abs(change.phi) / (by_chance + by_leakage),
    )
    return replace(attempt, result=result)


def refreshed(old: Row, attempt: Attempt, verdict: Verdict, config: Config) -> Row:
    """The row after a refresh. What that flags stays flagged until the pair is measured whole."""
    codes = [code for code in old["reason_codes"] if code != _FAILED]
    reasons = [reason for reason in old["reasons"] if not reason.startswith(_FAILURE)]
    row = dict(old)
    if verdict.status == "failed":
        codes, reasons = [*codes, _FAILED], [*reasons, _FAILURE + verdict.reasons[0]]
    else:
        assert isinstance(attempt.result, PhasesResult)
        for code, reason in zip(verdict.reason_codes, verdict.reasons, strict=True):
            if code not in codes:
                codes, reasons = [*codes, code], [*reasons, reason]
        end = verdict.attempted_at + timedelta(hours=config.limits.hours_for_phases)
        row |= _moved(old, attempt.result) | {
            "phases_measured_at": verdict.attempted_at,
            # Compensation needs φ too, which lives longer only while refreshes confirm it.
            "phases_valid_until": min(end, old["valid_until"]) if "phi_moved" in codes else end,
        }
    status = "stale" if old["status"] == "stale" else "flagged" if codes else "ok"
    accepted = old["acknowledged"] and bool(codes) and set(codes) <= {*old["reason_codes"], _FAILED}
    return row | {
        "status": status,
        "reasons": reasons,
        "reason_codes": codes,
        "acknowledged": accepted,
    }


def _refreshed(gate: str) -> list[str]:
    """A qubit's phase moves χ too, which matters as far as the gate swaps."""
    return [name for name in needed_angles(gate) if name != "phi"]


def _moved(old: Row, found: PhasesResult) -> Row:
    """The columns that hang on the phases."""
    gate, nominal = old["gate"], nominal_angles(old["gate"])
    change = Angles(0, found.zeta_change, found.chi_change, found.gamma_change, 0)

    def moved(angles: Angles) -> Angles:
        named = Angles(*np.add(angles, change)).canonical(nominal.phi)
        return named._replace(theta=angles.theta, phi=angles.phi)

    angles = moved(to_reading(old, nominal).angles)
    row = {name: getattr(angles, name) for name in _refreshed(gate)}
    if (idle := idle_phase(gate)) and abs(getattr(angles, idle) - (old[idle] or nan)) > 1:
        row[idle] = getattr(angles, idle)  # It shares their common π.
    row |= {f"{name}_std": getattr(found, f"{name}_std") for name in _refreshed(gate)}
    row["z_a"], row["z_b"], compensable = compensation_of(angles, gate)
    if old["gate_error"] is not None:
        others = old["gate_error"] - old["compensable_error"]
        row |= {"compensable_error": compensable, "gate_error": others + compensable}
    if old["zeta_alone"] is not None:
        alone = moved(nominal._replace(zeta=old["zeta_alone"], gamma=old["gamma_alone"]))
        # Its distance from the cycle's is as the sweep found it, and does not grow less sure.
        sign = -1 if (old["phases_measured_at"] or old["measured_at"]) > old["measured_at"] else 1
        for name in ("zeta", "gamma"):
            apart = old[f"{name}_alone_std"] ** 2 + sign * old[f"{name}_std"] ** 2
            row[f"{name}_alone"] = getattr(alone, name)
            row[f"{name}_alone_std"] = sqrt(max(apart, 0) + row[f"{name}_std"] ** 2)
    return row
