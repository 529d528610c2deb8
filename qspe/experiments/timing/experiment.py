"""The timing experiment: its fit, and its rules."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import hypot, inf, nan, pi
from typing import TYPE_CHECKING

from qspe.experiments.base import Evidence, Experiment, Placing
from qspe.experiments.gates.result import without_context
from qspe.experiments.timing.display import TimingDisplay
from qspe.experiments.timing.result import TimingResult, alone
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.fits import TimedTrain
from qspe.schemas.records import Row, with_stds
from qspe_core import jumps
from qspe_core.circuits import Durations
from qspe_core.designs.base import Design
from qspe_core.fit.trust import Quality
from qspe_core.gates import Angles, Measured

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.fit.ramsey.timing import TimingFit

#: With a larger reduced χ², the gate has moved, or its tails are not exponential.
_MOST_CHI2 = 2.0
#: A pulse may add this much phase of its own.
_HARMLESS = 0.015
#: A neighbour's ZZ turns by radians in a long wait, so its mean shift is known only to this share.
_UNEVEN = 0.15


class Timing(Experiment):
    name, result, display = "timing", TimingResult, TimingDisplay()

    def design(self, config: Config) -> Design | None:
        from qspe_core.designs.timing import TimingDesign

        own = config.timing
        return (
            TimingDesign(config.device.gate, own.shots_per_pair, not own.pulse_ns) if own else None
        )

    def estimate(self, evidence: Evidence) -> TimingResult:
        result = replace(TimingResult.of(evidence.once(fit_timing)), **_cycle(evidence))
        each = map(partial(_mismatch, result.row()), "ab", evidence.pair.names)
        return replace(result, **max(each, key=lambda found: found["mismatch"]))

    def placed(self, result: TimingResult, placing: Placing, evidence: Evidence) -> TimingResult:
        row, context = result.row(), placing.context
        std = Angles(0, result.zeta_alone_std, 0, result.gamma_alone_std)
        angles, std = without_context(alone(row).angles, std, context.in_gate)
        found = {
            f"{k}_alone": Measured(getattr(angles, k), getattr(std, k)) for k in ("zeta", "gamma")
        }
        # In the long waits a neighbour is in 1 half as often as in the gate's own trains.
        for side, added in zip("ab", context.detunings_hz, strict=True):
            name = f"detuning_{side}_hz"
            error = hypot(row[f"{name}_std"], added.std / 2, added.value * _UNEVEN)
            found[name] = Measured(row[name] - added.value / 2, error)
        return replace(result, **with_stds(found), **_cycle(evidence))

    def rules(self, config: Config) -> list[Rule]:
        tail = "Earlier gates add {signed_tail:+.3f} rad to a qubit's phase"
        advice = " Look at the predistortion of the flux pulse of {tailing_qubit}."
        mismatch = (
            "In a cycle, {odd_qubit} gains {unexplained:+.3f} rad that its detuning and tail do "
            "not explain. Check that the device runs waits at their length, and pulse_ns."
        )
        return [
            under_limit("tail", "flag", "tail", tail, advice),
            under_limit(
                "detuning",
                "flag",
                "detuning_hz",
                "{detuned_qubit} is {signed_detuning_hz:+.0f} Hz off",
            ),
            between("timing_mismatch", "flag", "mismatch", 0, 1, mismatch),
            under_limit("zz", "flag", "zz_size_hz", "The ZZ is {zz_hz:+.0f} Hz", limit="max_zz_hz"),
        ]

    def figures(self, row: Row, config: Config) -> Row:
        def largest(pattern: str) -> tuple[float, str]:
            side = max("ab", key=lambda side: abs(row[pattern.format(side)]))
            return row[pattern.format(side)], row[f"qubit_{side}"]

        (tail, tailing), (detuning, detuned) = largest("tail_{}"), largest("detuning_{}_hz")
        sizes = {"tail": abs(tail), "detuning_hz": abs(detuning), "zz_size_hz": abs(row["zz_hz"])}
        signed = {"signed_tail": tail, "signed_detuning_hz": detuning}
        return (
            config.limits.of(row["pair"])
            | sizes
            | signed
            | {"tailing_qubit": tailing, "detuned_qubit": detuned}
        )


def fit_timing(evidence: Evidence) -> TimingFit:
    from qspe_core.fit.adjustments import plain_depth
    from qspe_core.fit.gate.search import rough_theta
    from qspe_core.fit.ramsey.lengths import gate_length, pulse_length
    from qspe_core.fit.ramsey.timing import estimate_timing

    config, trains = evidence.config, evidence.counts["gates"]
    theta, depth = rough_theta(trains, evidence.fits), plain_depth(trains)
    counts, gate, given = evidence.counts["timing"], config.device.gate, config.timing
    gate_ns, pulse_ns = (Measured(ns, nan) for ns in config.durations)
    if not (given and given.pulse_ns):
        pulse_ns = pulse_length(counts, estimate_timing(counts, gate, config.durations, theta))
    if not (given and given.gate_ns):
        gate_ns = gate_length(counts, gate, pulse_ns.value, theta)
    durations, stds = (Durations(*each) for each in zip(gate_ns, pulse_ns, strict=True))
    found = replace(estimate_timing(counts, gate, durations, theta, depth), duration_stds=stds)
    evidence.details += [TimedTrain.of(train, durations) for train in found.trains]
    Quality.of(found).check(_MOST_CHI2)
    # Over the longest usual gap, an error in a frequency is one in a phase.
    rates = [2 * pi * 400e-9 * each.std for each in (found.zz_hz, *found.detunings_hz)]
    widest = max(*rates, *(x.std for x in (found.zeta, found.gamma, found.phi, *found.tails)))
    if not widest <= config.limits.max_phi_std:
        raise ValueError(f"a phase is known only to ±{widest:.2g}")
    return found


def _cycle(evidence: Evidence) -> Row:
    gate = evidence.results["gates"].row()
    return {k: gate[k] for name in ("zeta", "gamma", "phi") for k in (name, f"{name}_std")}


def _mismatch(row: Row, side: str, qubit: str) -> Row:
    """By how much a qubit's phase in the gate's own trains misses what the timing predicts."""
    cycle = jumps.Reading(Angles(0, row["zeta"], 0, row["gamma"], row["phi"]), Angles(chi=inf))
    more, turn = jumps.change(alone(row), cycle).angles, 2e-9 * pi * row["pulse_ns"]
    predicted = row[f"tail_{side}"] - turn * row[f"detuning_{side}_hz"]
    left = more.zeta * (1 if side == "a" else -1) - more.gamma - predicted
    names = "zeta", "gamma", "zeta_alone", "gamma_alone", f"tail_{side}"
    limit = max(jumps.SIGNIFICANT_STDS * hypot(*(row[f"{n}_std"] for n in names)), _HARMLESS)
    return {"mismatch": abs(left) / limit, "unexplained": left, "odd_qubit": qubit}
