"""`qspe export`."""

import csv
import io
import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

from qspe.cli.terminal import complain
from qspe.errors import UsageError
from qspe.experiments import EXPERIMENTS
from qspe.store import files
from qspe.store.snapshot import Snapshot, load, objection
from qspe.store.tables import schema_of
from qspe.text import spreadsheet_text

#: Of the JSON's layout, not of the store. New columns do not change it.
JSON_VERSION = 1


def export_command(path: Path | None, format: str, out: Path | None, allow_expired: bool) -> None:
    snapshot = load(path)
    if format == "cirq":
        text = _cirq(snapshot, allow_expired)
    else:
        text = _csv(snapshot) if format == "csv" else to_json(snapshot_record(snapshot)) + "\n"
    if out:
        write_output(out, text, snapshot.store.root)
    else:
        sys.stdout.buffer.write(text.encode())


def write_output(out: Path, text: str, store: Path) -> None:
    """Write a file for the user, whole or not at all, and never into what is published."""
    if out.resolve().is_relative_to(store.resolve()):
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
    return head | {name: snapshot.rows(name) for name in EXPERIMENTS}


def to_json(value: Any) -> str:
    return json.dumps(value, indent=2, default=datetime.isoformat)


def _csv(snapshot: Snapshot) -> str:
    text, names = io.StringIO(), schema_of("gates").names
    rows = [[_cell(row[name]) for name in names] for row in snapshot.rows("gates")]
    csv.writer(text).writerows([names, *rows])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, list):
        value = " ".join(value)
    return spreadsheet_text(value) if isinstance(value, str) else value


def _cirq(snapshot: Snapshot, allow_expired: bool) -> str:
    import cirq

    gates = snapshot.calibration_map(allow_expired=allow_expired)
    # Cirq's transformer skips a pair that it lacks without a word.
    for row in snapshot.rows("gates"):
        if reason := objection(row, allow_expired):
            complain(reason, "left out")
    if not gates:
        old = snapshot.calibration_map(allow_expired=True)
        raise UsageError(
            "no pair has usable values" + "; --allow-expired exports old ones" * bool(old)
        )
    return f"{cirq.to_json([gate.on(*qubits) for qubits, gate in gates.items()])}\n"
