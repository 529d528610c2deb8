"""The coupling of two idle qubits, from trains of a wait."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from math import isnan, nan, pi
from typing import TYPE_CHECKING, Any, ClassVar

import qspe_core
from qspe.experiments.base import Evidence
from qspe.experiments.display import Quantity
from qspe.experiments.trains.display import QUALITY_TILES, TrainDisplay, forecast_stds
from qspe.experiments.trains.experiment import FitQuality, TrainExperiment, fit_trains, quality_of
from qspe.schemas.expectations import Rule, between
from qspe.schemas.records import FINITE, NOT_NEGATIVE, Flag, Row, column
from qspe_core.counts import Count
from qspe_core.designs.base import Design
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.schemas.config import Config, CrosstalkSection
    from qspe_core.designs.forecast import Forecast

_SWAP = "The wait, and the swap angle during one wait"
_VAGUE = 0.1
_COUPLING = "g/2π. Null where it is [not determined](experiments.md#crosstalk)"


def _value(doc: str, within: tuple[float, float], **traits: Any) -> Any:
    return column(doc, within=within, required_if="estimated", **traits)


@dataclass(frozen=True, kw_only=True)
class CrosstalkResult(FitQuality):
    wait_ns: float = _value(_SWAP, NOT_NEGATIVE)
    theta: float = column(_SWAP, within=(0, pi / 2), required_if="has_design", in_history=True)
    theta_std: float = column(_SWAP, within=(0, pi), required_if="has_design", in_history=True)
    coupling_hz: float = column(
        _COUPLING, within=NOT_NEGATIVE, flag=Flag("coupling", "The coupling"), in_history=True
    )
    coupling_hz_std: float = column(_COUPLING, within=NOT_NEGATIVE, in_history=True)
    least_coupling_hz: float = column("What the swap takes at any detuning", stored=False)
    detuning_hz: float = column(
        "The frequency of `qubit_a` minus that of `qubit_b`. Null unless it is configured",
        within=FINITE,
    )
    detuning_alias_hz: float = _value(
        "1/wait. Detunings that differ by this [look the same](experiments.md#crosstalk)",
        NOT_NEGATIVE,
    )
    consistent_with_zero: bool = column(
        "True if θ is under three standard errors", required_if="estimated"
    )


class CrosstalkDisplay(TrainDisplay):
    noun, tag = "crosstalk pair", "crosstalk"
    headings: ClassVar[Mapping[str, str]] = {"coupling_hz": "coupling (Hz)", "theta": "θ"}
    mapped = (
        Quantity(
            "coupling_hz",
            "Crosstalk g/2π",
            "kHz",
            1e-3,
            "The coupling of idle qubits, where their detuning is configured.",
        ),
        Quantity("theta", "Idle swap θ", "mrad", 1e3, "How far the qubits swap in one wait."),
        Quantity(
            "detuning_hz", "Detuning", "kHz", 1e-3, "Known only up to multiples of 1/wait.", True
        ),
    )
    tiles = (
        Quantity("theta", "θ in one wait", "mrad", 1e3),
        *QUALITY_TILES,
        Quantity("coupling_hz", "Coupling g/2π", "kHz", 1e-3),
        Quantity("detuning_hz", "Detuning", "kHz", 1e-3),
        Quantity("detuning_alias_hz", "up to multiples of", "kHz", 1e-3),
        Quantity("wait_ns", "Wait", "ns"),
    )

    def digits(self, name: str) -> str:
        return ".5f" if name == "theta" else ".0f"

    def headline(self, row: Row) -> tuple[str, str]:
        if row.get("coupling_hz") is None:
            swap = self.value(row, "theta") if row.get("theta") is not None else ""
            return "coupling", swap and f"not determined; θ {'= ' * ('<' not in swap)}{swap}"
        value = f"{row['coupling_hz'] / 1e3:.1f} ± {row['coupling_hz_std'] / 1e3:.1f} kHz"
        return "coupling", value + ", consistent with zero" * row["consistent_with_zero"]

    def worth_listing(self, rows: Sequence[Row]) -> list[Row]:
        measured = [row for row in rows if row["status"] != "retired"]
        return sorted(measured, key=lambda r: (r["status"] == "ok", -(r.get("coupling_hz") or 0)))

    def remarks(self, row: Row) -> list[str]:
        return ["Consistent with zero."] * bool(row.get("consistent_with_zero")) + [
            f"Its coupling is not determined: {cause}." for cause in [_lack(row)] if cause
        ]

    def notes(self, rows: Sequence[Row]) -> list[str]:
        causes = Counter(filter(None, map(_lack, rows)))
        return [f"Crosstalk pairs without a coupling: {n}; {cause}." for cause, n in causes.items()]

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        return self._evidence(counts, details["fits"], WAIT)

    def precision(self, forecast: Forecast, config: Config) -> tuple[str, dict[str, float]]:
        std = _as_coupling(forecast.std.theta, config)
        text, own = f"θ ±{forecast.std.theta:.1e}, coupling ±{std:.0f} Hz", _section(config)
        text += " where detuning_hz is given" * (len(own.detuning_hz) < len(own.pairs))
        return text, forecast_stds(forecast) | {"coupling_hz_std": std}


class Crosstalk(TrainExperiment):
    name, result, display = "crosstalk", CrosstalkResult, CrosstalkDisplay()

    def cautions(self, config: Config, pairs: Sequence[Pair]) -> list[str]:
        lacking = [pair for pair in pairs if str(pair) not in _section(config).detuning_hz]
        if not lacking:
            return []
        return [
            f"crosstalk.detuning_hz lacks {len(lacking)} of its pairs, such as {lacking[0]}. "
            "They get a swap angle, and no coupling"
        ]

    def design(self, config: Config) -> Design | None:
        if not config.crosstalk:
            return None
        own, adaptive = _section(config), config.protocol.design == "adaptive"
        kind = qspe_core.AdaptiveDesign if adaptive else qspe_core.UniformDesign
        frames, real_z = config.device.frames, config.device.physical_z
        return kind(
            WAIT, own.depth, own.shots_per_pair, own.wait_ns, frames=frames, physical_z=real_z
        )

    def estimate(self, evidence: Evidence) -> CrosstalkResult:
        from qspe_core.fit.coupling import coupling_from
        from qspe_core.fit.gate.estimation import estimate_from

        pair, counts, config = evidence.pair, evidence.counts[self.name], evidence.config
        fit, frames = fit_trains(evidence, self.name, WAIT), config.device.frames
        angles = estimate_from(fit, counts, WAIT, frames=frames)
        found = coupling_from(angles, counts, _section(config).detuning_hz.get(str(pair)))
        # On resonance this is max_theta_std. Off it, the same θ tells less of the coupling.
        widest = _as_coupling(config.limits.max_theta_std, config)
        if found.coupling_hz_std > max(widest, _VAGUE * found.coupling_hz):
            found = replace(found, coupling_hz=nan, coupling_hz_std=nan)
        return CrosstalkResult(**asdict(found) | quality_of(found, found.theta))

    def rules(self, config: Config) -> list[Rule]:
        rules = super().rules(config)
        if most := config.limits.max_coupling_hz:
            reason = f"The coupling is {{coupling_hz:.0f}} Hz; the limit is {most:.0f} Hz."
            rules.append(between("coupling", "flag", "coupling_hz", 0, most, reason))
            reason = f"The coupling is at least {{bound_hz:.0f}} Hz; the limit is {most:.0f} Hz."
            rules.append(between("coupling", "flag", "bound_hz", 0, most, reason))
        return rules

    def figures(self, row: Row, config: Config) -> Row:
        bound = row["least_coupling_hz"] if isnan(row["coupling_hz"]) else nan
        return super().figures(row, config) | {"bound_hz": bound}


def idle_pairs(config: Config) -> list[str]:
    return config.crosstalk.pairs if config.crosstalk else []


def _lack(row: Row) -> str | None:
    """Why a measured row has no coupling."""
    if not row.get("measured_at") or row["coupling_hz"] is not None:
        return None
    if row["theta"] is None:
        return "the circuits of an earlier release show no peak, so measure again"
    if row["detuning_hz"] is None:
        return "give the qubits' detuning in crosstalk.detuning_hz"
    return "the swap folds back or cancels in this wait, so try a shorter crosstalk.wait_ns"


def _section(config: Config) -> CrosstalkSection:
    assert config.crosstalk, "it lists no pair without its section"
    return config.crosstalk


def _as_coupling(theta: float, config: Config) -> float:
    return theta / (2e-9 * pi * _section(config).wait_ns)
