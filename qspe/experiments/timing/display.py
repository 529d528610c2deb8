"""How the commands and the report show a pair's timing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.display import Display, Quantity
from qspe.experiments.timing.result import DETUNING, TimingResult, alone
from qspe.schemas.fits import TimedTrain
from qspe.schemas.records import Row
from qspe_core import jumps
from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config
    from qspe_core.designs.forecast import Forecast

#: Shorter trains only unwrap the phases.
_LEAST_DEPTH = 8
_SIDES = {"a": "the first qubit", "b": "the second qubit"}
_BY_QUBIT = [
    quantity
    for side, qubit in _SIDES.items()
    for quantity in (
        Quantity(f"detuning_{side}_hz", f"Detuning of {qubit}", "kHz", 1e-3, f"{DETUNING}.", True),
        Quantity(f"tail_{side}", f"Tail of {qubit}", "mrad", 1e3, "From earlier gates.", True),
    )
]
_ZZ_KHZ = Quantity("zz_hz", "ZZ", "kHz", 1e-3, "While the pair idles.", True)


class TimingDisplay(Display):
    noun, failure = "timing", ("no_timing", "Its timing was not measured.")
    headings: ClassVar[Mapping[str, str]] = {
        **{"zeta_alone": "ζ alone", "gamma_alone": "γ alone", "phi_alone": "φ alone"},
        **{"tail_a": "tail a", "tail_b": "tail b", "zz_hz": "ZZ (Hz)"},
        **{f"detuning_{side}_hz": f"detuning {side} (Hz)" for side in "ab"},
    }
    mapped = (_ZZ_KHZ, *_BY_QUBIT)
    tiles = (
        *(Quantity(key, name, "mrad", 1e3) for key, name in headings.items() if "alone" in key),
        *mapped,
        *(
            Quantity(f"tail_{side}_ns", f"Decay of the tail of {qubit}", "ns")
            for side, qubit in _SIDES.items()
        ),
    )

    def time_of(self, row: Row, name: str) -> datetime:
        moved = name in ("zeta_alone", "gamma_alone") and row["phases_measured_at"]
        return moved or row["timing_measured_at"] or row["measured_at"]

    def remarks(self, row: Row) -> list[str]:
        return self.if_older(row, "zz_hz")

    def digits(self, name: str) -> str:
        return ".0f" if name.endswith("_hz") else ".4f"

    def differences(self, old: Row, new: Row) -> dict[str, float]:
        """Whichever name of its unitary each row uses."""
        found = super().differences(old, new)
        if "zeta_alone" in found:
            change = jumps.change(*(alone(row) for row in (old, new))).angles
            found |= {f"{name}_alone": getattr(change, name) for name in ("zeta", "gamma", "phi")}
        return found

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        return {"plots": _plots(details[TimedTrain.table])}

    def forecast(self, design: Design) -> Forecast:
        from qspe_core.designs.forecast import forecast, typical_fringes

        return forecast(design, typical_fringes)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        from qspe_core.fit.ramsey.timing import estimate_timing

        found = estimate_timing(forecast.counts, forecast.gate, Durations(), theta=0.01)
        stds = {k: x for k, x in TimingResult.of(found).row().items() if k.endswith("_std")}
        return (
            "ζ alone ±{zeta_alone_std:.1e}, γ ±{gamma_alone_std:.1e}, φ ±{phi_alone_std:.1e}, "
            "tails ±{tail_a_std:.1e}, detunings ±{detuning_a_hz_std:.0f} Hz, "
            "ZZ ±{zz_hz_std:.0f} Hz"
        ).format_map(stds), stds


def _plots(trains: Sequence[Row]) -> list[Row]:
    """From the rows of its `TimedTrain`s. Only those with the partner in 0 are drawn."""
    trains = sorted((t for t in trains if not t["partner"]), key=lambda t: t["period_ns"])
    gated = [t for t in trains if t["wait_ns"] is None and t["depth"] >= _LEAST_DEPTH]
    waits = [t for t in trains if t["wait_ns"] and t["filler"] == "gap"]
    tails = {
        "title": "Tails of earlier gates",
        "xLabel": "time from gate to gate (ns)",
        "yLabel": "phase added to a gate (mrad)",
        "caption": "The mean over a train. Points are measured, and lines join the fit's values.",
    } | _layers(gated, lambda t: (t["of_tails"], 1e3 / t["depth"]))
    idle = {
        "title": "Phase while the pair waits",
        "xLabel": "wait (ns)",
        "yLabel": "phase (rad)",
        "caption": "The slope is −2π times the qubit's detuning.",
    } | _layers(waits, lambda t: (t["fitted"], 1))
    return [plot | _names(own[0]) for plot, own in ((tails, gated), (idle, waits)) if own]


def _names(train: Row) -> Row:
    pair = Pair.settled(train["pair"])
    return {"names": [pair.a, pair.b]}


def _layers(trains: Sequence[Row], shown: Callable[[Row], tuple[float, float]]) -> Row:
    """`shown` gives the part of a train's fitted phase that is drawn, and its scale."""
    layers = []
    for colour, qubit in enumerate("ab"):
        own = [(t, t["period_ns"], *shown(t)) for t in trains if t["qubit"] == qubit]
        line = [(x, scale * part) for _, x, part, scale in own]
        points = [
            (x, scale * (part + t["phase"] - t["fitted"]), scale * t["phase_std"])
            for t, x, part, scale in own
        ]
        layers += [{"shape": "line", "series": colour, "opacity": 0.7, "points": line}]
        layers += [{"series": colour, "points": points}]
    return {"layers": layers}
