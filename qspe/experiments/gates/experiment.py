"""Each pair's five gate angles, from trains of its gate."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import hypot, isfinite, nan, pi
from typing import TYPE_CHECKING, Any, TypeVar

import qspe_core
from qspe.experiments.base import Evidence, Placing
from qspe.experiments.gates.display import GatesDisplay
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
from qspe.experiments.leakage import fit_leakage
from qspe.experiments.timing.experiment import fit_timing
from qspe.experiments.trains.experiment import TrainExperiment, fit_trains
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.fits import DecayPoint
from qspe.schemas.records import Row
from qspe_core import jumps
from qspe_core.counts import first_time
from qspe_core.designs.base import Design
from qspe_core.fit.depolarizing import fit_decay
from qspe_core.fit.trust import CLEAR_STDS
from qspe_core.gates import SYMBOLS, Angles, Measured, nominal_angles, wrap

if TYPE_CHECKING:
    from qspe.schemas.config import Config

T = TypeVar("T")
#: A ramp ends so many times its RMS from its middle.
_DRIFT_RANGE = 3**0.5
#: Neighbours in superposition cost Ramsey circuits more contrast than the swap, so the fit restores
#: too much. θ then reads high by about this share of the phase's variance, in one state vector.
_BY_NEIGHBOURS = 0.2


class Gates(TrainExperiment):
    name, result, display = "gates", GateResult, GatesDisplay()

    def design(self, config: Config) -> Design:
        device, protocol = config.device, config.protocol
        gate, depth, shots = device.gate, protocol.depth, protocol.gate_shots
        stack: dict[str, Any] = {"frames": device.frames, "physical_z": device.physical_z}
        if protocol.design == "adaptive":
            target = protocol.target_theta_std
            return qspe_core.AdaptiveDesign(gate, depth, shots, target_theta_std=target, **stack)
        if protocol.estimator.startswith("peak_"):
            by_depth = protocol.estimator == "peak_differentiation"
            return qspe_core.PeakDesign(gate, int(depth), shots, by_depth, **stack)
        return qspe_core.UniformDesign(gate, int(depth), shots, **stack)

    def estimate(self, evidence: Evidence) -> GateResult:
        from qspe_core.fit.adjustments import Adjustments, plain_depth
        from qspe_core.fit.gate.estimation import estimate_from

        counts, device = evidence.counts[self.name], evidence.config.device
        gate, estimator = device.gate, evidence.config.protocol.estimator
        known = Adjustments(
            plain_depth(counts),
            "timing" in evidence.counts,
            "leakage" in evidence.counts,
            _if_found(evidence, "timing", fit_timing),
            _if_found(evidence, "leakage", fit_leakage),
        )
        if decay := fit_decay(counts):
            points = zip(decay.depths, decay.fidelities, decay.fidelity_stds, strict=True)
            evidence.details += [
                DecayPoint(depth=d, fidelity=f, fidelity_std=s) for d, f, s in points
            ]
        fit = fit_trains(evidence, self.name, gate, known.priors)
        found = exact = estimate_from(fit, counts, gate, frames=device.frames)
        if estimator != "likelihood":
            found = estimate_from(fit, counts, gate, estimator, device.frames)
        result = GateResult.of(known.applied(found), gate, decay)
        leakage = known.leakage.total.value if known.leakage else nan
        result = replace(result, fitted_theta=exact.angles.theta, blurring_leakage=leakage)
        return with_jump(result, evidence)

    def placed(self, result: GateResult, placing: Placing, evidence: Evidence) -> GateResult:
        gate, (angles, std) = evidence.config.device.gate, angles_of(result.row())
        depth = max(count.setting.depth for count in evidence.counts[self.name])
        doubt = (
            _BY_NEIGHBOURS * min(angles.theta, 0.5 / depth) * depth**2 * placing.context.variance
        )
        std = std._replace(theta=hypot(std.theta, doubt))
        if cycle := placing.cycle:
            if not max(cycle.zeta.std, cycle.gamma.std) < jumps.VAGUE_STD:
                return result
            # The model's circuits come last, so they miss the middle of a drift.
            zeta = Measured(
                cycle.zeta.value, hypot(cycle.zeta.std, _DRIFT_RANGE * result.zeta_drift)
            )
            turn = pi * round(wrap(zeta.value - angles.zeta) / pi)  # χ shares their common π.
            new = (
                (angles.theta, std.theta),
                zeta,
                (angles.chi + turn, std.chi),
                cycle.gamma,
                cycle.phi,
            )
            angles, std = (Angles(*part) for part in zip(*new, strict=True))
            nominal = nominal_angles(gate).phi
            angles = renamed(angles._replace(phi=nominal + wrap(angles.phi - nominal)))
        else:
            angles, std = without_context(angles, std, placing.context.phases)
        noise = Measured(result.incoherent_error, result.incoherent_error_std)
        found = angle_figures(angles, std, gate, noise, cycle.common.std if cycle else None)
        found |= largest_stray(placing.neighbours)
        result = replace(result, **found, length_ns=placing.gate_ns)
        return with_jump(result, evidence, placing.context.reach)

    def rules(self, config: Config) -> list[Rule]:
        std = config.limits.max_phi_std
        vague = f"φ is known only to ±{{phi_std:.2g}} rad; the limit is {std:g} rad.{{blur}}"
        findings = {
            "theta_error": "θ is {theta_offset:+.4f} rad from nominal",
            "phi_error": "φ is {phi_offset:+.4f} rad from nominal",
        }
        if_clear = {
            "depolarizing_rate": "The depolarizing rate is {depolarizing_rate:.4f} a gate",
            "incoherent_error": "Noise causes an error of {incoherent_error:.4f} a gate",
            "stray_phase": STRAY,
        }
        return [
            *super().rules(config),
            between("precision", "distrust", "phi_std", 0, std, vague),
            between("range", "distrust", "phi_error", 0, pi, "φ = {phi:.4g} is impossible."),
            *(under_limit(name, "flag", name, finding) for name, finding in findings.items()),
            *(
                under_limit(name, "flag", f"clear_{name}", finding, limit=f"max_{name}")
                for name, finding in if_clear.items()
            ),
            between("jump", "flag", "jump", 0, 1, "The gate has jumped: {jumped}."),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        nominal = nominal_angles(row["gate"])
        # A formula that reads low must not hide a gate that is out of limits.
        theta = max((row[name] - nominal.theta for name in ("theta", "fitted_theta")), key=abs)
        theta *= row["theta_is_limit"] is not True  # A limit does not say that it swaps at all.
        errors = {"theta_offset": theta, "phi_offset": row["phi"] - nominal.phi}
        errors |= {"theta_error": abs(theta), "phi_error": abs(errors["phi_offset"])}
        errors["clear_stray_phase"] = abs(row["stray_phase"]) - CLEAR_STDS * row["stray_phase_std"]
        for name in ("depolarizing_rate", "incoherent_error"):  # Few shots know these poorly.
            errors[f"clear_{name}"] = row[name] - CLEAR_STDS * (
                std if isfinite(std := row[f"{name}_std"]) else 0
            )
        limits = config.limits.of(row["pair"])
        leaks = (leakage := row["blurring_leakage"]) > limits["max_leakage"]
        blur = f" The gate leaks {leakage:.2g} of |11⟩, which blurs φ." if leaks else ""
        return super().figures(row, config) | errors | limits | {"blur": blur}


def _if_found(evidence: Evidence, name: str, fit: Callable[[Evidence], T]) -> T | None:
    """That experiment's own estimate tells why there is none."""
    with suppress(Exception):
        return evidence.once(fit) if name in evidence.counts else None
    return None


def with_jump(result: GateResult, evidence: Evidence, reach: float = 0.0) -> GateResult:
    """From the values of the same gate that came before its counts.

    One that had no phase model was of its layer, which may have moved its phases by `reach`.
    """
    gate, usual, time = (
        evidence.config.device.gate,
        evidence.config.drift,
        first_time(evidence.counts["gates"]),
    )
    if not (past := [r for r in evidence.past if r["measured_at"] < time and r["gate"] == gate]):
        return result
    wander = Angles(usual.theta_wander, *(usual.phase_wander,) * 3, usual.phi_wander)
    past = [row if row.get("length_ns") else blurred(row, reach) for row in past]
    *history, new = (to_reading(row, nominal_angles(gate)) for row in (*past, result.row()))
    angle, change, severity = jumps.largest_jump(history, new, wander)
    return replace(result, jump=severity, jumped=f"{SYMBOLS[angle]} by {change:+.4f} rad")
