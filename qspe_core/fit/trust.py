"""When a fit says nothing of the gate, however small its errors. Every fit is held to this."""

from collections.abc import Sequence
from math import inf, sqrt
from typing import NamedTuple

from qspe_core.counts import Count

#: A θ under this many standard errors is not seen, and is under itself plus that many.
LIMIT_STDS = 3
#: A small figure is flagged only if it is beyond its limit by so many standard errors.
CLEAR_STDS = 2
#: The share of a working pair's contrast.
LEAST_CONTRAST = 0.2
#: With few circuits, chance alone can take χ² past its limit; so many of its deviations cannot.
_CHI2_STDS = 5
#: A good transmon's gates leak a few percent in a train of 30.
_MOST_LEAKED = 0.15


class Limit(NamedTuple):
    """The range of one of the `Quality.figures`. The `reason` is filled in from those."""

    code: str
    figure: str
    low: float
    high: float
    reason: str


LIMITS = (
    Limit(
        "no_signal",
        "contrast",
        LEAST_CONTRAST,
        1,
        "The counts hold no signal: they show {contrast:.0%} of a working pair's contrast.",
    ),
    Limit(
        "fit",
        "chi2_over_limit",
        -inf,
        1,
        "The fit is poor: reduced χ² is {reduced_chi2:.3g}; the limit is {chi2_limit:.3g}.",
    ),
    # A real CZ's circuits miss by about 0.04. Beyond this, a wrong gate may fit as well.
    Limit(
        "fit",
        "circuit_error",
        0,
        0.06,
        "Circuits miss the model by {circuit_error:.1%}; the limit is 6%.",
    ),
    # Parts of good counts differ by this in under one pair in a million.
    Limit(
        "disagreement",
        "disagreement",
        0,
        5.5,
        "Parts of the counts disagree about the angles, by {disagreement:.0f}σ.",
    ),
)


class Quality(NamedTuple):
    """How well a model fits. The fields are those of `Estimate`."""

    reduced_chi2: float = 1.0
    degrees_of_freedom: float = 0.0
    circuit_error: float = 0.0
    disagreement: float = 0.0
    contrast: float = 1.0

    @classmethod
    def of(cls, fit: object) -> "Quality":
        """From those of the fields that it has."""
        return cls(**{name: getattr(fit, name) for name in cls._fields if hasattr(fit, name)})

    def figures(self, most_chi2: float) -> dict[str, float]:
        freedom = self.degrees_of_freedom
        limit = max(most_chi2, 1 + _CHI2_STDS * sqrt(2 / freedom) if freedom > 0 else 0)
        return self._asdict() | {"chi2_limit": limit, "chi2_over_limit": self.reduced_chi2 / limit}

    def objection(self, most_chi2: float = 1.5) -> str | None:
        """The reason of the first limit that it breaks."""
        figures = self.figures(most_chi2)
        broken = (x for x in LIMITS if figures[x.figure] < x.low or figures[x.figure] > x.high)
        return next((limit.reason.format_map(figures) for limit in broken), None)

    def check(self, most_chi2: float = 1.5) -> None:
        if reason := self.objection(most_chi2):
            raise ValueError(reason[0].lower() + reason[1:].removesuffix("."))


def check_leakage(counts: Sequence[Count]) -> None:
    leaked = sum(sum(count.leaked) for count in counts)
    share = leaked / max(leaked + sum(count.shots for count in counts), 1)
    if share > _MOST_LEAKED:
        raise ValueError(f"{share:.0%} of the shots read level 2")
