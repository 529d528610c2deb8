"""The path that a retune took with one pair."""

from collections.abc import Sequence
from math import sqrt

from qspe.schemas.records import Row


def retune_plots(trials: Sequence[Row], changes: Sequence[Row]) -> list[Row]:
    """From the rows of its `RetuneTrial`s and `KnobChange`s."""
    if len(trials) < 2:
        return []
    trusted = [row for row in trials if row["theta_error"] is not None]
    errors = {
        "θ − nominal": [(t["trial"], t["theta_error"], t["theta_error_std"]) for t in trusted],
        "φ − nominal": [(t["trial"], t["phi_error"], t["phi_error_std"]) for t in trusted],
        "√leakage": [
            (t["trial"], leak := sqrt(t["leakage"]), sqrt(t["leakage"] + t["leakage_std"]) - leak)
            for t in trusted
            if t["leakage"] is not None
        ],
    }
    scaled = {
        name: [(trial, 1e3 * value, 1e3 * std) for trial, value, std in points]
        for name, points in errors.items()
        if points
    }
    caption = "Trial 0 has the old values. Most others probe beside the best ones, on purpose."
    plots = [_against_trials("the errors", "error (mrad)", scaled) | {"caption": caption}]
    for change in changes:
        name = change["knob"]
        points = [(row["trial"], dict(row["knobs"])[name]) for row in trials]
        plots.append(_against_trials(name, name, {name: points}) | {"names": None})
    return plots


def retune_remarks(changes: Sequence[Row]) -> list[str]:
    if not changes:
        return []
    moves = ", ".join(
        f"{row['knob']} from {row['old']:.6g} to {row['proposed']:.6g} ± {row['proposed_std']:.2g}"
        for row in changes
        if row["proposed"] is not None
    )
    first = changes[0]
    remark = f"Retune: {first['outcome']}{f' ({moves})' * bool(moves)}. {first['reason']}"
    before, after = first["error_before"], first["error_after"]
    if before is not None and after is not None:
        at = "now" if first["outcome"] == "kept" else "at the proposed values"
        remark += f" The pulse's error was {_percent(before)}, and is {_percent(after)} {at}."
    return [remark]


def retune_table(changes: Sequence[Row]) -> Row | None:
    """Each knob and the error, before and after. What was not kept has a column of its own."""
    if not changes:
        return None
    first = changes[0]
    is_kept = first["outcome"] == "kept"
    rows = [
        [row["knob"], *(_number(row[name]) for name in ("old", "new", "proposed"))]
        for row in changes
    ]
    before, proposed = _percent(first["error_before"]), _percent(first["error_after"])
    rows.append(["The pulse's error", before, proposed if is_kept else before, proposed])
    width = 3 if is_kept else 4
    headings = ["", "before", "after", "proposed"][:width]
    return {"outcome": first["outcome"], "headings": headings, "rows": [r[:width] for r in rows]}


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.6g}"


def _percent(error: float | None) -> str:
    return "–" if error is None else f"{100 * error:.3g}%"


def _against_trials(title: str, label: str, series: dict[str, list]) -> Row:
    layers = [
        layer | {"series": colour, "points": points}
        for colour, points in enumerate(series.values())
        for layer in (Row(shape="line", opacity=0.3), Row())
    ]
    axes = {"xLabel": "trial", "yLabel": label}
    return {"title": f"Retune: {title}", **axes, "layers": layers, "names": list(series)}
