"""Every published state of a pair or a qubit, and the counts behind them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from qspe.errors import UsageError, expect, past_damage, suggestion
from qspe.pair_lists import PairsGiven, pair_names
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.history import lineage, read_history, with_refreshes
from qspe.store.layout import Store
from qspe.store.remote import to_read
from qspe.store.tables import schema_of
from qspe_core.circuits import Circuit
from qspe_core.pairs import Pair, qubit_name

if TYPE_CHECKING:
    import cirq
    import pandas as pd

Since = str | date | timedelta | None
_AGE = re.compile(r"([0-9]+(?:\.[0-9]*)?) *(h|hours?|d|days?|w|weeks?)")
_HOURS = {"h": 1, "d": 24, "w": 168}


def history(
    store: str | os.PathLike[str] | None = None,
    pairs: PairsGiven = None,
    since: Since = None,
    *,
    qubits: Iterable[object] | None = None,
) -> pd.DataFrame:
    """Every published state of the pairs, oldest first, with one row for each change.

    Args:
        store: The folder of results, or its mirror's URL. Default: `QSPE_STORE`, then ./qspe-store.
        pairs: Only these: names like "q3_6-q3_7", or pairs of Cirq's qubits.
        since: Only what was measured, or else published, from then on: a time or a date, which
            is in UTC unless it has a zone, or an age such as a `timedelta` or "7d".
        qubits: These qubits' rows of their own table, in place of any pair's.
    """
    if qubits is not None:
        if pairs is not None:
            raise UsageError("give either pairs or qubits")
        return qubit_history(to_read(store), qubits, since).to_pandas(use_threads=False)
    return history_table(to_read(store), pairs, since).to_pandas(use_threads=False)


def counts(
    run: str | os.PathLike[str] | None = None, *, store: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """The raw counts of a `run`: an id, a part of one, a folder, or by default the latest."""
    folder = Store(store).find_run(run)
    return files.read_table(folder, "counts").to_pandas(use_threads=False)


def circuit_of(row: Mapping[str, Any], *, named: bool = False) -> cirq.Circuit:
    """The circuit that gave a row of `counts`, as the pair got it.

    Pass `named=True` if the device has `qubits = "named"`.
    """
    from qspe_core.in_cirq import to_sweep

    try:
        pair, text, gate = Pair.parse(row["pair"], named), row["circuit"], row["gate"]
        return to_sweep([(pair.qubits, [Circuit.parse(text)])], gate)[0]
    except (KeyError, TypeError, IndexError):
        raise UsageError("circuit_of takes one row of qspe.counts()") from None
    except ValueError as error:
        raise UsageError(str(error)) from None


def history_table(store: Store, pairs: PairsGiven, since: Since) -> pa.Table:
    start, names = start_of(since), pair_names(pairs, store.known_owner().named_qubits)
    table = with_refreshes(store, names)
    for name in set(names or ()).difference(table["pair"].unique().to_pylist()):
        known = read_history(store)["pair"].unique().to_pylist()
        raise UsageError(f"the store has no pair {name}{suggestion(name, known)}")
    stamps = pc.utf8_slice_codeunits(table["snapshot"], 0, len("20260101T000000"))
    published = pc.strptime(stamps, "%Y%m%dT%H%M%S", "us").cast(table["measured_at"].type)
    table = table.add_column(1, "published_at", published)
    if start is None:
        return table
    # A stale row tells of a later attempt than its values.
    measured = pc.coalesce(table["phases_measured_at"], table["measured_at"])
    measured = pc.if_else(pc.equal(table["status"], "stale"), None, measured)
    return table.filter(pc.greater_equal(pc.coalesce(measured, published), start))


def qubit_history(
    store: Store, qubits: Iterable[object], since: Since, most: int | None = None
) -> pa.Table:
    """From the snapshots themselves, so `since` or the `most` rows save time."""
    expect("qubits", qubits, Iterable, "a list of names or of Cirq's qubits")
    start, named = start_of(since), store.known_owner().named_qubits
    try:
        names = [
            qubit_name(str(q), named) for q in ([qubits] if isinstance(qubits, str) else qubits)
        ]
    except ValueError as error:
        raise UsageError(str(error)) from None
    found: list[Row] = []
    newer: dict[str, Row] = {}
    for manifest in lineage(store):
        time, name = datetime.fromisoformat(manifest["published_at"]), manifest["snapshot_id"]
        if (start and time < start) or len(found) > (most or len(found)):
            break
        with past_damage():
            table = files.read_table(store.snapshots / name, "qubits")
            for row in table.filter(
                pc.is_in(table["qubit"], pa.array(names, pa.string()))
            ).to_pylist():
                origin = {"snapshot": name, "published_at": time, "command": manifest["command"]}
                if (later := newer.get(row["qubit"])) and row.items() <= later.items():
                    later |= origin  # It was current from then on.
                else:
                    found.append(origin | row)
                    newer[row["qubit"]] = found[-1]
    if not start and (lacking := set(names) - newer.keys()):
        raise UsageError(f"the store has no figures of a qubit {min(lacking)}")
    head = [
        ("snapshot", pa.string()),
        ("published_at", pa.timestamp("us", "UTC")),
        ("command", pa.string()),
    ]
    return pa.Table.from_pylist(found[:most][::-1], pa.schema([*head, *schema_of("qubits")]))


def start_of(since: Since) -> datetime | None:
    expect("since", since, Since, "a time, a timedelta, or text like 7d")
    if since is None:
        return None
    with suppress(ValueError, OverflowError):
        if isinstance(since, str) and (age := _AGE.fullmatch(since.strip().lower())):
            since = timedelta(hours=float(age[1]) * _HOURS[age[2][0]])
        if isinstance(since, timedelta):
            return datetime.now(UTC) - since
        time = datetime.fromisoformat(str(since).strip().removesuffix(" UTC"))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    raise UsageError(
        f"since is {str(since)[:60]!r}; give a date like 2026-03-01, a time like "
        "2026-03-01T08:00, or an age like 12h or 7d"
    )
