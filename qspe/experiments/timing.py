"""The phases of one gate alone, and what its surroundings add: detunings, ZZ and tails."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, inf, nan, pi, sqrt
from typing import TYPE_CHECKING, ClassVar, Self

from qspe.experiments.display import Quantity
from qspe.experiments.extension import Extension, figure
from qspe.experiments.trains import FINITE, NOT_NEGATIVE
from qspe.plots.timing import timing_plots
from qspe.schemas.expectations import Rule, between, under_limit
from qspe.schemas.fits import TimedTrain
from qspe.schemas.records import Flag, Record, Row, column
from qspe.schemas.results import Detail
from qspe_core import jumps
from qspe_core.counts import Count, Durations
from qspe_core.designs.base import Design
from qspe_core.gates import Angles

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast
    from qspe_core.fit.timing import Timing

_ALONE = (
    "Of [one gate alone](timing.md): all that happens in its own moment, with no gate before it"
)
_DETUNING = "The qubit's frequency minus its drive's, with the other qubit in 0"
_ZZ = "(E₁₁ − E₁₀ − E₀₁ + E₀₀)/h while the pair idles"
_TAIL = (
    "The phase that earlier gates add to the qubit's \\|1⟩, as `cirq.rz` would, in a settled train "
    "with one moment of pulses after each gate"
)
_DECAY = "The decay time of that tail. It says little unless the tail is several errors from 0"
_LENGTHS = "The lengths of the gate and of a moment of pulses that those figures assume"
_TAIL_FLAG, _DETUNING_FLAG = Flag("tail", "A tail"), Flag("detuning", "A detuning")
#: With a larger reduced χ², by more than chance allows, no one model fits the trains.
_MOST_CHI2, _CHI2_STDS = 2.0, 5
#: A pulse may add this much phase of its own.
_HARMLESS = 0.015


@dataclass(frozen=True, kw_only=True)
class TimingResult(Record):
    zeta_alone: float = figure(_ALONE, (-pi, pi))
    zeta_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    gamma_alone: float = figure(_ALONE, (-pi / 2, pi / 2))
    gamma_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    phi_alone: float = figure(_ALONE, FINITE)
    phi_alone_std: float = figure(_ALONE, NOT_NEGATIVE)
    detuning_a_hz: float = figure(_DETUNING, FINITE, flag=_DETUNING_FLAG)
    detuning_a_hz_std: float = figure(_DETUNING, NOT_NEGATIVE)
    detuning_b_hz: float = figure(_DETUNING, FINITE, flag=_DETUNING_FLAG)
    detuning_b_hz_std: float = figure(_DETUNING, NOT_NEGATIVE)
    zz_hz: float = figure(_ZZ, FINITE, flag=Flag("zz", "ZZ"))
    zz_hz_std: float = figure(_ZZ, NOT_NEGATIVE)
    tail_a: float = figure(_TAIL, FINITE, flag=_TAIL_FLAG)
    tail_a_std: float = figure(_TAIL, NOT_NEGATIVE)
    tail_b: float = figure(_TAIL, FINITE, flag=_TAIL_FLAG)
    tail_b_std: float = figure(_TAIL, NOT_NEGATIVE)
    tail_a_ns: float = figure(_DECAY, NOT_NEGATIVE)
    tail_a_ns_std: float = figure(_DECAY, NOT_NEGATIVE)
    tail_b_ns: float = figure(_DECAY, NOT_NEGATIVE)
    tail_b_ns_std: float = figure(_DECAY, NOT_NEGATIVE)
    gate_ns: float = column(_LENGTHS, nan, since=2)
    pulse_ns: float = column(_LENGTHS, nan, since=2)
    no_timing: str | None = column("Why it has none of those", None, stored=False)

    @classmethod
    def of_timing(cls, found: Timing) -> Self:
        figures = {"zz_hz": found.zz_hz}
        figures |= {f"{name}_alone": getattr(found, name) for name in ("zeta", "gamma", "phi")}
        for side, *each in zip("ab", found.detunings_hz, found.tails, found.decays_ns, strict=True):
            names = f"detuning_{side}_hz", f"tail_{side}", f"tail_{side}_ns"
            figures |= zip(names, each, strict=True)
        row: Row = {name: value for name, (value, _) in figures.items()}
        row |= {f"{name}_std": std for name, (_, std) in figures.items()}
        return cls(**row, **found.durations._asdict())


_BY_QUBIT = [
    quantity
    for side in "ab"
    for quantity in (
        Quantity(f"detuning_{side}_hz", f"Detuning of {side}", "kHz", 1e-3, f"{_DETUNING}.", True),
        Quantity(f"tail_{side}", f"Tail of {side}", "mrad", 1e3, "From earlier gates.", True),
    )
]
_ZZ_KHZ = Quantity("zz_hz", "ZZ", "kHz", 1e-3, "While the pair idles.", True)


class TimingExtension(Extension):
    name, noun = "timing", "timing"
    headings: ClassVar[Mapping[str, str]] = {
        **{"zeta_alone": "ζ alone", "gamma_alone": "γ alone", "phi_alone": "φ alone"},
        **{"tail_a": "tail a", "tail_b": "tail b", "zz_hz": "ZZ (Hz)"},
        **{f"detuning_{side}_hz": f"detuning {side} (Hz)" for side in "ab"},
    }
    mapped = (_ZZ_KHZ, *_BY_QUBIT)
    tiles = (
        *(Quantity(key, name, "mrad", 1e3) for key, name in headings.items() if "alone" in key),
        *mapped,
        *(Quantity(f"tail_{side}_ns", f"Decay of the tail of {side}", "ns") for side in "ab"),
    )

    def design(self, config: Config, in_one_round: bool = False) -> Design | None:
        from qspe_core.designs.timing import TimingDesign

        own = config.timing
        return TimingDesign(config.device.gate, own.shots_per_pair) if own else None

    def estimate(
        self, counts: Sequence[Count], config: Config, theta: float, depth: int, kept: list[Detail]
    ) -> Timing:
        """`theta` is the gate's, roughly, and `depth` that of its plain trains."""
        from qspe_core.fit.timing import estimate_timing

        found = estimate_timing(counts, config.device.gate, config.durations, theta, depth)
        kept += [TimedTrain.of(train, config.durations) for train in found.trains]
        by_chance = 1 + _CHI2_STDS * sqrt(2 / found.degrees_of_freedom)
        if found.reduced_chi2 > max(_MOST_CHI2, by_chance):
            raise ValueError(
                f"its trains disagree, with a reduced χ² of {found.reduced_chi2:.3g}; the gate "
                "has moved, or its tails are not exponential"
            )
        # Over the longest usual gap, an error in a frequency is one in a phase.
        rates = [2 * pi * 400e-9 * each.std for each in (found.zz_hz, *found.detunings_hz)]
        widest = max(*rates, *(x.std for x in (found.zeta, found.gamma, found.phi, *found.tails)))
        if not widest <= config.limits.max_phi_std:
            raise ValueError(f"a phase is known only to ±{widest:.2g}")
        return found

    def rules(self, config: Config) -> list[Rule]:
        tail = "Earlier gates add {signed_tail:+.3f} rad to a qubit's phase"
        advice = " Look at the predistortion of the flux pulse of {tailing_qubit}."
        mismatch = (
            "In a cycle, {odd_qubit} gains {unexplained:+.3f} rad that its detuning and tail do "
            "not explain. Check that the device runs waits at their length, and pulse_ns."
        )
        return [
            *super().rules(config),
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

    def figures(self, row: Row) -> Row:
        def largest(pattern: str) -> tuple[float, str]:
            side = max("ab", key=lambda side: abs(row[pattern.format(side)]))
            return row[pattern.format(side)], row[f"qubit_{side}"]

        (tail, tailing), (detuning, detuned) = largest("tail_{}"), largest("detuning_{}_hz")
        sizes = {"tail": abs(tail), "detuning_hz": abs(detuning), "zz_size_hz": abs(row["zz_hz"])}
        signed = {"signed_tail": tail, "signed_detuning_hz": detuning}
        return (
            sizes
            | signed
            | max((_mismatch(row, side) for side in "ab"), key=lambda each: each["mismatch"])
            | {"tailing_qubit": tailing, "detuned_qubit": detuned}
        )

    def digits(self, name: str) -> str:
        return ".0f" if name.endswith("_hz") else ".4f"

    def differences(self, old: Row, new: Row) -> dict[str, float]:
        """Whichever name of its unitary each row uses."""
        found = super().differences(old, new)
        if "zeta_alone" in found:
            change = jumps.change(*(_alone(row) for row in (old, new))).angles
            found |= {f"{name}_alone": getattr(change, name) for name in ("zeta", "gamma", "phi")}
        return found

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        return {"plots": timing_plots(details[TimedTrain.table])}

    def forecast(self, design: Design) -> Forecast:
        from qspe_core.designs.forecast import forecast, typical_fringes

        return forecast(design, typical_fringes)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        from qspe_core.fit.timing import estimate_timing

        found = estimate_timing(forecast.counts, forecast.gate, Durations(), theta=0.01)
        stds = {k: x for k, x in TimingResult.of_timing(found).row().items() if k.endswith("_std")}
        return (
            "ζ alone ±{zeta_alone_std:.1e}, γ ±{gamma_alone_std:.1e}, φ ±{phi_alone_std:.1e}, "
            "tails ±{tail_a_std:.1e}, detunings ±{detuning_a_hz_std:.0f} Hz, "
            "ZZ ±{zz_hz_std:.0f} Hz"
        ).format_map(stds), stds


def _mismatch(row: Row, side: str) -> Row:
    """By how much a qubit's phase in the gate's own trains misses what the timing predicts."""
    cycle = jumps.Reading(Angles(0, row["zeta"], 0, row["gamma"], row["phi"]), Angles(chi=inf))
    more, turn = jumps.change(_alone(row), cycle).angles, 2e-9 * pi * row["pulse_ns"]
    predicted = row[f"tail_{side}"] - turn * row[f"detuning_{side}_hz"]
    left = more.zeta * (1 if side == "a" else -1) - more.gamma - predicted
    names = "zeta", "gamma", "zeta_alone", "gamma_alone", f"tail_{side}"
    limit = max(jumps.SIGNIFICANT_STDS * hypot(*(row[f"{n}_std"] for n in names)), _HARMLESS)
    return {"mismatch": abs(left) / limit, "unexplained": left, "odd_qubit": row[f"qubit_{side}"]}


def _alone(row: Row) -> jumps.Reading:
    angles = Angles(0, row["zeta_alone"], 0, row["gamma_alone"], row["phi_alone"])
    return jumps.Reading(angles, Angles(chi=inf))
