"""A refresh: the phases that drift, measured again in few shots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import hypot, nan, pi
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.base import Evidence, Experiment, Placing
from qspe.experiments.display import Display
from qspe.experiments.gates.result import (
    STRAY,
    GateResult,
    angle_figures,
    angles_of,
    blurred,
    largest_stray,
    renamed,
    to_reading,
    without_context,
)
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.records import FINITE, NOT_NEGATIVE, Record, Row, column, with_stds
from qspe.schemas.results import Attempt
from qspe_core import jumps
from qspe_core.compensation import needed_angles
from qspe_core.designs.base import Design
from qspe_core.fit.trust import CLEAR_STDS, LIMIT_STDS, Quality
from qspe_core.gates import ANGLES, SYMBOLS, Angles, Measured, nominal_angles, swaps, wrap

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
    length_ns: float = column("As in the gates' table", nan)
    stray_phase: float = column("Of a pair that no sweep has measured", nan, stored=False)
    stray_phase_std: float = column("Its standard error", nan, stored=False)
    stray_qubit: str = column("With which qubit", "", stored=False)


class PhasesDisplay(Display):
    noun, failure = "refresh", ("no_refresh", "The last refresh failed.")
    headings: ClassVar[Mapping[str, str]] = {}


class Phases(Experiment):
    """The last of the evidence's `past` rows is the one that it renews."""

    name, result, display = "phases", PhasesResult, PhasesDisplay()

    def design(self, config: Config) -> Design:
        """A gate that swaps turns a qubit's phase into its partner's, so it needs all rounds."""
        from qspe_core.designs.adaptive import AdaptiveDesign
        from qspe_core.designs.phase_model import PhasesDesign

        device, shots = config.device, config.refresh.shots_per_pair
        if swaps(device.gate):
            shots -= config.refresh_model_shots(is_swap=True)
            return AdaptiveDesign(device.gate, shots=shots, physical_z=device.physical_z)
        return PhasesDesign(device.gate, shots)

    def estimate(self, evidence: Evidence) -> PhasesResult:
        """Of a gate that does not swap, only θ. Its phases are the phase model's."""
        from qspe_core.fit.gate.estimation import estimate
        from qspe_core.fit.phase_model.chirps import estimate_swap

        counts, gate = evidence.counts[self.name], evidence.config.device.gate
        old = evidence.past[-1] if evidence.past else None
        if not swaps(gate):
            theta, std, least = estimate_swap(counts, *_last_swap(old))
            by_theta = max(least - _most_theta(old), 0) / _THETA_CHANGE if old else 0.0
            rough: Row = {"theta": theta, "theta_std": std, "theta_excess": by_theta}
            return PhasesResult(**PhasesResult.blank() | rough)
        found = estimate(counts, gate, fits=evidence.fits)
        result = _compared(found.angles, found.std, evidence)
        if result.theta_excess <= 1:
            Quality.of(found).check(_MOST_CHI2)
        return _vague(result, gate) if Quality.of(found).objection(_MOST_CHI2) else result

    def placed(self, result: PhasesResult, placing: Placing, evidence: Evidence) -> PhasesResult:
        gate, reach, cycle = evidence.config.device.gate, placing.context.reach, placing.cycle
        if not cycle:
            angles, std = without_context(*angles_of(result.row()), placing.context.phases)
            return replace(_compared(angles, std, evidence, reach), length_ns=placing.gate_ns)
        nominal = nominal_angles(gate)
        each = (
            (result.theta, result.theta_std),
            cycle.zeta,
            (nominal.chi, pi),
            cycle.gamma,
            cycle.phi,
        )
        angles, std = (Angles(*part) for part in zip(*each, strict=True))
        angles = angles._replace(phi=nominal.phi + wrap(angles.phi - nominal.phi))
        found = _compared(renamed(angles), std, evidence, reach)
        if (
            evidence.past and found.phi_excess <= 1
        ):  # The row keeps its φ, and its Zs must be right.
            old = evidence.past[-1]
            gamma = angles.gamma + (change := wrap(angles.phi - old["phi"])) / 2
            # A change that chance does not explain may be a leak's pull, which γ now has half of.
            pull = max(abs(change) - CLEAR_STDS * hypot(std.phi, old["phi_std"]), 0)
            std = std._replace(gamma=hypot(cycle.common.std, old["phi_std"] / 2, pull / 2))
            found = _compared(renamed(angles._replace(gamma=gamma)), std, evidence, reach)
        found = replace(found, theta_excess=result.theta_excess, length_ns=placing.gate_ns)
        found = found if evidence.past else replace(found, **largest_stray(placing.neighbours))
        is_lost = max(std.zeta, std.gamma) > jumps.VAGUE_STD
        if result.theta_excess > 1 and (is_lost or result.theta > _SATURATED_THETA):
            return _vague(found, gate)
        if placing.unsound:
            raise ValueError(f"the phases of {placing.unsound[0]} fit no steady gate")
        if is_lost:
            raise ValueError("a qubit shows no fringe")
        return found

    def rules(self, config: Config) -> list[Rule]:
        moved = "A refresh found {moved} moved by {change:+.3f} rad."
        phi_moved = "A refresh found φ moved by {phi_change:+.3f} rad."
        theta_moved = "A refresh found θ moved, to about {theta:.3f} rad."
        return [
            between("precision", "distrust", "std", 0, _MOST_STD, "A phase is ±{std:.2g} rad."),
            under_limit("phi_error", "flag", "phi_error", "φ is {phi_error:.4f} rad from nominal"),
            under_limit("stray_phase", "flag", "clear_stray", STRAY, limit="max_stray_phase"),
            between("phases_moved", "flag", "change", -_LARGE_CHANGE, _LARGE_CHANGE, moved),
            between("phi_moved", "flag", "phi_excess", 0, 1, phi_moved),
            between("theta_moved", "flag", "theta_excess", 0, 1, theta_moved),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        """A vague phase is published if θ has moved, since the old one no longer holds."""
        std = max(row[f"{name}_std"] for name in drifting_angles(row["gate"]))
        # Without a sweep, nothing else has held φ to its limit.
        off = abs(row["phi"] - nominal_angles(row["gate"]).phi) * (row["moved"] == "")
        found = {"std": std * (not row["theta_excess"] > 1), "phi_error": off}
        found["clear_stray"] = abs(row["stray_phase"]) - CLEAR_STDS * row["stray_phase_std"]
        return found | config.limits.of(row["pair"])


def _compared(angles: Angles, std: Angles, evidence: Evidence, reach: float = 0.0) -> PhasesResult:
    """With the current row. If that had no phase model, its layer may have moved it by `reach`."""
    gate, wander = evidence.config.device.gate, evidence.config.drift.phi_wander
    row = with_stds(
        {k: (x, min(error, pi)) for k, x, error in zip(ANGLES, angles, std, strict=True)}
    )
    if not evidence.past:
        return PhasesResult(**row, moved="", change=0, phi_change=0, phi_excess=0, theta_excess=0)
    old = evidence.past[-1]
    old = old if old.get("length_ns") else blurred(old, reach)
    change, error = jumps.change(*(to_reading(each, nominal_angles(gate)) for each in (old, row)))
    moved = max(drifting_angles(gate), key=lambda name: abs(getattr(change, name)))
    by_chance = jumps.SIGNIFICANT_STDS * hypot(error.phi, wander)
    # Leakage pulls φ as a swap pulls ζ, and most at resonance.
    depth = max(count.setting.depth for count in evidence.counts["phases"])
    by_leakage = depth / pi * (old["leakage"] or _USUAL_LEAKAGE)
    return PhasesResult(
        **row,
        moved=SYMBOLS[moved],
        change=getattr(change, moved),
        phi_change=change.phi,
        phi_excess=abs(change.phi) / (by_chance + by_leakage),
        theta_excess=abs(change.theta) / max(jumps.SIGNIFICANT_STDS * error.theta, _THETA_CHANGE),
    )


def _vague(result: PhasesResult, gate: str) -> PhasesResult:
    """It shows only that θ has moved."""
    stds: Row = {f"{name}_std": pi for name in drifting_angles(gate)}
    return replace(result, **stds)


def as_first_values(attempt: Attempt, gate: str) -> Attempt:
    """For a pair that no sweep has measured. A refresh's own θ is too rough to publish."""
    if not attempt.result:
        return attempt
    row = attempt.result.row() | ({} if swaps(gate) else dict.fromkeys(("theta", "theta_std"), nan))
    found: Row = angle_figures(*angles_of(row), gate, Measured(nan, nan)) | {
        name: row[name] for name in ("length_ns", "stray_phase", "stray_phase_std")
    }
    return replace(attempt, result=GateResult(**GateResult.blank() | found))


def needs_flips(past: Sequence[Row]) -> bool:
    """Whether the pair's swap may be large enough to pull its phases."""
    return not past or (past[-1]["theta"] or pi) > _LARGE_THETA


def drifting_angles(gate: str) -> list[str]:
    """A qubit's phase moves χ too, which matters as far as the gate swaps."""
    return [name for name in needed_angles(gate) if name != "phi"]


def _most_theta(row: Row) -> float:
    """What the sweep's θ allows. Without one, that is the default limit."""
    return 0.05 if row["theta"] is None else 1.2 * row["theta"] + LIMIT_STDS * row["theta_std"]


def _last_swap(row: Row | None) -> tuple[float | None, bool]:
    """θ, and whether it was seen. One that does not say could be any amount too small."""
    if row is None:
        return None, False
    if row["theta_is_limit"] is None:
        return row["theta"] if (row["theta"] or 0) > _LARGE_THETA else None, False
    return row["theta"], not row["theta_is_limit"]
