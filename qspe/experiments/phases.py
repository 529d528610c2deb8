"""A refresh: the phases that drift, measured again in few shots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import hypot, pi
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.base import Evidence, Experiment
from qspe.experiments.display import Display
from qspe.experiments.gates.result import to_reading
from qspe.schemas.expectations import Rule, between
from qspe.schemas.records import FINITE, NOT_NEGATIVE, Record, Row, column
from qspe_core import jumps
from qspe_core.compensation import needed_angles
from qspe_core.designs.base import Design
from qspe_core.fit.trust import LIMIT_STDS, Quality
from qspe_core.gates import SYMBOLS, Angles, nominal_angles, swaps

if TYPE_CHECKING:
    from qspe.schemas.config import Config

#: With a larger change of a phase, θ and φ may have changed too.
_LARGE_CHANGE = 0.3
_LARGE_THETA = 0.02
#: A smaller change of θ costs an infidelity of under 4e-5.
_THETA_CHANGE = 0.01
#: The chirp circuits cannot tell larger swaps apart, so their pull on the phases is unknown.
_SATURATED_THETA = 0.3
_MOST_CHI2, _MOST_STD = 5, 0.1
#: What stands in for a leakage that the row lacks.
_USUAL_LEAKAGE = 2e-3


def _measured(within: tuple[float, float]) -> float:
    return column("As in the gates' table", within=within, required_if="estimated")


@dataclass(frozen=True, kw_only=True)
class PhasesResult(Record):
    theta: float = _measured((0, pi / 2))
    theta_std: float = _measured(NOT_NEGATIVE)
    zeta: float = _measured((-pi, pi))
    gamma: float = _measured((-pi, pi))
    phi: float = _measured(FINITE)
    zeta_std: float = _measured(NOT_NEGATIVE)
    gamma_std: float = _measured(NOT_NEGATIVE)
    phi_std: float = _measured(NOT_NEGATIVE)
    chi: float = _measured((-pi, pi))
    chi_std: float = _measured(NOT_NEGATIVE)
    moved: str = column("The phase that moved most from the current row", stored=False)
    change: float = column("By how much", stored=False)
    phi_change: float = column("The same of φ", stored=False)
    phi_excess: float = column("That change, over what chance and leakage explain", stored=False)
    theta_excess: float = column("Likewise for θ", stored=False)


class PhasesDisplay(Display):
    noun, failure = "refresh", ("no_refresh", "The last refresh failed.")
    headings: ClassVar[Mapping[str, str]] = {}


class Phases(Experiment):
    """The last of the evidence's `past` rows is the one that it renews."""

    name, result, display = "phases", PhasesResult, PhasesDisplay()

    def design(self, config: Config) -> Design:
        """A gate that swaps turns a qubit's phase into its partner's, so it needs all rounds."""
        from qspe_core.designs.adaptive import AdaptiveDesign
        from qspe_core.designs.phases import PhasesDesign

        device, shots = config.device, config.refresh.shots_per_pair
        if swaps(device.gate):
            return AdaptiveDesign(device.gate, shots=shots, physical_z=device.physical_z)
        return PhasesDesign(device.gate, shots)

    def estimate(self, evidence: Evidence) -> PhasesResult:
        from qspe_core.fit.gate.estimation import estimate
        from qspe_core.fit.ramsey.phases import PhasesFit, estimate_phases

        counts, old = evidence.counts[self.name], evidence.past[-1]
        gate, wander = old["gate"], evidence.config.drift.phi_wander
        found = (
            estimate(counts, gate, fits=evidence.fits)
            if swaps(gate)
            else estimate_phases(counts, gate, *_last_swap(old))
        )
        row = {name: getattr(found.angles, name) for name in Angles._fields}
        row |= {f"{name}_std": min(getattr(found.std, name), pi) for name in row}
        change, std = jumps.change(*(to_reading(each, nominal_angles(gate)) for each in (old, row)))
        moved = max(drifting_angles(gate), key=lambda name: abs(getattr(change, name)))
        by_chance = jumps.SIGNIFICANT_STDS * hypot(std.phi, wander)
        # Leakage pulls φ as a swap pulls ζ, and most at resonance.
        by_leakage = max(c.setting.depth for c in counts) / pi * (old["leakage"] or _USUAL_LEAKAGE)
        saturated = isinstance(found, PhasesFit) and row["theta"] > _SATURATED_THETA
        if isinstance(found, PhasesFit):
            by_theta = (found.least_theta - _most_theta(old)) / _THETA_CHANGE
        else:
            by_theta = abs(change.theta) / max(jumps.SIGNIFICANT_STDS * std.theta, _THETA_CHANGE)
        if by_theta <= 1:
            Quality.of(found).check(_MOST_CHI2)
        elif saturated or Quality.of(found).objection(_MOST_CHI2):  # It shows only that θ moved.
            row |= {f"{name}_std": pi for name in drifting_angles(gate)}
        return PhasesResult(
            **row,
            theta_excess=max(by_theta, 0),
            moved=SYMBOLS[moved],
            change=getattr(change, moved),
            phi_change=change.phi,
            phi_excess=abs(change.phi) / (by_chance + by_leakage),
        )

    def rules(self, config: Config) -> list[Rule]:
        moved = "A refresh found {moved} moved by {change:+.3f} rad."
        phi_moved = "A refresh found φ moved by {phi_change:+.3f} rad."
        theta_moved = "A refresh found θ moved, to about {theta:.3f} rad."
        return [
            between("precision", "distrust", "std", 0, _MOST_STD, "A phase is ±{std:.2g} rad."),
            between("phases_moved", "flag", "change", -_LARGE_CHANGE, _LARGE_CHANGE, moved),
            between("phi_moved", "flag", "phi_excess", 0, 1, phi_moved),
            between("theta_moved", "flag", "theta_excess", 0, 1, theta_moved),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        """A vague phase is published if θ has moved, since the old one no longer holds."""
        std = max(row[f"{name}_std"] for name in drifting_angles(row["gate"]))
        return {"std": std * (not row["theta_excess"] > 1)}


def drifting_angles(gate: str) -> list[str]:
    """A qubit's phase moves χ too, which matters as far as the gate swaps."""
    return [name for name in needed_angles(gate) if name != "phi"]


def _most_theta(row: Row) -> float:
    """What the sweep's θ allows. Without one, that is the default limit."""
    return 0.05 if row["theta"] is None else 1.2 * row["theta"] + LIMIT_STDS * row["theta_std"]


def _last_swap(row: Row) -> tuple[float | None, bool]:
    """θ, and whether it was seen. One that does not say could be any amount too small."""
    if row["theta_is_limit"] is None:
        return row["theta"] if (row["theta"] or 0) > _LARGE_THETA else None, False
    return row["theta"], not row["theta_is_limit"]
