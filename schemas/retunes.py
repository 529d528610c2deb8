"""What a retune stores beside the gates that it measured."""

from dataclasses import dataclass

from qspe.schemas.records import column
from qspe.schemas.results import Detail

_ERRORS = "θ and φ less their nominal values, and the leakage. Null where the pair was not trusted"
_VALUES = "Its value before the retune, and after it"
_PROPOSED = "The best value that was found, whether or not it was kept"
_INFIDELITY = "0.4δθ² + 0.05δφ² + leakage/4, at the old values and at the proposed ones"


@dataclass(frozen=True, kw_only=True)
class RetuneTrial(Detail):
    table, optional = "trials", True

    trial: int = column("Its place: 0 has the old values, and the last may be the full measurement")
    gate: str = column("The pair's gate")
    knobs: dict[str, float] = column("The values that it ran with, by name")
    theta_error: float | None = column(_ERRORS, None)
    theta_error_std: float | None = column(_ERRORS, None)
    phi_error: float | None = column(_ERRORS, None)
    phi_error_std: float | None = column(_ERRORS, None)
    leakage: float | None = column(_ERRORS, None)
    leakage_std: float | None = column(_ERRORS, None)
    shots: int = column("Those that it spent")


@dataclass(frozen=True, kw_only=True)
class KnobChange(Detail):
    table, optional = "knobs", True

    knob: str = column("The knob's name")
    old: float = column(_VALUES)
    new: float = column(_VALUES)
    proposed: float | None = column(_PROPOSED)
    proposed_std: float | None = column(_PROPOSED)
    outcome: str = column("`kept`, `proposed` in a dry run, `restored`, or `untouched`")
    reason: str = column("Why, as a sentence")
    error_before: float | None = column(_INFIDELITY)
    error_after: float | None = column(_INFIDELITY)
