"""`qspe status`."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from qspe.cli.export import snapshot_record, to_json
from qspe.cli.summary import say_crosstalk, say_pairs
from qspe.cli.terminal import say
from qspe.schemas.tables import STATUSES, Row
from qspe.store import files
from qspe.store.snapshot import load


def status_command(path: Path | None, as_json: bool) -> None:
    snapshot = load(path)
    store, tables = snapshot.store, snapshot_record(snapshot)
    latest = max(store.runs.glob("*/manifest.json"), default=None)
    last_run = files.read_record(latest) if latest else {}
    if as_json:
        tally = Counter(row["status"] for row in tables["gates"])
        state = {
            "statuses": {status: tally[status] for status in STATUSES},
            "last_run": {key: last_run.get(key) for key in ("run_id", "status", "rejections")},
        }
        print(to_json(state | tables))
        return
    say(f"Snapshot {snapshot.id}: {snapshot.owner}")
    if last_run.get("rejections"):
        say(f"The latest run, {last_run['run_id']}, was rejected. {last_run['rejections'][0]}")
    say_pairs(tables["gates"])
    say_crosstalk(tables["crosstalk"])
    _say_age([row for row in tables["gates"] if row["measured_at"]])


def _say_age(rows: list[Row]) -> None:
    if rows:
        now = datetime.now(UTC)
        oldest = min(row["measured_at"] for row in rows)
        hours = (now - oldest).total_seconds() / 3600
        say(f"The oldest values are from {oldest:%Y-%m-%d %H:%M} UTC, {hours:.1f} hours ago.")
        if expired := sum(row["valid_until"] < now for row in rows):
            say(f"{expired} of {len(rows)} are past their valid_until.")
