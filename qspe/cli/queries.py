"""`qspe history`, `diff` and `runs`."""

from math import hypot
from pathlib import Path

from qspe.cli.arguments import parse_pairs
from qspe.cli.export import to_json
from qspe.cli.terminal import say, say_table
from qspe.errors import UsageError, suggestion
from qspe.schemas.tables import ANGLES, Row
from qspe.store import files
from qspe.store.history import read_history, to_reading
from qspe.store.layout import Store
from qspe.store.snapshot import load
from qspe_core.gates import SYMBOLS
from qspe_core.jumps import change
from qspe_core.pairs import Pair

#: `diff` shows changes of at least this many standard errors.
_NOTABLE = 4


def history_command(path: Path | None, name: str, as_json: bool) -> None:
    store, pair = Store(path), str(parse_pairs([name])[0])
    store.known_owner()
    rows = read_history(store, pair).to_pylist()
    if not rows:
        known = [row["pair"] for row in load(path).rows("gates")]
        raise UsageError(f"the store has no gate on {pair}{suggestion(pair, known)}")
    if as_json:
        return print(to_json(rows))
    lines = [
        [
            row["snapshot"],
            row["command"],
            row["status"],
            *(_value(row, a) for a in ANGLES),
            " ".join(row["reason_codes"]),
        ]
        for row in rows
    ]
    return say_table(["snapshot", "command", "status", *SYMBOLS.values(), "reasons"], lines)


def diff_command(path: Path | None, old: str, new: str, as_json: bool) -> None:
    store = Store(path)
    store.known_owner()
    before, after = (_state(store, name) for name in (old, new))
    pairs = sorted(before.keys() | after.keys(), key=Pair.parse)
    rows = [_compare(pair, before.get(pair, {}), after.get(pair, {})) for pair in pairs]
    if as_json:
        return print(to_json(rows))
    lines = [
        [row["pair"], f"{row['old_status']} → {row['new_status']}"]
        + [f"{row[f'{a}_change']:+.5f}" if _is_notable(row, a) else "" for a in ANGLES]
        for row in rows
        if row["old_status"] != row["new_status"] or any(_is_notable(row, a) for a in ANGLES)
    ]
    say(f"{len(lines)} of {len(rows)} pairs changed status, or by over {_NOTABLE} standard errors.")
    if lines:
        say_table(["pair", "status", *(f"Δ{symbol}" for symbol in SYMBOLS.values())], lines)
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


def _value(row: Row, angle: str) -> str:
    return "" if row[angle] is None else f"{row[angle]:8.5f} ± {row[f'{angle}_std']:.5f}"


def _state(store: Store, name: str) -> dict[str, Row]:
    """The chip after a publication, or else what an unpublished run measured."""
    folder = store.find(name, store.snapshots, store.runs)
    return {row["pair"]: row for row in files.read_table(folder, "gates").to_pylist()}


def _compare(pair: str, old: Row, new: Row) -> Row:
    row = {
        "pair": pair,
        "old_status": old.get("status", "absent"),
        "new_status": new.get("status", "absent"),
    }
    row |= dict.fromkeys(f"{angle}_change{end}" for angle in ANGLES for end in ("", "_std"))
    if old.get("theta") is not None and new.get("theta") is not None:
        (first, first_std), (second, second_std) = to_reading(old), to_reading(new)
        for angle, *values in zip(
            ANGLES, change(first, second), first_std, second_std, strict=True
        ):
            if None not in (old[angle], new[angle]):
                row |= {f"{angle}_change": values[0], f"{angle}_change_std": hypot(*values[1:])}
    return row


def _is_notable(row: Row, angle: str) -> bool:
    size = row[f"{angle}_change"]
    return size is not None and abs(size) > _NOTABLE * row[f"{angle}_change_std"]
