"""A measurement of a gate's five angles."""

from __future__ import annotations

from dataclasses import dataclass
from math import isnan, nan, pi
from sys import float_info
from typing import Any, Self

import qspe_core
from qspe.experiments.trains.experiment import FitQuality, quality_of
from qspe.schemas.records import NOT_NEGATIVE, Flag, Row, column
from qspe_core import jumps
from qspe_core.compensation import coherent_error, corrections, needed_angles, retune_error
from qspe_core.fit.depolarizing import Decay
from qspe_core.gates import ANGLES, Angles, idle_phase, nominal_angles

#: The codes of the flags that a retune can clear.
OF_THE_PULSE = {"theta_error", "phi_error", "leakage", "phi_moved", "theta_moved"}
_ANGLE = (
    "Radians: the gate is `cirq.PhasedFSimGate(...).on(qubit_a, qubit_b)`. θ is in [0, π/2], γ in "
    "(−π/2, π/2], φ within π of nominal, ζ and χ in (−π, π]. An angle that "
    "[imported circuits](importing.md#what-is-published) cannot see is null. The phases are those "
    "of [one cycle of a settled train](timing.md)"
)
_STD = (
    "One standard error. A phase that the data cannot determine has π/√3 = 1.81, as has a CZ's χ "
    'unless `frames = "shared"`'
)
_RATE = (
    "r in α(d) = α₀(1 − r)^d. Relaxation and dephasing are not in it. Null if the counts show no "
    "decay at two depths"
)
_Z = (
    "The angle of the `cirq.rz` that [corrects the qubit](compensation.md#for-a-control-stack) "
    "after the gate"
)


def _angle(required_if: str, **traits: Any) -> Any:
    return column(_ANGLE, required_if=required_if, in_history=True, **traits)


def _std(required_if: str) -> Any:
    return column(_STD, within=(float_info.min, pi), required_if=required_if, in_history=True)


def _infidelity(doc: str, most: float = 1, required_if: str = "has_all", **traits: Any) -> Any:
    return column(doc, within=(0, most), required_if=required_if, **traits)


@dataclass(frozen=True, kw_only=True)
class GateResult(FitQuality):
    theta: float = _angle("has_design", within=(0, pi / 2), flag=Flag("theta_error", "θ", True))
    zeta: float = _angle("has_design", within=(-pi, pi))
    chi: float = _angle("has_design", within=(-pi, pi))
    gamma: float = _angle("has_ramsey", within=(-pi / 2, pi / 2))
    phi: float = _angle("has_ramsey", flag=Flag("phi_error", "φ", True))
    theta_std: float = _std("has_design")
    zeta_std: float = _std("has_design")
    chi_std: float = _std("has_design")
    gamma_std: float = _std("has_ramsey")
    phi_std: float = _std("has_ramsey")
    depolarizing_rate: float = column(
        _RATE,
        within=(0, 1),
        flag=Flag("depolarizing_rate", "The depolarizing rate"),
        in_history=True,
    )
    depolarizing_rate_std: float = column(_RATE, within=NOT_NEGATIVE, in_history=True)
    zeta_drift: float = column(
        "The RMS wander of ζ during the measurement; 0 if none was seen",
        within=NOT_NEGATIVE,
        required_if="estimated",
    )
    gate_error: float = _infidelity(
        "The average infidelity to the nominal gate: the sum of the next three",
        most=2,
        in_history=True,
    )
    compensable_error: float = _infidelity("What [compensation](compensation.md) removes")
    retune_error: float = _infidelity(
        "What needs a new pulse: the errors of θ and φ, and a quarter of any `leakage`"
    )
    incoherent_error: float = _infidelity(
        "What noise causes in one cycle of gate and one moment",
        required_if="has_ramsey",
        flag=Flag("incoherent_error", "The error from noise"),
    )
    incoherent_error_std: float = column("Its standard error", nan, stored=False)
    z_a: float = column(_Z, nan, since=2, in_history=True)
    z_b: float = column(_Z, nan, since=2, in_history=True)
    fitted_theta: float = column("θ by the likelihood, whichever estimator is chosen", stored=False)
    blurring_leakage: float = column("What the same run found, if any", nan, stored=False)
    jump: float = column("The largest change over what is usual", nan, stored=False)
    jumped: str = column("That change, in words", "", stored=False)

    @classmethod
    def of(cls, found: qspe_core.Estimate, gate: str, decay: Decay | None = None) -> Self:
        z_a, z_b, compensable = compensation_of(found.angles, gate)
        left = retune_error(found.angles, gate)
        known = all(getattr(found.std, name) < jumps.VAGUE_STD for name in needed_angles(gate))
        return cls(
            z_a=z_a if known else nan,
            z_b=z_b if known else nan,
            **found.angles._asdict(),
            **{f"{name}_std": std for name, std in found.std._asdict().items()},
            **quality_of(found, found.angles.theta),
            depolarizing_rate=decay.rate if decay else nan,
            depolarizing_rate_std=decay.rate_std if decay else nan,
            zeta_drift=found.zeta_drift,
            gate_error=compensable + left + found.incoherent_error,
            compensable_error=compensable,
            retune_error=left,
            incoherent_error=found.incoherent_error,
            incoherent_error_std=found.incoherent_error_std,
            fitted_theta=found.angles.theta,
        )


def compensation_of(angles: Angles, gate: str) -> tuple[float, float, float]:
    """The Z angles that follow the gate, and the infidelity that compensation removes."""
    if idle := idle_phase(gate):  # The errors do not depend on it, and it may be NaN.
        angles = angles._replace(**{idle: getattr(nominal_angles(gate), idle)})
    removed = coherent_error(angles, gate) - retune_error(angles, gate)
    return *corrections(angles, gate).after, max(removed, 0.0)


def known_angles(row: Row) -> list[str]:
    """The angles that are neither null nor published as not determined."""
    return [
        a for a in ANGLES if row.get(a) is not None and (row[f"{a}_std"] or 0) < jumps.VAGUE_STD
    ]


def has_corrections(row: Row) -> bool:
    return set(known_angles(row)).issuperset(needed_angles(row["gate"]))


def to_reading(row: Row, nominal: Angles) -> jumps.Reading:
    """An angle that was not measured could be anything, and is put at nominal."""
    values = [
        (usual, pi)
        if row.get(name) is None or isnan(row[name])
        else (row[name], row[f"{name}_std"])
        for name, usual in nominal._asdict().items()
    ]
    return jumps.Reading(*(Angles(*part) for part in zip(*values, strict=True)))
