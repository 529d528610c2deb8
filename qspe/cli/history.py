"""`qspe history` and `qspe trends`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import cache
from itertools import groupby
from operator import itemgetter

import numpy as np

from qspe.cli.export import to_json
from qspe.cli.qubits import say_qubit_history
from qspe.cli.summary import figures
from qspe.cli.terminal import say, say_table, say_wide_table
from qspe.errors import UsageError, past_damage
from qspe.experiments import TABLES
from qspe.pair_lists import pair_names
from qspe.queries.answers import answers, gain_in_words
from qspe.queries.history import history_table, qubit_history
from qspe.queries.trends import gains_of, trends_of
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.remote import Place, to_read
from qspe_core.pairs import qubit_name

_REFRESHES_SHOWN, _QUBIT_ROWS = 24, 48
_MENDED = {"retune": "θ, φ and leakage", "apply": "the phases"}


def history_command(place: Place, name: str, as_json: bool, since: str | None = None) -> None:
    store = to_read(place)
    if _is_a_qubit(name, store):
        most = None if since or as_json else _QUBIT_ROWS
        rows = qubit_history(store, name, since, most).to_pylist()
        return print(to_json(rows)) if as_json else say_qubit_history(rows)
    if len(pair_names(name, store.named) or ()) > 1:
        raise UsageError("history takes one pair")
    found = history_table(store, name, since)
    if as_json:
        return print(to_json(found.to_pylist()))
    is_refresh = found["command"].to_numpy() == "refresh"
    hidden = is_refresh & (np.cumsum(is_refresh[::-1])[::-1] > _REFRESHES_SHOWN) & (not since)
    rows = found.filter(~hidden).to_pylist()
    if hidden.any():
        say(f"Earlier refreshes, which --since shows: {hidden.sum():,}.")
    if not rows:
        say(f"{name} has no results since {since}.")
    for table in TABLES.values():
        own = [row for row in rows if row["table"] == table.name]
        for view in table.displays:
            # A further experiment's figures are shown where they change.
            changed = groupby(filter(view.known, own), itemgetter(*view.headings or ["pair"]))
            if shown := own if view is table.display else [next(same) for _, same in changed]:
                heads, cells = figures(view, shown)
                keys = ["snapshot", "command", *["status"] * (view is table.display)]
                lines = [[r[k] for k in keys] + x for r, x in zip(shown, cells, strict=True)]
                notes = list(_notes(store, shown)) if view is table.display else ()
                if view is not table.display:
                    say()
                say_wide_table([*keys, *heads], lines, notes)
    return None


def _notes(store: Store, rows: Sequence[Row]) -> Iterator[list[str]]:
    """For each row, what has changed that its figures do not show."""

    @cache
    def gains(run: str) -> list[Row]:
        with past_damage():
            return list(gains_of(store, files.read_manifest(store.runs / run)))
        return []

    for old, row in zip([rows[0] | {"reason_codes": []}, *rows], rows, strict=False):
        notes = [f"its gate is now {row['gate']}"] * (row["gate"] != old["gate"])
        if row["reason_codes"] not in ([], old["reason_codes"]):
            notes.append(f"reasons: {' '.join(row['reason_codes'])}")
        time = row["phases_measured_at"] or row["measured_at"]
        if time and row["command"] in ("import", "refit", "rollback"):
            notes += [f"measured {time:%F %R} UTC"] * (
                row["published_at"] - time > timedelta(hours=1)
            )
        if mended := _MENDED.get(row["command"]):
            own = [each for each in gains(row["snapshot"]) if each["pair"] == row["pair"]]
            notes += [f"error from {mended}: {gain_in_words(own)}"] * bool(own)
            if row["command"] == "retune":
                notes.append("a new pulse has new phases, which compensation or an apply removes")
        yield notes


def _is_a_qubit(name: str, store: Store) -> bool:
    """A qubit's name has no hyphen, but for a minus sign."""
    with suppress(ValueError):
        return bool(qubit_name(name, store.named))
    return False


def trends_command(
    place: Place, pairs: list[str] | None, since: str | None, error: float | None, as_json: bool
) -> None:
    found = trends_of(store := to_read(place), pairs, since, error)
    if as_json:
        return print(to_json(found))
    say(f"{store.known_owner()}, since {found['since']:%F %R} UTC")
    for question, header, lines, notes in answers(found):
        say(f"\n{question}")
        if lines:
            say_table(header, lines)
        for note in notes:
            say(f"  {note}")
    return None
