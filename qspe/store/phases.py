"""Each gate's correcting Z angles, as a control stack takes them."""

from collections.abc import Mapping
from math import pi

from qspe.experiments.gates.result import stored_angles
from qspe.schemas.records import Row
from qspe_core.compensation import corrections
from qspe_core.gates import wrap

_PER_RADIAN = {"radians": 1.0, "degrees": 180 / pi, "turns": 1 / (2 * pi)}
_ANGLES = ("z_a", "z_b", "z_before_a", "z_before_b")
_NAME = ("pair", "qubit_a", "qubit_b", "gate")


def phases_of(row: Row, neighbours: Mapping[str, float], unit: str) -> Row:
    """From the row's angles, so that rows from before the columns `z_a` and `z_b` have them too."""
    before, after = corrections(stored_angles(row), row["gate"])
    radians = zip(_ANGLES, (*after, *map(wrap, before or (0.0, 0.0))), strict=True)
    angles = {name: angle * _PER_RADIAN[unit] for name, angle in radians}
    times = {k: row[f"phases_{k}"] or row[k] for k in ("measured_at", "valid_until")}
    others = {"z_neighbours": {name: -x * _PER_RADIAN[unit] for name, x in neighbours.items()}}
    found = {k: row[k] for k in _NAME} | angles | {"unit": unit, "status": row["status"]}
    return found | times | others
