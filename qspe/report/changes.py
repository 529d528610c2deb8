"""How a pair's values differ from earlier ones."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from qspe.experiments import TABLES, Table
from qspe.experiments.display import Change, Display
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row, columns
from qspe.store.tables import Key

_MOST_HISTORY = 30


class Move(NamedTuple):
    """A change, in the page's unit."""

    name: str
    size: float
    std: float
    unit: str

    @property
    def sigmas(self) -> float:
        return abs(self.size) / self.std


def changes(run: FinishedRun, key: Key, view: Display) -> dict[str, Change]:
    """How what was measured anew differs from what was current before, where both are known."""
    old, new = run.before.get(key), run.after[key]
    if not old:
        return {}
    # A refit keeps the time of its counts.
    is_refit = new["run_id"] == run.id != old["run_id"] and new["measured_at"] == old["measured_at"]
    return {
        name: change
        for name, change in view.changes(old, new).items()
        if name in view.known(old) and name in view.known(new) and change.std
        if name not in view.beside_the_point(new)
        if is_refit or view.time_of(old, name) != view.time_of(new, name)
    }


def moves(run: FinishedRun, key: Key) -> Iterator[Move]:
    """The same, of all the table's experiments."""
    for view in TABLES[key[0]].displays:
        tiles = {tile.key: tile for tile in view.tiles}
        for column, (size, std) in changes(run, key, view).items():
            _, name, unit, scale, *_ = tiles[column]
            yield Move(name, scale * size, scale * std, unit)


def history(table: Table, rows: list[Row]) -> dict[str, list[tuple[int, float, float | None]]]:
    """Time, value and error for each quantity. Angles are named as in the last row, unwrapped."""
    series: dict[str, dict[int, tuple[int, float, float | None]]] = defaultdict(dict)
    for experiment in table.swept:
        view = experiment.display
        followed = [c.name for c in columns(experiment.result) if c.in_history and c.kind is float]
        plain = [name for name in followed if name not in view.headings and "_std" not in name]
        for row in rows[-_MOST_HISTORY:]:
            own = {name: row[name] for name in (*view.known(row), *plain) if row[name] is not None}
            for name, size in view.differences(row, rows[-1]).items():
                if name in own and name in view.known(rows[-1]):
                    own[name] = rows[-1][name] - size
            for name, value in (own | view.followed(row)).items():
                time = round(view.time_of(row, name).timestamp())
                # By time, since a row repeats what was not measured.
                series[name][time] = time, value, row.get(f"{name}_std")
    return {name: list(points.values()) for name, points in series.items()}


def history_notes(rows: list[Row]) -> dict[str, str]:
    """Why an error can rise although the gate got no worse."""
    rows = rows[-_MOST_HISTORY:]
    notes = {"gate_error": "", "left_error": ""}
    if any(row.get("command") == "retune" for row in rows):
        notes["gate_error"] = (
            "A new pulse has other Z phases, so this can rise at a retune. After Z shows the gain. "
        )
    if 0 < sum(row.get("leakage") is None for row in rows) < len(rows):
        notes = {
            name: f"{note}Only some of these points include leakage."
            for name, note in notes.items()
        }
    return {name: note.strip() for name, note in notes.items() if note}
