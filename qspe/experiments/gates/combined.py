"""The columns of a gate's row that hang on several measurements, which may differ in age."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from math import hypot, nan

import numpy as np

from qspe.experiments.gates.result import angle_figures, has_corrections, to_reading
from qspe.experiments.phases import drifting_angles
from qspe.schemas.records import Record, Row, column
from qspe_core import jumps
from qspe_core.gates import Angles, Measured, idle_phase, nominal_angles

#: The flags of a refresh that contradict one of the sweep's angles.
MOVED = {"phi_moved": "phi", "theta_moved": "theta"}
#: The `experiment` of a record that the phases from before it no longer hold.
EXPIRY = "expiry"
_AGE = "When timing and leakage were last measured. A sweep without their sections keeps them"


@dataclass(frozen=True, kw_only=True)
class Ages(Record):
    phases_measured_at: datetime = column(
        "When ζ and γ were last measured, by a sweep or a [refresh](refresh.md)",
        since=2,
        in_history=True,
    )
    phases_valid_until: datetime = column("When they become too old to compensate with", since=2)
    timing_measured_at: datetime = column(_AGE, since=3, in_history=True)
    leakage_measured_at: datetime = column(_AGE, since=3, in_history=True)
    timing_valid_until: datetime = column("When the timing becomes too old", since=3)
    refreshed_phi: float = column(
        "φ by the last refresh, if the pair is flagged `phi_moved`. Corrections then use it",
        since=3,
    )


def combined(row: Row, latest: Mapping[str, Row]) -> Row:
    phases = latest.get("phases", latest["gates"])
    if phases["attempted_at"] > latest["gates"]["attempted_at"] and has_corrections(row):
        if "phi_moved" in row["reason_codes"]:
            row["refreshed_phi"] = phases["phi"]
        row |= _with_phases(row, phases)
    else:
        phases = latest["gates"]
    # Compensation needs φ too, which lives longer only while refreshes confirm it.
    ends = [
        phases["phases_valid_until"],
        *[row["valid_until"]] * ("phi_moved" in row["reason_codes"]),
    ]
    if (expiry := latest.get(EXPIRY)) and expiry["attempted_at"] > phases["measured_at"]:
        ends.append(expiry["attempted_at"])
    row |= {"phases_measured_at": phases["measured_at"], "phases_valid_until": min(ends)}
    if timing := latest.get("timing"):
        row |= {f"timing_{name}": timing[name] for name in ("measured_at", "valid_until")}
        if (timing["zeta"], timing["gamma"]) != (row["zeta"], row["gamma"]):
            row |= _alone_now(timing, row)
        phi = row["phi"] if row.get("refreshed_phi") is None else row["refreshed_phi"]
        if None not in (phi, timing["phi"]) and phi != timing["phi"]:
            row["phi_alone"] += phi - timing["phi"]
            row["phi_alone_std"] = hypot(row["phi_alone_std"], timing["phi_std"], row["phi_std"])
    if leakage := latest.get("leakage"):
        row["leakage_measured_at"] = leakage["measured_at"]
        # An amplitude √(1 − L) on one of four states costs (L + 4L)/20 in average fidelity.
        errors = [name for name in ("gate_error", "retune_error") if row[name] is not None]
        row |= {name: row[name] + leakage["leakage"] / 4 for name in errors}
        stds = [f"{name}_std" for name in errors if row[f"{name}_std"] is not None]
        row |= {name: hypot(row[name], leakage["leakage_std"] / 4) for name in stds}
    return row


def _moved(angles: Angles, old: Row, new: Row) -> Angles:
    """By as much as the drifting phases have moved from one row to the other."""
    nominal, names = nominal_angles(new["gate"]), drifting_angles(new["gate"])
    change = jumps.change(to_reading(old, nominal), to_reading(new, nominal)).angles
    shifts = Angles(**{name: getattr(change, name) for name in names})
    named = Angles(*np.add(angles, shifts)).canonical(nominal.phi)
    return named._replace(theta=angles.theta, phi=angles.phi)


def _with_phases(old: Row, phases: Row) -> Row:
    gate = old["gate"]
    angles = _moved(to_reading(old, nominal_angles(gate)).angles, old, phases)
    row = {name: getattr(angles, name) for name in drifting_angles(gate)}
    row |= {f"{name}_std": phases[f"{name}_std"] for name in row}
    if (idle := idle_phase(gate)) and abs(getattr(angles, idle) - (old[idle] or nan)) > 1:
        row[idle] = getattr(angles, idle)  # It shares their common π.
    phi = old.get("refreshed_phi")
    angles = angles if phi is None else angles._replace(phi=phi)
    noise = Measured(old["incoherent_error"] or 0, old["incoherent_error_std"] or 0)
    found = angle_figures(angles, to_reading(old | row, nominal_angles(gate)).std, gate, noise)
    row |= {name: found[name] for name in ("z_a", "z_b", "z_a_std", "z_b_std")}
    if old["gate_error"] is not None:
        row |= {
            name: found[name]
            for name in ("compensable_error", "compensable_error_std", "gate_error_std")
        }
        row["gate_error"] = (
            old["gate_error"] - old["compensable_error"] + found["compensable_error"]
        )
    return row | {"length_ns": phases.get("length_ns")}


def _alone_now(timing: Row, row: Row) -> Row:
    """The gate alone keeps the distance from the cycle that the timing found."""
    names = "zeta", "gamma"
    if any(each[name] is None for each in (timing, row) for name in names):
        return {f"{name}_alone{kind}": None for name in names for kind in ("", "_std")}
    then = Angles(zeta=timing["zeta_alone"], gamma=timing["gamma_alone"])
    alone, found = _moved(then, timing, row), Row()
    for name in names:
        found[f"{name}_alone"] = getattr(alone, name)
        stds = timing[f"{name}_alone_std"], timing[f"{name}_std"], row[f"{name}_std"]
        found[f"{name}_alone_std"] = hypot(*stds)
    return found
