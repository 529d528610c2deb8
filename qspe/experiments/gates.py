"""Each pair's five gate angles, and what they cost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from math import pi
from typing import TYPE_CHECKING, Any, ClassVar

import qspe_core
from qspe.experiments.display import Change, Quantity
from qspe.experiments.gate_result import GateResult, known_angles, to_reading
from qspe.experiments.leakage import LeakageExtension, LeakageResult
from qspe.experiments.timing import TimingExtension, TimingResult
from qspe.experiments.trains import (
    QUALITY_TILES,
    TrainExperiment,
    forecast_stds,
    upper_limit,
)
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.fits import DecayPoint, LeakageScan, StoredFit, TimedTrain
from qspe.schemas.records import Record, Row
from qspe.schemas.results import Detail, Origin, PhasesOrigin
from qspe.schemas.retunes import KnobChange, RetuneTrial
from qspe_core import jumps
from qspe_core.compensation import needed_angles, retune_error
from qspe_core.counts import Count, PairCounts
from qspe_core.designs.base import Design
from qspe_core.fit.depolarizing import fit_decay
from qspe_core.gates import ANGLES, SYMBOLS, Angles, nominal_angles, swaps, wrap
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast
    from qspe_core.fit.corrections import Corrections

_BY_Z = "Z rotations can remove it."
_MEANINGS = (
    "The swap angle.",
    f"The difference of the qubits' phases. {_BY_Z}",
    "The phase of the swap, which matters only as far as the gate swaps.",
    f"The qubits' common phase. {_BY_Z}",
    "The conditional phase.",
)
_TIMING, _LEAKAGE = TimingExtension(), LeakageExtension()


class Gates(TrainExperiment):
    name, noun, result = "gates", "pair", GateResult
    details: ClassVar[tuple[type[Detail], ...]] = (
        StoredFit,
        DecayPoint,
        TimedTrain,
        LeakageScan,
        RetuneTrial,
        KnobChange,
    )
    further = (PhasesOrigin,)
    extensions = (_TIMING, _LEAKAGE)
    decides_run = True
    headings: ClassVar[Mapping[str, str]] = SYMBOLS
    mapped = (
        Quantity(
            "gate_error",
            "Gate error",
            "%",
            100,
            "The average infidelity to the nominal gate, with leakage where that is measured.",
        ),
        Quantity("left_error", "After Z", "%", 100, "The gate error that compensation leaves."),
        *(
            Quantity(f"{angle}_offset", f"{SYMBOLS[angle]} − nominal", "mrad", 1e3, meaning, True)
            for angle, meaning in zip(ANGLES, _MEANINGS, strict=True)
        ),
        Quantity(
            "depolarizing_rate",
            "Depolarizing rate",
            "%",
            100,
            "Per cycle of gate and one moment. Relaxation and dephasing are not in it.",
        ),
        Quantity(
            "theta_change", "Change of θ", "mrad", 1e3, "Since the previous publication.", True
        ),
        Quantity(
            "largest_change",
            "Largest change",
            "σ",
            note="Of any angle since the previous publication. Chance alone gives up to about 3σ.",
            least_range=5,
        ),
        *_LEAKAGE.mapped,
        *_TIMING.mapped,
    )
    tiles = (
        *(Quantity(angle, symbol, "mrad", 1e3) for angle, symbol in SYMBOLS.items()),
        Quantity("gate_error", "Gate error", "%", 100),
        Quantity("compensable_error", "Of it, removable by Z", "%", 100),
        Quantity("retune_error", "Of it, needing a retune", "%", 100),
        Quantity("incoherent_error", "Of it, from noise", "%", 100),
        Quantity("depolarizing_rate", "Depolarizing rate", "%", 100),
        Quantity("zeta_drift", "Drift of ζ, RMS", "mrad", 1e3),
        *QUALITY_TILES,
        *_LEAKAGE.tiles,
        *_TIMING.tiles,
    )

    def cautions(self, config: Config, pairs: Sequence[Pair]) -> list[str]:
        if not config.timing or (config.timing.gate_ns and config.timing.pulse_ns):
            return []
        gate, pulse = config.durations
        return [
            f"the gate is taken to last {gate:g} ns and a moment of pulses {pulse:g}; if they do "
            "not, give timing.gate_ns and timing.pulse_ns"
        ]

    def design(self, config: Config) -> Design:
        device, protocol = config.device, config.protocol
        gate, depth, shots = device.gate, protocol.max_depth, protocol.shots_per_pair
        stack: dict[str, Any] = {"frames": device.frames, "physical_z": device.physical_z}
        if protocol.design == "adaptive":
            target = protocol.target_theta_std
            return qspe_core.AdaptiveDesign(gate, depth, shots, target_theta_std=target, **stack)
        if protocol.estimator.startswith("peak_"):
            by_depth = protocol.estimator == "peak_differentiation"
            return qspe_core.PeakDesign(gate, int(depth), shots, by_depth, **stack)
        return qspe_core.UniformDesign(gate, int(depth), shots, **stack)

    def estimate(
        self, pair: Pair, counts: Sequence[Count], config: Config, details: list[Detail]
    ) -> GateResult:
        from qspe_core.fit.estimation import estimate_from

        gate, estimator = config.device.gate, config.protocol.estimator
        known, extended = _extended(
            pair, PairCounts.of(counts), config.timed_as(str(pair)), details
        )
        counts = PairCounts.of(counts).of_trains()
        if decay := fit_decay(counts):
            points = zip(decay.depths, decay.fidelities, decay.fidelity_stds, strict=True)
            details += [DecayPoint(depth=d, fidelity=f, fidelity_std=std) for d, f, std in points]
        fit = self._fit(counts, gate, details, known.priors)
        found = exact = estimate_from(fit, counts, gate, frames=config.device.frames)
        if estimator != "likelihood":
            found = estimate_from(fit, counts, gate, estimator, config.device.frames)
        result = GateResult.of(known.applied(found), gate, decay, **extended)
        return replace(result, fitted_theta=exact.angles.theta)

    def compared(self, result: Record, past: Sequence[Row], config: Config) -> Record:
        assert isinstance(result, GateResult)
        nominal, usual = nominal_angles(config.device.gate), config.drift
        phase = usual.phase_wander
        wander = Angles(usual.theta_wander, phase, phase, phase, usual.phi_wander)
        *history, new = (to_reading(row, nominal) for row in (*past, result.row()))
        jump = jumps.largest_jump(history, new, wander)
        return replace(
            result, jump=jump.severity, jumped=f"{SYMBOLS[jump.angle]} by {jump.change:+.4f} rad"
        )

    def ages(self, origin: Origin, config: Config) -> list[Record]:
        time, valid = origin.measured_at, timedelta(hours=config.limits.hours_for_phases)
        return [PhasesOrigin(phases_measured_at=time, phases_valid_until=time + valid)]

    def rules(self, config: Config) -> list[Rule]:
        std = config.limits.max_phi_std
        vague = f"φ is known only to ±{{phi_std:.2g}} rad; the limit is {std:g} rad.{{blur}}"
        findings = {
            "theta_error": "θ is {theta_offset:+.4f} rad from nominal",
            "phi_error": "φ is {phi_offset:+.4f} rad from nominal",
            "depolarizing_rate": "The depolarizing rate is {depolarizing_rate:.4f} a gate",
            "incoherent_error": "Noise causes an error of {incoherent_error:.4f} a gate",
        }
        return [
            *super().rules(config),
            between("precision", "distrust", "phi_std", 0, std, vague),
            between("range", "distrust", "phi_error", 0, pi, "φ = {phi:.4g} is impossible."),
            *(under_limit(name, "flag", name, finding) for name, finding in findings.items()),
            between("jump", "flag", "jump", 0, 1, "The gate has jumped: {jumped}."),
            *(rule for each in self.extensions for rule in each.rules(config)),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        nominal = nominal_angles(row["gate"])
        # A formula that reads low must not hide a gate that is out of limits.
        theta = max((row[name] - nominal.theta for name in ("theta", "fitted_theta")), key=abs)
        theta *= row["theta_is_limit"] is not True  # A limit does not say that it swaps at all.
        errors = {"theta_offset": theta, "phi_offset": row["phi"] - nominal.phi}
        errors |= {"theta_error": abs(theta), "phi_error": abs(errors["phi_offset"])}
        for each in self.extensions:
            errors |= each.figures(row)
        limits = config.limits.of(row["pair"])
        leaks = row["leakage"] > limits["max_leakage"]
        blur = f" The gate leaks {row['leakage']:.2g} of |11⟩, which blurs φ." if leaks else ""
        return super().figures(row, config) | errors | limits | {"blur": blur}

    def known(self, row: Row) -> list[str]:
        return known_angles(row)

    def differences(self, old: Row, new: Row) -> dict[str, float]:
        """Whichever name of its unitary each row uses."""
        nominal = nominal_angles(new["gate"])
        change = jumps.change(to_reading(old, nominal), to_reading(new, nominal)).angles
        return {name: getattr(change, name) for name in super().differences(old, new)}

    def time_of(self, row: Row, name: str) -> datetime:
        drifts = name.removesuffix("_alone") in ("zeta", "gamma", "z_a", "z_b", "gate_error")
        drifts |= name == "chi" and swaps(row["gate"])
        return (drifts and row["phases_measured_at"]) or row["measured_at"]

    def severity(self, row: Row) -> float:
        return row.get("gate_error") or 0

    def remarks(self, row: Row) -> list[str]:
        remarks = [remark for each in self.extensions for remark in each.remarks(row)]
        if most := upper_limit(row):
            remarks.append(f"No swap stands clear of the noise: θ is under {1e3 * most:.2g} mrad.")
        if (time := self.time_of(row, "zeta")) != row["measured_at"]:
            remarks.append(f"ζ and γ are from a refresh at {time:%Y-%m-%d %H:%M} UTC.")
        return remarks

    def budget(self, row: Row) -> list[tuple[str, float | None]]:
        if row["gate_error"] is None:
            return []
        nominal, leaked = nominal_angles(row["gate"]), (row["leakage"] or 0) / 4
        of_theta = retune_error(nominal._replace(theta=row["theta"]), row["gate"])
        return [
            ("removable by Z", row["compensable_error"]),
            ("θ", of_theta),
            ("φ", max(row["retune_error"] - leaked - of_theta, 0)),
            ("leakage", None if row["leakage"] is None else leaked),
            ("noise", row["incoherent_error"]),
        ]

    def notes(self, rows: Sequence[Row]) -> list[str]:
        lacks = Counter(
            (row["gate"], tuple(angle for angle in ANGLES if row.get(angle) is None))
            for row in rows
            if row.get("measured_at")
        )
        return [_lack(gate, missing, count) for (gate, missing), count in lacks.items() if missing]

    def shown(self, row: Row, changes: Mapping[str, Change]) -> Row:
        found = super().shown(row, changes) | {"zeta_drift": row["zeta_drift"] or None}
        if row["gate_error"] is not None:
            found["left_error"] = row["gate_error"] - row["compensable_error"]
        for angle in known_angles(row):
            found[f"{angle}_offset"] = wrap(
                row[angle] - getattr(nominal_angles(row["gate"]), angle)
            )
            found[f"{angle}_offset_std"] = row[f"{angle}_std"]
        if "theta" in changes:
            found["theta_change"], found["theta_change_std"] = changes["theta"]
        return found | {"largest_change": max((c.sigmas for c in changes.values()), default=None)}

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        decay = [(row["depth"], row["fidelity"], row["fidelity_std"]) for row in details["depths"]]
        plots = [p for each in self.extensions for p in each.plots(counts, details, gate)["plots"]]
        trains = PairCounts.of(counts).of_trains()
        return self._evidence(trains, details["fits"], gate) | {
            "decay": decay or None,
            "plots": plots,
        }

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        stds = zip(SYMBOLS.values(), forecast.std, strict=True)
        return ", ".join(
            f"{s} ±{x:.1e}" if x < 1 else f"{s} not determined" for s, x in stds
        ), forecast_stds(forecast)


def _extended(
    pair: Pair, counts: PairCounts, config: Config, details: list[Detail]
) -> tuple[Corrections, Row]:
    """What the extensions' counts tell the fit, and their columns."""
    from qspe_core.fit.corrections import Corrections, plain_depth
    from qspe_core.fit.search import rough_theta

    trains = counts.of_trains()
    timed, scanned = (bool(each.own(counts)) for each in (_TIMING, _LEAKAGE))
    known, row = Corrections(plain_depth(trains), timed, scanned), Row()
    if own := _TIMING.own(counts):
        with _TIMING.excused(row):
            timing = _TIMING.estimate(own, config, rough_theta(trains), known.depth, details)
            known = replace(known, timing=timing)
            row |= TimingResult.of_timing(timing).row()
    if own := _LEAKAGE.own(counts):
        with _LEAKAGE.excused(row):
            known = replace(known, leakage=(leakage := _LEAKAGE.estimate(own, config, details)))
            row |= LeakageResult.of_leakage(leakage, (pair.a, pair.b)).row()
    return known, row


def _lack(gate: str, missing: Sequence[str], count: int) -> str:
    """What follows for pairs whose counts leave these angles null."""
    if missing == ("gamma", "phi"):
        return (
            f"Pairs without Ramsey circuits: {count}. Their γ and φ are null, so they cannot be "
            "compensated, and their θ assumes a typical dephasing."
        )
    if {"zeta", "chi", "gamma", "phi"}.issubset(missing):
        theta = "They show no peak, so θ is null too. " * ("theta" in missing)
        return (
            f"Pairs without Ramsey circuits: {count}. Their phases are null, so they cannot be "
            f"compensated. {theta or 'Their θ assumes a typical dephasing.'}".strip()
        )
    names = " or ".join(SYMBOLS[angle] for angle in missing)
    unchecked = " or ".join(SYMBOLS[angle] for angle in missing if angle in ("theta", "phi"))
    verb = "cannot" if set(missing).intersection(needed_angles(gate)) else "can still"
    return (
        f"Pairs whose circuits do not determine {names}: {count}. They {verb} be compensated."
        + f" No limit on {unchecked} was checked." * bool(unchecked)
    )
