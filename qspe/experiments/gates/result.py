"""A measurement of a gate's five angles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot, isfinite, isnan, nan, pi, sqrt
from sys import float_info
from typing import Any, Self

import qspe_core
from qspe.experiments.trains.experiment import FitQuality, quality_of
from qspe.schemas.qubits import NeighbourFigures
from qspe.schemas.records import NOT_NEGATIVE, Flag, Row, column, with_stds
from qspe_core import jumps
from qspe_core.compensation import coherent_error, corrections, needed_angles, retune_error
from qspe_core.fit.depolarizing import Decay
from qspe_core.gates import ANGLES, Angles, Measured, idle_phase, nominal_angles, wrap

#: The codes of the flags that a retune can clear.
OF_THE_PULSE = {"theta_error", "phi_error", "leakage", "phi_moved", "theta_moved"}
_ANGLE = (
    "Radians: the gate is `cirq.PhasedFSimGate(...).on(qubit_a, qubit_b)`. θ is in [0, π/2], γ in "
    "(−π/2, π/2], φ within π of nominal, ζ and χ in (−π, π]. An angle that "
    "[imported circuits](importing.md#what-is-published) cannot see is null. The phases are those "
    "of [one cycle of a settled train](phase-model.md), with no other gate"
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
_ERRORS = "Their standard errors"
_STRAY = (
    "The largest conditional phase that the gate adds between one of its qubits and "
    "[a neighbour](#neighboursparquet). No Z removes it"
)
_LENGTH = (
    "How long the gate lasts, as stated or else as measured. Null without a "
    "[phase model](phase-model.md), and ζ and γ then hold only beside the gates that ran with it"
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
    gate_error_std: float = column(_ERRORS, nan, since=3, in_history=True)
    compensable_error_std: float = column(_ERRORS, nan, since=3)
    retune_error_std: float = column(_ERRORS, nan, since=3)
    incoherent_error_std: float = column(_ERRORS, nan, since=3)
    z_a_std: float = column(_ERRORS, nan, since=3, in_history=True)
    z_b_std: float = column(_ERRORS, nan, since=3, in_history=True)
    stray_phase: float = column(_STRAY, nan, since=3, flag=Flag("stray_phase", "A stray phase"))
    stray_phase_std: float = column(_STRAY, nan, since=3)
    length_ns: float = column(_LENGTH, nan, since=3, in_history=True)
    stray_qubit: str = column("The neighbour that it is with", "", stored=False)
    z_a: float = column(_Z, nan, since=2, in_history=True)
    z_b: float = column(_Z, nan, since=2, in_history=True)
    fitted_theta: float = column("θ by the likelihood, whichever estimator is chosen", stored=False)
    blurring_leakage: float = column("What the same run found, if any", nan, stored=False)
    jump: float = column("The largest change over what is usual", nan, stored=False)
    jumped: str = column("That change, in words", "", stored=False)

    @classmethod
    def of(cls, found: qspe_core.Estimate, gate: str, decay: Decay | None = None) -> Self:
        noise = Measured(found.incoherent_error, found.incoherent_error_std)
        return cls(
            **angle_figures(found.angles, found.std, gate, noise),
            **quality_of(found, found.angles.theta),
            depolarizing_rate=decay.rate if decay else nan,
            depolarizing_rate_std=decay.rate_std if decay else nan,
            zeta_drift=found.zeta_drift,
            fitted_theta=found.angles.theta,
        )


def angle_figures(
    angles: Angles, std: Angles, gate: str, noise: Measured, common: float | None = None
) -> Row:
    """The angles, and all that follows from them and from the `noise`, each with its error.

    `common` is the error of the phase that both Zs share. Unless it is given, it is taken to be γ's
    without the half of φ's that γ holds.
    """
    if idle := idle_phase(gate):  # Nothing depends on it, and it may be NaN.
        shown, angles = angles, angles._replace(**{idle: getattr(nominal_angles(gate), idle)})
    else:
        shown = angles

    def spread(figure: Callable[[Angles], float]) -> Measured:
        """To second order, since an infidelity is flat at the nominal gate."""
        middle, variance = figure(angles), 0.0
        for name in set(ANGLES) - {idle}:
            steps = (getattr(angles, name) + sign * getattr(std, name) for sign in (1, -1))
            up, down = (wrap(figure(angles._replace(**{name: x})) - middle) for x in steps)
            variance += ((up - down) / 2) ** 2 + (up + down) ** 2 / 2
        return Measured(middle, sqrt(variance))

    coherent = spread(lambda x: coherent_error(x, gate))
    found = {
        "gate_error": Measured(coherent.value + noise.value, hypot(coherent.std, noise.std)),
        "compensable_error": spread(
            lambda x: max(coherent_error(x, gate) - retune_error(x, gate), 0.0)
        ),
        "retune_error": spread(lambda x: retune_error(x, gate)),
        "incoherent_error": noise,
    }
    needed = needed_angles(gate)
    is_known = all(getattr(std, name) < jumps.VAGUE_STD for name in needed)
    common = common or sqrt(max(std.gamma**2 - std.phi**2 / 4, std.gamma**2 / 4))
    for name, z in zip(("z_a", "z_b"), corrections(angles, gate).after, strict=True):
        errors = [getattr(std, k) / (1 if idle else 2) for k in needed if k in ("zeta", "chi")]
        found[name] = Measured(z, hypot(common, *errors)) if is_known else Measured(nan, nan)
    return with_stds(found | dict(zip(ANGLES, map(Measured, shown, std), strict=True)))


def angles_of(row: Row) -> tuple[Angles, Angles]:
    """And their errors. One that is null is NaN."""
    angles, std = (
        Angles(*(nan if row[k + kind] is None else row[k + kind] for k in ANGLES))
        for kind in ("", "_std")
    )
    return angles, std


def stored_angles(row: Row) -> Angles:
    """A null angle is given as nominal."""
    known = [(name, row[name]) for name in ANGLES] + [("phi", row["refreshed_phi"])]
    return nominal_angles(row["gate"])._replace(**{name: x for name, x in known if x is not None})


def without_context(
    angles: Angles, std: Angles, added: Sequence[Measured]
) -> tuple[Angles, Angles]:
    """Without the phases that a layer has `added` to each of the two qubits."""
    (a, a_std), (b, b_std) = added
    error = hypot(a_std, b_std) / 2
    moved = angles._replace(zeta=angles.zeta - (a - b) / 2, gamma=angles.gamma + (a + b) / 2)
    stds = {
        name: min(hypot(getattr(std, name), error), max(getattr(std, name), 1))
        for name in ("zeta", "gamma")
    }
    return renamed(moved), std._replace(**stds)


def renamed(angles: Angles) -> Angles:
    """With γ and ζ back in their ranges. An angle that is NaN stays so."""
    turn = angles.gamma - wrap(2 * angles.gamma) / 2
    return angles._replace(
        zeta=wrap(angles.zeta + turn), chi=wrap(angles.chi + turn), gamma=angles.gamma - turn
    )


STRAY = "The gate adds a conditional phase of {stray_phase:+.3f} rad with {stray_qubit}"


def largest_stray(neighbours: Sequence[NeighbourFigures]) -> Row:
    strays = [
        {
            "stray_phase": row[name],
            "stray_phase_std": row[f"{name}_std"],
            "stray_qubit": row["qubit"],
        }
        for row in (each.row() for each in neighbours)
        for name in ("conditional_phase_a", "conditional_phase_b")
        if isfinite(row[name])
    ]
    return max(strays, key=lambda each: abs(each["stray_phase"]), default={})


def blurred(row: Row, reach: float) -> Row:
    """With errors so wide that a change of its phases by `reach` is not significant."""
    stds = (f"{name}_std" for name in ("zeta", "gamma", "phi"))
    return row | {k: hypot(row[k], reach / jumps.SIGNIFICANT_STDS) for k in stds if row[k]}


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
