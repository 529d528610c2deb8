"""The scans that look for a pair's leakage."""

from collections.abc import Sequence
from math import pi

import numpy as np

from qspe.schemas.records import Row


def leakage_plots(scans: Sequence[Row]) -> list[Row]:
    """One for each qubit, from the rows of its `LeakageScan`."""
    return [_plot(scan) for scan in scans]


def _plot(scan: Row) -> Row:
    points = np.column_stack([scan["axes"], scan["dropped"], scan["dropped_std"]])
    curve = np.column_stack([np.linspace(-pi, pi, len(scan["fitted"])), scan["fitted"]])
    finding = "The peak is the leak." if scan["found"] else "No peak stands clear of the noise."
    return {
        "title": f"Leakage into |{'02' if scan['qubit'] == 'b' else '20'}⟩, depth {scan['depth']}",
        "xLabel": f"angle between the π pulses on {scan['qubit']} (rad)",
        "yLabel": "chance that the partner reads 0",
        "layers": [{"shape": "line", "opacity": 0.7, "points": curve}, {"points": points}],
        "caption": f"Points are measured, and the line is the fit. {finding}",
    }
