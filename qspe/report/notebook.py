"""What a notebook shows: a summary with the chip's map, and one pair's plots."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from qspe.errors import UsageError, suggestion
from qspe.experiments import GATES
from qspe.pair_lists import pair_names
from qspe.report.chip import place_qubits
from qspe.report.data import page_data
from qspe.report.page import template
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.schemas.results import STATUSES
from qspe.store.layout import Store
from qspe_core.pairs import Pair

_LISTED = 8
#: The map's colours, from no error to the largest.
_PALE, _DARK = np.array([222, 235, 247]), np.array([8, 48, 107])


def summary(title: str, notes: Sequence[str], gates: Sequence[Row]) -> str:
    """It has no script, so a notebook shows it wherever it is opened."""
    tally, places = Counter(row["status"] for row in gates), {}
    errors = [row["gate_error"] for row in gates if row["gate_error"] is not None]
    left = [r["gate_error"] - r["compensable_error"] for r in gates if r["gate_error"] is not None]
    if gates:
        places = place_qubits([Pair.settled(row["pair"]) for row in gates])
    most = float(np.quantile(errors, 0.95)) if errors else 0.0

    def colour(error: float | None) -> str:
        if error is None or not most:
            return "#bbb"
        return "#{:02x}{:02x}{:02x}".format(
            *(_PALE + min(error / most, 1) * (_DARK - _PALE)).astype(int)
        )

    bad = GATES.display.worth_listing(gates)
    return template("summary.html").render(
        title=title,
        notes=notes,
        tally=", ".join(f"{tally[status]} {status}" for status in STATUSES if tally[status]),
        gain=errors and (fmean(errors), fmean(left)),
        gates=gates,
        places=places,
        size=np.max([(0, 0), *places.values()], axis=0) + 1,
        colour=colour,
        most=most,
        bad=bad[:_LISTED],
        more=len(bad[_LISTED:]),
    )


@dataclass(frozen=True, repr=False)
class Plots:
    """One pair's page of the report. `html` is that as a file of its own."""

    pair: str
    html: str

    @classmethod
    def of(cls, store: Store, run: str, pair: Any) -> "Plots":
        if not isinstance(store.root, Path):
            raise UsageError("plots are drawn from the raw counts, which a mirror lacks")
        found, (name, *others) = (
            FinishedRun.find(store, run),
            pair_names([pair], store.named) or [""],
        )
        keys = [key for key in found.after if key[1] == name]
        if others or not keys:
            known = suggestion(name, (own for _, own in found.after))
            raise UsageError("give one pair" if others else f"{run} has no pair {name}{known}")
        return cls(name, template("pair.html").render(data=page_data(found, [], keys[:1])))

    def __repr__(self) -> str:
        return f"<The plots of {self.pair}, which a notebook shows>"

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width: 100%; height: 900px; border: 0"'
        return f'<div><iframe {frame} srcdoc="{escape(self.html)}"></iframe></div>'
