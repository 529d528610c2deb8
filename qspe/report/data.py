"""The data that the page's scripts draw."""

from collections import defaultdict
from datetime import datetime
from math import isfinite
from typing import Any

import numpy as np

from qspe.report import changes
from qspe.report.chip import place_qubits
from qspe.report.evidence import evidence
from qspe.report.findings import Concern, rerun_command
from qspe.report.source import Run
from qspe.schemas.tables import BAD, Key, Row
from qspe_core.pairs import Pair

_DIGITS = 9


def page_data(run: Run, concerns: list[Concern]) -> Row:
    blamed = {key: concern.qubit for concern in concerns for key in concern.rows}
    stored = _stored_plots(run)
    pairs = [_pair(run, key) | stored[key] | {"blamed": blamed.get(key)} for key in run.after]
    places = place_qubits([Pair.parse(name) for _, name in run.after])
    return plain(
        {
            "run": run.id,
            "published": run.snapshot is not None,
            "pruned": run.counts is None,
            "qubits": [{"name": name, "x": x, "y": y} for name, (x, y) in places.items()],
            "pairs": pairs,
        }
    )


def _pair(run: Run, key: Key) -> Row:
    (table, name), row = key, run.after[key]
    found = row | {"table": table, "tried": run.tried(key)}
    if row["status"] in BAD:
        found["command"] = rerun_command(run, [key])
    if found["tried"] and run.counts:
        gate: str = row["gate"] if table == "gates" else "idle"
        found["evidence"] = evidence(run.counts[table].get(Pair.parse(name), []), gate) or None
    if table == "gates":
        found["errors"] = changes.errors(row)
        found["moves"] = {move.angle: (move.size, move.std) for move in changes.moves(run, name)}
        found["history"] = changes.history(run.history.get(key, []))
    else:
        found["history"] = changes.coupling_history(run.history.get(key, []))
    return found


def _stored_plots(run: Run) -> dict[Key, dict[str, list[Any]]]:
    plots: dict[Key, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in run.table("readout"):
        chances = [row[column] for column in ("p00", "p01", "p10", "p11")]
        plots[row["experiment"], row["pair"]]["confusion"].append((row["prepared"], chances))
    for row in run.table("depths"):
        point = row["depth"], row["fidelity"], row["fidelity_std"]
        plots["gates", row["pair"]]["decay"].append(point)
    return plots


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
