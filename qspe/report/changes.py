"""How a pair's values differ from earlier ones."""

from qspe.experiments import EXPERIMENTS, Experiment
from qspe.experiments.display import Change
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.store.tables import Key

_MOST_HISTORY = 30


def changes(run: FinishedRun, key: Key) -> dict[str, Change]:
    """How this run's values differ from those that were current before it, where both know them."""
    experiment, old, new = EXPERIMENTS[key[0]], run.before.get(key), run.after[key]
    refreshed = run.manifest["command"] == "refresh" and run.tried(key)
    if not old or not (refreshed or new["run_id"] == run.id):
        return {}
    both = set(experiment.known(old)).intersection(experiment.known(new))
    if refreshed:
        both = {
            name for name in both if experiment.time_of(old, name) != experiment.time_of(new, name)
        }
    return {name: c for name, c in experiment.changes(old, new).items() if name in both and c.std}


def history(
    experiment: Experiment, rows: list[Row]
) -> dict[str, list[tuple[int, float, float | None]]]:
    """Time, value and error for each quantity. Angles are named as in the last row, unwrapped."""
    followed = [each.name for each in experiment.columns if each.in_history]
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
