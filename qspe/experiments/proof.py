"""A proof: whether the device agrees with a pair's current row."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from qspe.experiments.base import Evidence, Experiment
from qspe.experiments.display import Display
from qspe.schemas.expectations import Rule, between
from qspe.schemas.proofs import ProofCurve
from qspe.schemas.records import NOT_NEGATIVE, Record, Row, column
from qspe_core.counts import Count

if TYPE_CHECKING:
    from qspe.schemas.config import Config

CONTRADICTED = "contradicted"
#: Each plot's title, its axes and its caption.
_PLOTS = {
    "returns": (
        *("Proof: random states", "cycles", "fidelity"),
        "Points are measured, and the lines are what the snapshot predicts.",
    ),
    "phases": (
        *("Proof: phases left", "cycles", "phase (rad)"),
        "What a compensated train has beyond the snapshot's word. All should stay near 0.",
    ),
    "scan": (
        *("Proof: the swap's peak", "ω (rad)", "chance of 01, from 10"),
        "The line is the published θ. Only its place, its floor and the contrast are the scan's.",
    ),
    "randomized": (
        *("Proof: randomized circuits", "cycles", "XEB fidelity"),
        "Against the nominal gate. The lines are what the snapshot predicts.",
    ),
}


@dataclass(frozen=True, kw_only=True)
class ProofResult(Record):
    excess: float = column(
        "The largest disagreement, over what is allowed",
        within=NOT_NEGATIVE,
        required_if="estimated",
        stored=False,
    )
    finding: str = column("That disagreement, in words", stored=False)
    figures: Row = column("Its row of `proofs`", stored=False)


class ProofDisplay(Display):
    noun, failure = "proof", ("no_proof", "The last proof showed nothing.")
    headings: ClassVar[Mapping[str, str]] = {}

    def plots(self, counts: Sequence[Count], details: Mapping[str, list[Row]], gate: str) -> Row:
        curves = defaultdict(list)
        for curve in details[ProofCurve.table]:
            curves[curve["plot"]].append(curve)
        return {"plots": [_plot(name, curves[name]) for name in _PLOTS if name in curves]}


class Proving(Experiment):
    """The last of the evidence's `past` rows is the one that it tests."""

    name, result, display = "proof", ProofResult, ProofDisplay()

    def design(self, config: Config) -> None:
        """Its circuits hang on a whole layer's values, so `prove` makes them."""

    def estimate(self, evidence: Evidence) -> ProofResult:
        """In the layer that fits the row least."""
        from qspe.experiments.trial import trial_of

        layers = defaultdict(list)
        for count in evidence.counts[self.name]:
            layers[count.layer].append(count)
        trials = [trial_of(own, evidence.past[-1]) for own in layers.values()]
        worst = max(trials, key=lambda trial: max(trial.findings))
        evidence.details += worst.curves
        excess, finding = max(worst.findings)
        return ProofResult(excess=excess, finding=finding, figures=worst.figures)

    def rules(self, config: Config) -> list[Rule]:
        reason = "The device contradicts its values: {finding}."
        return [between(CONTRADICTED, "flag", "excess", 0, 1, reason)]


def _plot(name: str, curves: Sequence[Row]) -> Row:
    title, x_label, y_label, caption = _PLOTS[name]
    names = list(dict.fromkeys(curve["series"] for curve in curves))
    layers = [
        {
            "series": names.index(curve["series"]),
            "shape": "dots" if curve["std"] else "line",
            "points": list(zip(*filter(None, (curve[k] for k in ("x", "y", "std"))), strict=True)),
        }
        for curve in curves
    ]
    found = {"title": title, "xLabel": x_label, "yLabel": y_label, "caption": caption}
    return found | {"layers": layers, "names": names if names[1:] else None}
