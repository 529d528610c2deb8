"""`qspe history`, `diff` and `runs`."""

from contextlib import suppress
from math import hypot
from pathlib import Path

from qspe.cli.arguments import parse_pairs
from qspe.cli.export import to_json
from qspe.cli.terminal import say, say_table
from qspe.errors import QspeError, UsageError, suggestion
from qspe.schemas.tables import PUBLISHED, Key, Row
from qspe.store import files
from qspe.store.history import read_history, to_reading
from qspe.store.layout import Store
from qspe.store.runs import saved_counts, total_outcomes
from qspe.store.snapshot import known_angles, load
from qspe_core.gates import SYMBOLS
from qspe_core.jumps import SIGNIFICANT_STDS, change
from qspe_core.pairs import Pair

#: Each table's figures, with their headings and the format of a value.
_COLUMNS = {"gates": SYMBOLS, "crosstalk": {"coupling_hz": "coupling (Hz)"}}
_DIGITS = {"gates": ".5f", "crosstalk": ".0f"}


def history_command(path: Path | None, name: str, as_json: bool) -> None:
    store, pairs = Store(path), parse_pairs([name])
    if len(pairs) > 1:
        raise UsageError("history takes one pair")
    store.known_owner()
    rows = read_history(store, pair := str(pairs[0])).to_pylist()
    if not rows:
        known = [row["pair"] for table in PUBLISHED for row in load(path).rows(table)]
        raise UsageError(f"the store has no pair {pair}{suggestion(pair, known)}")
    if as_json:
        return print(to_json(rows))
    for table, columns in _COLUMNS.items():
        lines = [
            [row["snapshot"], row["command"], row["status"]]
            + [_value(row, column) for column in columns]
            + [" ".join(row["reason_codes"])]
            for row in rows
            if row["table"] == table
        ]
        if lines:
            say_table(["snapshot", "command", "status", *columns.values(), "reasons"], lines)
    return None


def diff_command(path: Path | None, old: str, new: str, as_json: bool) -> None:
    store = Store(path)
    store.known_owner()
    # The chip after a publication, or else what an unpublished run measured.
    before, after = (
        files.read_state(store.find(name, store.snapshots, store.runs)) for name in (old, new)
    )
    keys = sorted(before.keys() | after.keys(), key=lambda k: (k[0] != "gates", Pair.parse(k[1])))
    rows = [_compare(key, before.get(key, {}), after.get(key, {})) for key in keys]
    if as_json:
        return print(to_json(rows))
    for table, columns in _COLUMNS.items():
        own, lines = [row for row in rows if row["table"] == table], []
        for row in own:
            cells = [_change(row, column) for column in columns]
            if row["old_status"] != row["new_status"] or any(cells):
                lines.append([row["pair"], f"{row['old_status']} → {row['new_status']}", *cells])
        if own:
            say(
                f"{len(lines)} of {len(own)} {'crosstalk ' * (table != 'gates')}pairs changed "
                f"status, or by over {SIGNIFICANT_STDS} standard errors."
            )
        if lines:
            say_table(["pair", "status", *(f"Δ{heading}" for heading in columns.values())], lines)
    return None


def runs_command(path: Path | None, as_json: bool) -> None:
    store = Store(path)
    store.known_owner()
    rows: dict[str, Row] = {}
    for folder in (*store.folders(store.unfinished), *store.folders(store.runs)):
        manifest = files.read_manifest(folder)
        rows[folder.name] = {"id": folder.name, "status": "interrupted", "shots": None} | {
            key: manifest[key] for key in ("command", "status", "shots") if key in manifest
        }
        if rows[folder.name]["shots"] is None:
            with suppress(QspeError):  # It may be finishing just now.
                rows[folder.name]["shots"] = total_outcomes(saved_counts(folder))
    if rows and rows[max(rows)]["status"] == "interrupted" and store.is_locked():
        rows[max(rows)]["status"] = "running"
    for folder in store.folders(store.snapshots):
        if folder.name not in rows:
            command = files.read_manifest(folder)["command"]
            rows[folder.name] = {"id": folder.name, "command": command, "shots": None}
        rows[folder.name]["status"] = "published"
    current = getattr(store.current(), "name", None)
    listed: list[Row] = [rows[name] | {"current": name == current} for name in sorted(rows)]
    if as_json:
        return print(to_json(listed))
    lines = [
        [r["id"], r["command"], r["status"] + ", current" * r["current"], f"{r['shots'] or 0:,}"]
        for r in listed
    ]
    return say_table(["id", "command", "status", "shots"], lines)


def _value(row: Row, column: str) -> str:
    digits, value = _DIGITS[row["table"]], row[column]
    if row["table"] == "gates" and row["measured_at"] and column not in known_angles(row):
        return "not determined"
    return "" if value is None else f"{value:8{digits}} ± {row[f'{column}_std']:{digits}}"


def _compare(key: Key, old: Row, new: Row) -> Row:
    table, pair = key
    row: Row = {
        "table": table,
        "pair": pair,
        "old_status": old.get("status", "absent"),
        "new_status": new.get("status", "absent"),
        "lost": [c for c in _COLUMNS[table] if old.get(c) is not None and new.get(c, 0) is None],
    }
    for column in _COLUMNS[table]:
        size = std = None
        if old.get(column) is not None and new.get(column) is not None:
            size, std = new[column] - old[column], hypot(old[f"{column}_std"], new[f"{column}_std"])
            if table == "gates":
                size = getattr(change(to_reading(old), to_reading(new)).angles, column)
        row |= {f"{column}_change": size, f"{column}_change_std": std}
    return row


def _change(row: Row, column: str) -> str:
    size = row[f"{column}_change"]
    if size is not None and abs(size) > SIGNIFICANT_STDS * row[f"{column}_change_std"]:
        return f"{size:+{_DIGITS[row['table']]}}"
    return "lost" * (column in row["lost"])
