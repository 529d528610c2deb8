"""The data that the page's scripts draw."""

from datetime import datetime
from math import isfinite
from typing import Any

import numpy as np

from qspe.experiments import EXPERIMENTS, Experiment
from qspe.plots.retune import retune_plots, retune_remarks
from qspe.report import changes
from qspe.report.chip import place_qubits
from qspe.report.findings import Concern, in_page_units, rerun_command
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.store.tables import Key
from qspe_core.gates import gate_title
from qspe_core.pairs import Pair

_DIGITS = 9


def page_data(run: FinishedRun, concerns: list[Concern]) -> Row:
    blamed = {key: concern.qubit for concern in concerns for key in concern.rows}
    pairs = [_pair(run, key) | {"blamed": blamed.get(key)} for key in run.after]
    places = place_qubits([Pair.settled(name) for _, name in run.after])
    return plain(
        {
            "run": run.id,
            "published": run.snapshot is not None,
            "qubits": [{"name": name, "x": x, "y": y} for name, (x, y) in places.items()],
            "experiments": {name: _look(each) for name, each in EXPERIMENTS.items()},
            "pairs": pairs,
        }
    )


def _look(experiment: Experiment) -> Row:
    """How the page shows an experiment."""
    return {
        "noun": experiment.noun,
        "tag": experiment.tag,
        "on_couplers": experiment.on_couplers,
        "mapped": [quantity._asdict() for quantity in experiment.mapped],
        "tiles": [quantity._asdict() for quantity in experiment.tiles],
    }


def _pair(run: FinishedRun, key: Key) -> Row:
    (table, name), row, experiment = key, run.after[key], EXPERIMENTS[key[0]]
    vague = experiment.headings.keys() - experiment.known(row) if row["measured_at"] else ()
    found = row | experiment.shown(row, changes.changes(run, key))
    found |= {
        "table": table,
        "own_gate": experiment.on_couplers and len(run.gates) > 1 and gate_title(row["gate"]),
        "tried": run.tried(key),
        "reasons": list(map(in_page_units, row["reasons"])),
        "budget": experiment.budget(row),
        "in_italics": row["status"] == "stale" or not (run.state or run.tried(key)),
        "undetermined": sorted(vague),
        "remarks": experiment.remarks(row),
        "history": changes.history(experiment, run.history.get(key, [])),
    }
    if row["status"] in BAD:
        found["command"] = rerun_command(run, [key])
    if source := run.source_of(key):
        counts = source.counts[table].get(Pair.settled(name), []) if source.counts else []
        details = source.details[key]
        found |= experiment.plots(counts, details, row["gate"])
        found |= {"has_counts": bool(counts), "pruned": source.counts is None}
        found["confusion"] = [
            (each["prepared"], [each[column] for column in ("p00", "p01", "p10", "p11")])
            for each in details["readout"]
        ] or None
    own = run.details[key] if run.details[key]["knobs"] or not source else source.details[key]
    trials, knobs = own["trials"], own["knobs"]
    found["remarks"] += retune_remarks(knobs)
    found["plots"] = retune_plots(trials, knobs) + found.get("plots", [])
    return found


def plain(value: Any) -> Any:
    """The value as JSON can hold it, without digits that no plot can show."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if isfinite(value) else None
    return round(value.timestamp()) if isinstance(value, datetime) else value
