"""`qspe status`."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from qspe.cli.export import snapshot_record, to_json
from qspe.cli.qubits import say_qubits
from qspe.cli.summary import say_summary
from qspe.cli.terminal import say
from qspe.errors import QspeError
from qspe.experiments import TABLES
from qspe.schemas.qubits import VIEWS
from qspe.schemas.records import Row
from qspe.schemas.results import BAD, STATUSES
from qspe.store import mirror
from qspe.store.layout import Store, is_held
from qspe.store.runs import UPKEEP, deciding_run, measuring_runs
from qspe.store.schedule import missed
from qspe.store.snapshot import load

#: Clocks of two machines may differ by this.
_SKEW = timedelta(minutes=5)


def status_command(path: Path | None, as_json: bool, check: bool) -> None:
    store, now = Store(path), datetime.now(UTC)
    owner, last = store.known_owner(), {}
    with suppress(QspeError):  # The notes tell of it.
        last = next(measuring_runs(store), {})
    empty: Row = {"snapshot": None, **vars(owner), **{name: [] for name in (*TABLES, *VIEWS)}}
    state: Row = snapshot_record(load(path)) if store.current() else empty
    rows = [row for name in TABLES for row in state[name]]
    oldest = min((row["measured_at"] for row in rows if row["measured_at"]), default=None)
    hours = (now - oldest).total_seconds() / 3600 if oldest else None
    phases = min(
        filter(None, (row["phases_measured_at"] or row["measured_at"] for row in state["gates"])),
        default=None,
    )
    phases_hours = (now - phases).total_seconds() / 3600 if phases else None
    notes = run_notes(store, rows) + ["The store has no published results."] * (not rows)
    bad = sum(row["status"] in BAD and not row["acknowledged"] for row in rows)
    attention = notes + [f"Pairs that are neither ok nor acknowledged: {bad}."] * bool(bad)
    attention += [
        reason for row in state["qubits"] if row["status"] == "flagged" for reason in row["reasons"]
    ]
    if as_json:
        tally = Counter(row["status"] for row in state["gates"])
        summary = {
            "statuses": {status: tally[status] for status in STATUSES},
            "age_hours": hours,
            "phases_age_hours": phases_hours,
            "attention": attention,
            "last_run": {key: last.get(key) for key in ("run_id", "status", "rejections", "error")},
        }
        print(to_json(summary | state))
    else:
        say(f"Snapshot {state['snapshot']}: {owner}" if rows else f"Store of {owner}")
        for name, table in TABLES.items():
            say_summary(table.display, state[name])
        say_qubits(state["qubits"])
        if oldest:
            say(f"The oldest values are from {oldest:%Y-%m-%d %H:%M} UTC, {hours:.1f} hours ago.")
        if any(
            row["phases_measured_at"] not in (None, row["measured_at"]) for row in state["gates"]
        ):
            say(f"The oldest ζ and γ are from {phases:%F %R} UTC, {phases_hours:.1f} hours ago.")
        for note in notes * (not check):  # The check's error says them.
            say(note)
        if last.get("status") == "running":
            say(f"Run {last['run_id']} is running.")
    if check and attention:
        raise QspeError(" ".join(attention))


def run_notes(store: Store, rows: list[Row]) -> list[str]:
    """What needs attention, beside the rows' statuses."""
    notes, now = [], datetime.now(UTC)
    try:
        last, newest = deciding_run(store) or {}, next(measuring_runs(store), {})
        if newest.get("command") in UPKEEP:
            notes += _trouble(newest)
        if store.journal.exists() and newest.get("status") != "running":
            notes.append(
                "A retune was cut short. The next command that measures puts the old pulses back."
            )
        if store.applying.exists() and newest.get("status") != "running":
            notes.append("An apply was cut short. The next command that measures takes it back.")
        if not store.is_locked():  # Or a run may be copying just now.
            notes += filter(None, [mirror.lag(store)])
        if due := missed(store):
            idle = "" if is_held(store.serving) else " Start `qspe serve`, or delete schedule.json."
            notes.append(f"The sweep that was due at {due:%Y-%m-%d %H:%M %Z} has not run.{idle}")
    except QspeError as error:
        last, notes = {}, [f"{error}."]
    notes += _trouble(last)
    if ahead := sum(bool(row["measured_at"]) and row["measured_at"] > now + _SKEW for row in rows):
        notes.append(f"Pairs whose values are dated in the future, by a wrong clock: {ahead}.")
    if expired := sum(bool(row["valid_until"]) and row["valid_until"] < now for row in rows):
        notes.append(f"Pairs past their valid_until: {expired}.")
    own = (
        r["phases_valid_until"]
        for r in rows
        if r.get("phases_valid_until") not in (None, r["valid_until"])
    )
    if expired := sum(end < now for end in own):
        notes.append(
            f"Pairs past their phases_valid_until, which `qspe refresh` renews: {expired}."
        )
    return notes


def _trouble(run: Row) -> list[str]:
    name = f"The latest {run.get('command')}, {run.get('run_id')},"
    if run.get("rejections"):
        return [f"{name} was rejected. {run['rejections'][0]}"]
    if run.get("error"):
        return [f"{name} failed: {run['error']}"]
    advice = "; `qspe sweep --resume` finishes a sweep" * (run.get("command") not in UPKEEP)
    return [f"{name} was interrupted{advice}."] * (run.get("status") == "interrupted")
