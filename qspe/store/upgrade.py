"""All that knows of formats 1 and 2. Their files stay as they are, and are read as today's.

Their snapshots hold rows and no measurements, and their counts hold a circuit's parts in columns.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from math import pi

import pyarrow as pa

from qspe.errors import QspeError
from qspe.experiments import TABLES
from qspe.schemas.records import FORMAT_VERSION, Row, columns
from qspe.schemas.results import Name, Origin
from qspe.store.current import ACKNOWLEDGEMENT, WITHDRAWAL
from qspe.store.tables import Key, schema_of
from qspe_core.circuits import ECHO, GATE, IDLE, READ, Circuit, Moment, Pulses, Repeat, waits
from qspe_core.counts import Setting
from qspe_core.trains import Cycle, Train

#: The codes in a gate's row that belong to other experiments.
_CODES = {
    "timing": ("tail", "detuning", "timing_mismatch", "zz", "no_timing"),
    "leakage": ("leakage", "no_leakage"),
    "phases": ("phases_moved", "phi_moved", "no_refresh"),
}
#: What their plans' recipes of timing and leakage have beyond a train's.
RECIPE_NUMBERS = ("wait_ns", "gap_ns", "paired")
#: What their journal of a retune lacks.
JOURNAL: Row = {"slack": {}, "ours": None}
#: Format 1 did not say when a pair was retired.
_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)
_WITHDRAWN = {"invalidated", "excluded", "retuning"}


def can_resume(manifest: Row) -> bool:
    """Today's designs would misread the counts of an earlier release's."""
    return manifest["format_version"] == FORMAT_VERSION


def table(name: str, stored: pa.Table, manifest: Row) -> pa.Table:
    """With today's columns. Those that were added later are null."""
    schema = schema_of(name)
    if name == "counts" and "circuit" not in stored.column_names:
        return pa.Table.from_pylist(_counts(stored.to_pylist(), manifest), schema)
    for field in schema:
        if field.name not in stored.column_names:
            # Format 1 left the experiment out of a table that only the gates had.
            value = pa.scalar("gates" if field.name == "experiment" else None, field.type)
            stored = stored.append_column(field, pa.repeat(value, len(stored)))
    return stored.select(schema.names)


def _counts(rows: list[Row], manifest: Row) -> list[Row]:
    gates = manifest.get("config", {}).get("device", {}).get("gates", {})
    ladders = defaultdict(set)  # Before the column `restarts`, each later ladder was one.
    for row in rows:
        if row["round"] and (row["kind"], row["depth"]) == ("ramsey", 1):
            ladders[row["experiment"], row["attempt"], row["pair"]].add(row["round"])
    for row in rows:
        circuit = setting(row).circuit
        if row.get("restarts") is None:
            starts = ladders[row["experiment"], row["attempt"], row["pair"]]
            row["restarts"] = sum(start <= row["round"] for start in starts)
        if row["experiment"] == "gates" and row["kind"] in _CODES:
            row["experiment"] = row["kind"]
        gate = gates.get(row["pair"], manifest.get("gate"))
        row |= {"circuit": str(circuit), "gate": gate, "shared": row.get("shared") is not False}
    return rows


def setting(parts: Row) -> Setting | Train:
    """From the columns of their counts, which their plans' recipes have too."""
    given = {name: value for name, value in parts.items() if value is not None}
    given |= {name: Pulses(*given[name]) for name in ("first", "second", "final") if name in given}
    cycle = Cycle(**{name: given[name] for name in Cycle._fields if name in given})
    given = {"first": None} | given | {"cycle": cycle}
    train = Train(**{name: given[name] for name in Train._fields if name in given})
    if train.kind not in _CODES or train.first is None:
        return train
    filler, gap = str(cycle.filler), [waits(given["gap_ns"])] if given.get("gap_ns") else []
    under_test, filling = waits(train.wait_ns) if train.wait_ns else GATE, gap
    if filler.startswith("flip"):
        there, back = (Pulses.on(filler == "flip_b", pi, x).moment for x in (0.0, train.omega))
        filling = [*gap, there, *gap, back]
    elif filler != "gap":
        filling = [{"echo": ECHO, "idle": IDLE}[filler]]
    plain: list[Moment] = [under_test, IDLE] if given.get("paired") else []
    cycles = Repeat(train.depth // (1 + bool(plain)), (*plain, under_test, *filling))
    settling = [Repeat(given["warm_up"], (IDLE, GATE))] if given.get("warm_up") else []
    final = [train.final.moment] if train.final else []
    circuit = Circuit((*settling, train.first.moment, cycles, *final, READ))
    return Setting(train.kind, train.prep, circuit)


def measurements(key: Key, row: Row, of_run: Callable[[str], Mapping[Key, Row]]) -> list[Row]:
    """Those that give this row. A stale row no longer shows its flags, but its run's table does."""
    name, blank = key[0], dict.fromkeys(schema_of("measurements").names)

    def made(experiment: str, flags: Mapping[str, str], source: Row, **own: object) -> Row:
        verdict: Row = {"reason_codes": list(flags), "reasons": list(flags.values())}
        verdict |= {"status": "flagged" if flags else "ok", "attempted_at": row["measured_at"]}
        named = {each.name: row[each.name] for each in columns(Name)}
        return blank | source | named | verdict | {"table": name, "experiment": experiment} | own

    # A refresh added its reasons last, one for each code.
    flags = dict(zip(row["reason_codes"][::-1], row["reasons"][::-1], strict=False))
    flags = dict(reversed(flags.items()))
    refreshed = {code: flags[code] for code in _CODES["phases"] if code in flags}
    found = []
    if row["status"] not in ("ok", "flagged"):
        failure = {k: row[k][: len(row[k]) - len(refreshed)] for k in ("reasons", "reason_codes")}
        kind = WITHDRAWAL if _WITHDRAWN.intersection(row["reason_codes"]) else name
        status = "retired" if row["status"] == "retired" else "failed"
        found = [
            made(
                kind,
                {},
                {},
                **failure,
                status=status,
                attempted_at=row["attempted_at"] or _LONG_AGO,
            )
        ]
        flags = {}
    if row["measured_at"] is None:
        return found
    with suppress(QspeError, KeyError):  # Without that run, they are lost as they were before.
        if found and (was := of_run(row["run_id"])[key]):
            flags = dict(zip(was["reason_codes"], was["reasons"], strict=False))
    flags, table = flags | refreshed, TABLES[name]
    origin = {c.name: row.get(c.name) for c in columns(Origin)}
    origin |= {"phases_valid_until": row.get("phases_valid_until") or row["valid_until"]}
    values = {c.name: row.get(c.name) for c in table.own_columns if c.name in blank} | origin
    for error in ("gate_error", "retune_error") if row.get("leakage") else ():
        values[error] = values[error] and values[error] - row["leakage"] / 4
    origin["shots"] = 0  # The row has one number for all.
    others = {code for codes in _CODES.values() for code in codes}
    found.append(made(name, {c: x for c, x in flags.items() if c not in others}, values))
    for experiment in (x for x in table.experiments.values() if x.name in _CODES):
        *codes, failed = _CODES[experiment.name]
        own = {c.name: row[c.name] for c in columns(experiment.result) if c.stored} | origin
        time = row["phases_measured_at"] if experiment in table.upkeep else None
        time = {
            "attempted_at": time or row["measured_at"],
            "measured_at": time or row["measured_at"],
        }
        witness = {"timing": "zz_hz", "leakage": "leakage"}.get(experiment.name)
        raised = {code: flags[code] for code in codes if code in flags}
        if raised or (
            row[witness] is not None if witness else time["measured_at"] > row["measured_at"]
        ):
            found.append(made(experiment.name, raised, own, **time))
        if failed in flags:
            cause = {"no_estimate": flags[failed].removeprefix(f"{experiment.display.failure[1]} ")}
            found.append(made(experiment.name, cause, origin, **time, status="failed"))
    found.sort(key=lambda each: each["attempted_at"])
    seen = {name: value for name, value in row.items() if name in blank}
    return found + [made(ACKNOWLEDGEMENT, flags, seen)] * bool(row["acknowledged"])
