"""The data that the page's scripts draw."""

from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from typing import Any

import numpy as np

from qspe.experiments import TABLES, Table
from qspe.experiments.proof import ProofDisplay
from qspe.report import changes
from qspe.report.ages import ages, own_times
from qspe.report.chip import place_qubits
from qspe.report.findings import Concern, in_page_units, rerun_command
from qspe.report.loop import addition_remarks, proof_remarks
from qspe.report.retune import retune_plots, retune_remarks, retune_table
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.store.tables import Key
from qspe_core.gates import gate_title
from qspe_core.pairs import Pair

_DIGITS = 9


def page_data(run: FinishedRun, concerns: list[Concern], keys: Sequence[Key] = ()) -> Row:
    """Of all pairs, or of those `keys`."""
    blamed = {key: concern.qubit for concern in concerns for key in concern.rows}
    pairs = [_pair(run, key) | {"blamed": blamed.get(key)} for key in keys or run.after]
    places = place_qubits([Pair.settled(name) for _, name in run.after])
    return plain(
        {
            "run": run.id,
            "published": run.snapshot is not None,
            "qubits": [{"name": name, "x": x, "y": y} for name, (x, y) in places.items()],
            "experiments": {name: _look(each) for name, each in TABLES.items()},
            "pairs": pairs,
        }
    )


def _look(table: Table) -> Row:
    """How the page shows a table."""
    return {
        "noun": table.display.noun,
        "tag": table.display.tag,
        "on_couplers": table.on_couplers,
        "mapped": [quantity._asdict() for view in table.displays for quantity in view.mapped],
        "tiles": [quantity._asdict() for view in table.displays for quantity in view.tiles],
    }


def _pair(run: FinishedRun, key: Key) -> Row:
    table, row, view = TABLES[key[0]], run.after[key], TABLES[key[0]].display
    vague = view.headings.keys() - view.known(row) if row["measured_at"] else ()
    found = row | view.shown(row, changes.changes(run, key, view))
    found |= {
        "table": table.name,
        "own_gate": table.on_couplers and len(run.gates) > 1 and gate_title(row["gate"]),
        "tried": run.tried(key),
        "reasons": list(map(in_page_units, row["reasons"])),
        "budget": view.budget(row),
        "in_italics": row["status"] == "stale" or not (run.state or run.tried(key)),
        "undetermined": sorted(vague),
        "omitted": view.beside_the_point(row),
        "remarks": list(map(in_page_units, _remarks(run, key))),
        "ages": ages(row),
        "times": own_times(table, row),
        "retune": retune_table(run.retune_of(key)["knobs"]),
        "history": changes.history(table, run.history.get(key, [])),
        "history_notes": changes.history_notes(run.history.get(key, [])),
    }
    if row["status"] in BAD:
        found["command"] = rerun_command(run, [key])
    return found | pair_plots(run, key)


def _remarks(run: FinishedRun, key: Key) -> list[str]:
    found = [remark for each in TABLES[key[0]].displays for remark in each.remarks(run.after[key])]
    found += retune_remarks(run.retune_of(key)["knobs"])
    found += addition_remarks(run.details[key]["additions"])
    if proof := run.proof_of(key):
        found += proof_remarks(proof.details[key]["proofs"], proof.manifest)
    return found


def pair_plots(run: FinishedRun, key: Key) -> Row:
    """The data of one pair's plots, but for its history. `key` is like ("gates", "q0-q1")."""
    gate, tuned, found = run.after[key]["gate"], run.retune_of(key), Row()
    plots = retune_plots(tuned["trials"], tuned["knobs"])
    if proof := run.proof_of(key):
        plots += ProofDisplay().plots((), proof.details[key], gate)["plots"]
    if source := run.source_of(key):
        counts, details = source.counts or {}, source.details[key]
        for each in TABLES[key[0]].swept:
            own = counts.get(each.name, {}).get(Pair.settled(key[1]), [])
            drawn = each.display.plots(own, details, gate)
            plots += drawn.pop("plots", [])
            found |= drawn | {"has_counts": found.get("has_counts") or bool(own)}
        found["pruned"] = source.counts is None
        found["confusion"] = [
            (each["prepared"], [each[column] for column in ("p00", "p01", "p10", "p11")])
            for each in details["readout"]
        ] or None
    return found | {"plots": plots}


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
