"""How a gate's angles differ from nominal, and from earlier values."""

from math import hypot
from typing import NamedTuple

from qspe.report.source import Run
from qspe.schemas.tables import Row
from qspe.store.history import to_reading
from qspe.store.snapshot import known_angles
from qspe_core import jumps
from qspe_core.gates import NOMINAL, wrap

_MOST_HISTORY = 30


class Move(NamedTuple):
    """One angle's change, and the standard error of that difference."""

    angle: str
    size: float
    std: float

    @property
    def sigmas(self) -> float:
        return abs(self.size) / self.std


def errors(row: Row) -> dict[str, float]:
    """Each known angle minus the nominal gate's."""
    nominal = NOMINAL[row["gate"]]
    return {angle: wrap(row[angle] - getattr(nominal, angle)) for angle in known_angles(row)}


def difference(old: Row, new: Row) -> dict[str, float]:
    """New minus old for the angles that both know, whichever alias each row uses."""
    shared = [angle for angle in known_angles(new) if angle in known_angles(old)]
    change = jumps.change(to_reading(old), to_reading(new)).angles
    return {angle: getattr(change, angle) for angle in shared}


def moves(run: Run, pair: str) -> list[Move]:
    """How this run's values of a gate differ from those that were current before it."""
    old, new = run.before.get(("gates", pair)), run.after["gates", pair]
    if not old or new["run_id"] != run.id:
        return []
    return [
        Move(angle, size, std)
        for angle, size in difference(old, new).items()
        if (std := hypot(old[f"{angle}_std"] or 0, new[f"{angle}_std"] or 0))
    ]


def coupling_history(rows: list[Row]) -> dict[str, list[tuple[int, float, float]]]:
    series = [
        (round(row["measured_at"].timestamp()), row["coupling_hz"], row["coupling_hz_std"])
        for row in rows[-_MOST_HISTORY:]
    ]
    return {"coupling_hz": series} if series else {}


def history(rows: list[Row]) -> dict[str, list[tuple[int, float, float | None]]]:
    """Time, value and error for each quantity. Angles are named as in the last row, unwrapped."""
    series: dict[str, list[tuple[int, float, float | None]]] = {}
    for row in rows[-_MOST_HISTORY:]:
        own = {angle: row[angle] for angle in known_angles(row)}
        own |= {angle: rows[-1][angle] - size for angle, size in difference(row, rows[-1]).items()}
        time = round(row["measured_at"].timestamp())
        for angle, value in own.items():
            series.setdefault(angle, []).append((time, value, row[f"{angle}_std"]))
        if row["gate_error"] is not None:
            series.setdefault("gate_error", []).append((time, row["gate_error"], None))
    return series
