"""A pair's tails against the time between gates, and its qubits' phases while they wait."""

from collections.abc import Callable, Sequence

from qspe.schemas.records import Row

#: Shorter trains only unwrap the phases.
_LEAST_DEPTH = 8


def timing_plots(trains: Sequence[Row]) -> list[Row]:
    """From the rows of its `TimedTrain`s. Only those with the partner in 0 are drawn."""
    trains = sorted((t for t in trains if not t["partner"]), key=lambda t: t["period_ns"])
    gated = [t for t in trains if t["wait_ns"] is None and t["depth"] >= _LEAST_DEPTH]
    waits = [t for t in trains if t["wait_ns"] and t["filler"] == "gap"]
    tails = {
        "title": "Tails of earlier gates",
        "xLabel": "time from gate to gate (ns)",
        "yLabel": "phase added to a gate (mrad)",
        "caption": "The mean over a train. Points are measured, and lines join the fit's values.",
    } | _layers(gated, lambda t: (t["of_tails"], 1e3 / t["depth"]))
    idle = {
        "title": "Phase while the pair waits",
        "xLabel": "wait (ns)",
        "yLabel": "phase (rad)",
        "caption": "The slope is −2π times the qubit's detuning.",
    } | _layers(waits, lambda t: (t["fitted"], 1))
    return [plot for plot, own in ((tails, gated), (idle, waits)) if own]


def _layers(trains: Sequence[Row], shown: Callable[[Row], tuple[float, float]]) -> Row:
    """`shown` gives the part of a train's fitted phase that is drawn, and its scale."""
    layers = []
    for colour, qubit in enumerate("ab"):
        own = [(t, t["period_ns"], *shown(t)) for t in trains if t["qubit"] == qubit]
        line = [(x, scale * part) for _, x, part, scale in own]
        points = [
            (x, scale * (part + t["phase"] - t["fitted"]), scale * t["phase_std"])
            for t, x, part, scale in own
        ]
        layers += [{"shape": "line", "series": colour, "opacity": 0.7, "points": line}]
        layers += [{"series": colour, "points": points}]
    return {"layers": layers, "names": ["qubit a", "qubit b"]}
