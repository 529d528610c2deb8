"""How a pair's values differ from earlier ones."""

from collections.abc import Iterator
from typing import NamedTuple

from qspe.experiments import EXPERIMENTS, Experiment
from qspe.experiments.display import Change, Display
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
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


def changes(run: FinishedRun, key: Key, view: Display | None = None) -> dict[str, Change]:
    """How what was measured anew differs from what was current before, where both are known."""
    experiment, old, new = EXPERIMENTS[key[0]], run.before.get(key), run.after[key]
    if not old:
        return {}
    view, is_own = view or experiment, new["run_id"] == run.id != old["run_id"]
    return {
        name: change
        for name, change in view.changes(old, new).items()
        if name in view.known(old) and name in view.known(new) and change.std
        if is_own or experiment.time_of(old, name) != experiment.time_of(new, name)
    }


def moves(run: FinishedRun, key: Key) -> Iterator[Move]:
    """The same, with those of the experiment's extensions."""
    experiment = EXPERIMENTS[key[0]]
    for view in (experiment, *experiment.extensions):
        tiles = {tile.key: tile for tile in view.tiles}
        for column, (size, std) in changes(run, key, view).items():
            _, name, unit, scale, *_ = tiles[column]
            yield Move(name, scale * size, scale * std, unit)


def history(
    experiment: Experiment, rows: list[Row]
) -> dict[str, list[tuple[int, float, float | None]]]:
    """Time, value and error for each quantity. Angles are named as in the last row, unwrapped."""
    followed = [
        each.name for each in experiment.columns if each.in_history and each.kind is not bool
    ]
    plain = [
        name
        for name in followed
        if name not in experiment.headings and not name.endswith(("_std", "_at"))
    ]
    series: dict[str, list[tuple[int, float, float | None]]] = {}
    for row in rows[-_MOST_HISTORY:]:
        own = {
            name: row[name] for name in (*experiment.known(row), *plain) if row[name] is not None
        }
        for name, size in experiment.differences(row, rows[-1]).items():
            if name in own and name in experiment.known(rows[-1]):
                own[name] = rows[-1][name] - size
        for name, value in own.items():
            point = round(experiment.time_of(row, name).timestamp()), value, row.get(f"{name}_std")
            if point not in series.setdefault(name, []):  # A refresh repeats what it leaves.
                series[name].append(point)
    return series
