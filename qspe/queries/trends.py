"""A month at a glance: what drifts, what the upkeep gained, and what it all cost."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from math import sin
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from qspe.errors import UsageError, past_damage
from qspe.pair_lists import PairsGiven, pair_names
from qspe.queries.drift import ERROR_OF_A_Z, pair_drifts, qubit_drifts, refresh_hours, tracks_of
from qspe.queries.history import Since, history_table, start_of
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.remote import to_read
from qspe.store.runs import saved_counts, total_outcomes, used_by

if TYPE_CHECKING:
    import pandas as pd

_DRIFT = "drift", "step", "step_hours"
COLUMNS = {
    "pairs": ("pair", "measurements", *_DRIFT, "largest_step", "theta_change", "phi_change"),
    "qubits": ("qubit", "pairs", *_DRIFT),
    "refresh": ("error", "hours", "extrapolated", "seconds_a_day"),
    "gains": ("run_id", "started_at", "command", "pair", "outcome", "error_before", "error_after"),
    "costs": ("command", "runs", "jobs", "shots", "seconds", "untimed_runs"),
}
_ERRORS, _MONTH = (1e-4, 3e-4, 1e-3, 3e-3), timedelta(days=30)


def trends(
    store: str | os.PathLike[str] | None = None,
    pairs: PairsGiven = None,
    since: Since = None,
    *,
    table: str = "pairs",
    error: float | None = None,
) -> pd.DataFrame:
    """One table of `qspe trends`: "pairs", "qubits", "refresh", "gains" or "costs".

    The first arguments are those of `history`, but `since` is by default 30 days before the last
    publication. `error` is the infidelity a gate for which "refresh" gives the hours.
    """
    import pandas as pd

    if not isinstance(table, str) or table not in COLUMNS:
        raise UsageError(f"table is {str(table)[:60]!r}; give one of {', '.join(COLUMNS)}")
    return pd.DataFrame(trends_of(to_read(store), pairs, since, error)[table], None, COLUMNS[table])


def trends_of(
    store: Store, pairs: PairsGiven = None, since: Since = None, error: float | None = None
) -> Row:
    """All the tables, and `since` when they count."""
    if error is not None and not (isinstance(error, Real) and 0 < error < 1):
        raise UsageError(f"error is an infidelity between 0 and 1, like 1e-3, and not {error!r}")
    names, current = pair_names(pairs, store.known_owner().named_qubits), store.current()
    last = datetime.fromisoformat(current.name.split("-")[0]) if current else datetime.now(UTC)
    start = start_of(since) or last - _MONTH
    tracks, runs = tracks_of(history_table(store, pairs, start)), _runs(store, start)
    refreshes = [
        run["used"]["seconds"]
        for run in runs
        if run["command"] == "refresh" and run.get("used") and not run.get("pairs")
    ]
    return {
        "since": start,
        "pairs": pair_drifts(tracks),
        "qubits": qubit_drifts(tracks),
        "refresh": [
            row | {"seconds_a_day": refreshes[-1] * 24 / row["hours"] if refreshes else None}
            for row in refresh_hours(tracks, [error] if error else _ERRORS)
        ],
        "gains": [
            row for run in runs for row in gains_of(store, run) if not names or row["pair"] in names
        ],
        "costs": _costs(runs),
    }


def _runs(store: Store, start: datetime) -> list[Row]:
    """Their manifests, oldest first. One that was cut short has been paid for too."""
    found, first = {}, f"{start:%Y%m%dT%H%M%S}"
    for folder in (*store.folders(store.unfinished), *store.folders(store.runs)):
        with past_damage():
            if folder.name >= first:
                manifest = files.read_manifest(folder)
                if "status" not in manifest:
                    shots = total_outcomes(saved_counts(folder))
                    manifest |= {"used": used_by(folder), "shots": shots}
                found[folder.name] = manifest
    resumed = {run.get("resumes") for run in found.values()}  # Their cost is in the later one's.
    return [found[name] for name in sorted(found) if name not in resumed]


def gains_of(store: Store, run: Row) -> Iterator[Row]:
    """Of a retune or an apply: each pair's error from what that mends, before and after."""
    of_command = {"retune": _retuned, "apply": _applied}.get(run["command"])
    if of_command and "status" in run and not run["rejections"]:
        head = {"run_id": run["run_id"], "started_at": datetime.fromisoformat(run["started_at"])}
        with past_damage():
            for row in of_command(store.runs / run["run_id"]):
                yield head | {"command": run["command"]} | row


def _retuned(folder: Path) -> Iterator[Row]:
    for row in {row["pair"]: row for row in files.read_table(folder, "knobs").to_pylist()}.values():
        after = row["error_after" if row["outcome"] == "kept" else "error_before"]
        yield {key: row[key] for key in ("pair", "outcome", "error_before")} | {
            "error_after": after
        }


def _applied(folder: Path) -> Iterator[Row]:
    def error(angles: Sequence[float | None]) -> float | None:
        known = [angle for angle in angles if angle is not None]
        whole = len(known) == len(angles)
        return 4 * ERROR_OF_A_Z * sum(sin(angle / 2) ** 2 for angle in known) if whole else None

    by_pair = defaultdict(list)
    for row in files.read_table(folder, "additions").to_pylist():
        by_pair[row["pair"]].append(row)
    for pair, own in by_pair.items():
        outcome = min((row["outcome"] for row in own), key="restored".__eq__)
        before = error([None if outcome == "undone" else row["angle"] for row in own])
        after = error([row["angle" if row["outcome"] == "restored" else "left"] for row in own])
        yield {"pair": pair, "outcome": outcome, "error_before": before, "error_after": after}


def _costs(runs: Sequence[Row]) -> list[Row]:
    """Runs of earlier releases did not record their time."""
    by_command = defaultdict(list)
    for run in runs:
        if run["command"] not in ("refit", "import") and (run.get("used") or run.get("shots")):
            by_command[run["command"]].append(run)
    return [
        {"command": command, "runs": len(own), "jobs": sum(used["jobs"] for used in timed)}
        | {"shots": sum(run.get("shots", 0) for run in own)}
        | {"seconds": sum(used["seconds"] for used in timed), "untimed_runs": len(own) - len(timed)}
        for command, own in by_command.items()
        for timed in [[run["used"] for run in own if run.get("used")]]
    ]
