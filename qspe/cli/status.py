"""`qspe status`."""

import json
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from qspe.cli.summary import say_crosstalk, say_pairs
from qspe.cli.terminal import say
from qspe.schemas.tables import PUBLISHED, STATUSES, Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.snapshot import current_folder


def status_command(path: Path | None, as_json: bool) -> None:
    store = Store(path)
    folder = current_folder(store)
    tables = {name: files.read_table(folder, name).to_pylist() for name in PUBLISHED}
    latest = max(store.runs.glob("*/manifest.json"), default=None)
    last_run = files.read_record(latest) if latest else {}
    if as_json:
        tally = Counter(row["status"] for row in tables["gates"])
        state = {
            "snapshot": folder.name,
            **vars(store.owner()),
            "statuses": {status: tally[status] for status in STATUSES},
            "last_run": {key: last_run.get(key) for key in ("run_id", "status", "rejections")},
        }
        print(json.dumps(state | tables, indent=2, default=datetime.isoformat))
        return
    say(f"Snapshot {folder.name}: {store.owner()}")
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
