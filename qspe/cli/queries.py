"""`qspe diff` and `qspe runs`."""

from contextlib import suppress
from pathlib import Path

from qspe.cli.export import to_json
from qspe.cli.terminal import say, say_table
from qspe.errors import QspeError
from qspe.experiments import TABLES
from qspe.experiments.display import Display
from qspe.queries.trends import gains_of
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.journal import WITHDRAW
from qspe.store.layout import Store
from qspe.store.runs import saved_counts, total_outcomes
from qspe.store.tables import Key, key_order
from qspe_core.jumps import SIGNIFICANT_STDS

#: Of a retune or an apply that left the chip as it was.
_UNCHANGED = "restored", "untouched"


def diff_command(path: Path | None, old: str, new: str, as_json: bool) -> None:
    store = Store(path)
    store.known_owner()
    # The chip after a publication, or else what an unpublished run measured.
    before, after = (
        files.read_rows(store.find(name, store.snapshots, store.runs)) for name in (old, new)
    )
    keys = sorted(before.keys() | after.keys(), key=key_order)
    rows = [_compare(key, before.get(key, {}), after.get(key, {})) for key in keys]
    if as_json:
        return print(to_json(rows))
    for table in TABLES.values():
        own, lines = [row for row in rows if row["table"] == table.name], []
        # An extension's column is shown only if it changed.
        columns = {
            column: (view, heading)
            for view in table.displays
            for column, heading in view.headings.items()
            if view is table.display or any(_change(view, row, column) for row in own)
        }
        for row in own:
            cells = [_change(view, row, column) for column, (view, _) in columns.items()]
            old, new = row["old_status"], row["new_status"]
            if None not in (gates := (row["old_gate"], row["new_gate"])) and len(set(gates)) > 1:
                old, new = f"{old} {gates[0]}", f"{new} {gates[1]}"
            if old != new or any(cells):
                lines.append([row["pair"], f"{old} → {new}", *cells])
        if own:
            say(
                f"{len(lines)} of {len(own)} {table.display.noun}s changed "
                f"status, or by over {SIGNIFICANT_STDS} standard errors."
            )
        if lines:
            say_table(["pair", "status", *(f"Δ{name}" for _, name in columns.values())], lines)
    return None


def runs_command(path: Path | None, as_json: bool) -> None:
    store = Store(path)
    store.known_owner()
    rows: dict[str, Row] = {}
    for folder in (
        *store.folders(store.unfinished),
        *store.folders(store.runs),
        *store.folders(store.failures),
    ):
        manifest = files.read_manifest(folder)
        rows[folder.name] = {"id": folder.name, "status": "interrupted", "shots": None} | {
            key: manifest[key] for key in ("command", "status", "shots", "error") if key in manifest
        }
        if outcomes := {row["outcome"] for row in gains_of(store, manifest)}:
            rows[folder.name]["status"] = min(sorted(outcomes), key=_UNCHANGED.count)
        if "status" not in manifest:
            with suppress(QspeError):  # It may be finishing just now.
                rows[folder.name]["shots"] = total_outcomes(saved_counts(folder))
    if rows and rows[max(rows)]["status"] == "interrupted" and store.is_locked():
        rows[max(rows)]["status"] = "running"
    for folder in store.folders(store.snapshots):
        if folder.name not in rows:
            command = files.read_manifest(folder)["command"]
            if command == WITHDRAW and folder != store.current():  # It only passed.
                continue
            rows[folder.name] = {"id": folder.name, "command": command, "shots": None}
        if rows[folder.name].get("status") not in _UNCHANGED:
            rows[folder.name]["status"] = "published"
    current = getattr(store.current(), "name", None)
    listed: list[Row] = [rows[name] | {"current": name == current} for name in sorted(rows)]
    if as_json:
        return print(to_json(listed))
    lines = [
        [r["id"], r["command"], r["status"] + ", current" * r["current"], f"{r['shots'] or 0:,}"]
        for r in listed
    ]
    if any("error" in row for row in listed):
        lines = [
            [*line, " ".join(r.get("error", "").split())]
            for line, r in zip(lines, listed, strict=True)
        ]
    return say_table(
        ["id", "command", "status", "shots", "error"][: len(lines[0]) if lines else 4], lines
    )


def _compare(key: Key, old: Row, new: Row) -> Row:
    (table, pair), views = key, TABLES[key[0]].displays
    changes = {c: x for view in views if old and new for c, x in view.changes(old, new).items()}
    columns = [column for view in views for column in view.headings]
    row: Row = {
        "table": table,
        "pair": pair,
        "old_status": old.get("status", "absent"),
        "new_status": new.get("status", "absent"),
        "old_gate": old.get("gate"),
        "new_gate": new.get("gate"),
        "lost": [c for c in columns if old.get(c) is not None and new.get(c, 0) is None],
    }
    for column in columns:
        size, std = changes.get(column, (None, None))
        row |= {f"{column}_change": size, f"{column}_change_std": std}
    return row


def _change(view: Display, row: Row, column: str) -> str:
    size = row[f"{column}_change"]
    if size is not None and abs(size) > SIGNIFICANT_STDS * row[f"{column}_change_std"]:
        return f"{size:+{view.digits(column)}}"
    return "lost" * (column in row["lost"])
