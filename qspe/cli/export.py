"""`qspe export`."""

import csv
import io
import json
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from qspe.cli.terminal import complain
from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.schemas.qubits import VIEWS
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.phases import phases_of
from qspe.store.remote import Place
from qspe.store.snapshot import Snapshot, load, objection
from qspe.store.tables import schema_of
from qspe.store.terms import Terms
from qspe.text import spreadsheet_text

#: Of the JSON's layout, not of the store. New columns do not change it.
JSON_VERSION = 1


def export_command(
    place: Place, format: str, out: Path | None, allow_expired: bool, unit: str, as_json: bool
) -> None:
    snapshot = load(place)
    if format == "cirq":
        text = _cirq(snapshot, allow_expired)
    elif format == "phases":
        near = Terms(snapshot, allow_expired).third_phases
        usable = _usable(snapshot, allow_expired, to_correct=True)
        rows = [phases_of(row, near.get(row["pair"], {}), unit) for row in usable]
        text = to_json(rows) + "\n" if as_json else _csv(rows, list(rows[0]))
    elif format == "prometheus":
        from qspe.cli.metrics import metrics_of

        text = metrics_of(snapshot)
    elif format == "csv":
        text = _csv(snapshot.rows("gates"), schema_of("gates").names)
    else:
        text = to_json(snapshot_record(snapshot)) + "\n"
    if out:
        write_output(out, text, snapshot.store.root)
    else:
        sys.stdout.buffer.write(text.encode())


def write_output(out: Path, text: str, store: Path) -> None:
    """Write a file for the user, whole or not at all, and never into what is published."""
    if isinstance(store, Path) and out.resolve().is_relative_to(store.resolve()):
        raise UsageError(f"{out} is inside the store, which only runs may change")
    try:
        if out.exists() and not out.is_file():  # A pipe or a device, or a mistake.
            out.write_bytes(text.encode())
        else:
            files.write_bytes(out.resolve(), text.encode())
    except OSError as error:
        raise UsageError(f"cannot write {out}: {error.strerror}") from None


def snapshot_record(snapshot: Snapshot) -> dict[str, Any]:
    head = {"format_version": JSON_VERSION, "snapshot": snapshot.id, **vars(snapshot.owner)}
    return head | {name: snapshot.rows(name) for name in (*TABLES, *VIEWS)}


def to_json(value: Any) -> str:
    return json.dumps(value, indent=2, default=datetime.isoformat)


def _csv(rows: Sequence[Row], names: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([names, *([_cell(row[name]) for name in names] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, dict):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, list):
        value = " ".join(value)
    return spreadsheet_text(value) if isinstance(value, str) else value


def _usable(snapshot: Snapshot, allow_expired: bool, to_correct: bool = False) -> list[Row]:
    """The others are named, since the reader of the export would skip them without a word."""
    rows, usable = snapshot.rows("gates"), []
    for row in rows:
        if reason := objection(row, allow_expired, to_correct):
            complain(reason, "left out")
        else:
            usable.append(row)
    if not usable:
        old = any(not objection(row, True, to_correct) for row in rows)
        raise UsageError("no pair has usable values" + "; --allow-expired exports old ones" * old)
    return usable


def _cirq(snapshot: Snapshot, allow_expired: bool) -> str:
    import cirq

    _usable(snapshot, allow_expired)
    gates = snapshot.calibration_map(allow_expired=allow_expired)
    return f"{cirq.to_json([gate.on(*qubits) for qubits, gate in gates.items()])}\n"
