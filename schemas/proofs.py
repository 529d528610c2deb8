"""What `prove` and `apply` store."""

from dataclasses import dataclass
from math import nan

from qspe.schemas.records import Record, column
from qspe.schemas.results import Detail

_ERRORS = "The average infidelity of a cycle on the device, without and with compensation"
_PARTS = "Their coherent parts, and the incoherent part of both"
_PREDICTED = "What the snapshot says of the first two. Null if it lacks θ or the noise"
_RANDOMIZED = "The same two, from the decay of randomized circuits (XEB)"


@dataclass(frozen=True, kw_only=True)
class ProofFigures(Record):
    error_plain: float = column(_ERRORS, nan)
    error_compensated: float = column(_ERRORS, nan)
    coherent_plain: float = column(_PARTS, nan)
    coherent_compensated: float = column(_PARTS, nan)
    incoherent: float = column(_PARTS, nan)
    incoherent_std: float = column(_PARTS, nan)
    error_predicted_plain: float = column(_PREDICTED, nan)
    error_predicted: float = column(_PREDICTED, nan)
    xeb_plain: float = column(_RANDOMIZED, nan)
    xeb_plain_std: float = column(_RANDOMIZED, nan)
    xeb_compensated: float = column(_RANDOMIZED, nan)
    xeb_compensated_std: float = column(_RANDOMIZED, nan)


@dataclass(frozen=True, kw_only=True)
class Proof(Detail, ProofFigures):
    table, optional = "proofs", True

    verdict: str = column(
        "`confirmed`, `contradicted`, or `unproven` if the circuits showed nothing"
    )
    reasons: list[str] = column("Why it is not confirmed")


_CURVE = "Its points. A line that the snapshot predicts has no `std`"


@dataclass(frozen=True, kw_only=True)
class ProofCurve(Detail):
    table, optional = "proof_curves", True

    plot: str = column("`returns`, `phases`, `scan` or `randomized`")
    series: str = column("Which of that plot's curves it is")
    x: list[float] = column(_CURVE)
    y: list[float] = column(_CURVE)
    std: list[float] = column(_CURVE)


@dataclass(frozen=True, kw_only=True)
class Addition(Detail):
    table, optional = "additions", True

    qubit: str = column("One of the pair's, or a third")
    angle: float = column("The `cirq.rz` after the gate that was to be added")
    angle_before: float = column("The same before the gate, which only `--done` can have", 0.0)
    sent: float = column("What the stack was given for it, in its own sign. Null if by hand", nan)
    left: float = column("What it would take afterwards, as measured", nan)
    outcome: str = column("`kept`, `restored`, `done` by hand, or `undone`")
    reason: str = column("Why it was restored, as a sentence", "")
