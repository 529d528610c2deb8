"""A run's tables, from its records."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta

from qspe.experiments import Table
from qspe.experiments.gates.combined import EXPIRY
from qspe.schemas.config import Config
from qspe.schemas.records import Row, columns, stored
from qspe.schemas.results import Attempts, Detail, Subject
from qspe.store.current import WITHDRAWAL
from qspe.store.lifetime import phases_end
from qspe.store.tables import details, schema_of
from qspe_core.counts import first_time, total_shots
from qspe_core.pairs import Pair

#: The status, reason and code of each kind of withdrawal.
RETIRED = "retired", "The configuration excludes it, or lacks it.", "excluded"
INVALIDATED = "failed", "Its values were withdrawn.", "invalidated"
RETUNING = "failed", "A retune is changing its pulse, or was cut short.", "retuning"


def withdrawal(
    table: str, name: Row, kind: tuple[str, str, str], time: datetime | None = None
) -> Row:
    """Of all that was measured before `time`. So no refit of older counts brings that back."""
    status, reason, code = kind
    verdict = {"status": status, "reasons": [reason], "reason_codes": [code]}
    named = {
        key: name[key] for key in ("pair", "qubit_a", "qubit_b", "gate", "device", "simulated")
    }
    when = {"attempted_at": time or datetime.now(UTC), "run_id": None}
    return {"table": table, "experiment": WITHDRAWAL} | named | verdict | when


def expiries(rows: Iterable[Row], turned: Iterable[Pair]) -> list[Row]:
    """They end the phases of the gates that share a qubit with one whose knobs were `turned`."""
    qubits = {qubit for pair in turned for qubit in (pair.a, pair.b)}
    return [expiry(row) for row in rows if qubits & {row["qubit_a"], row["qubit_b"]}]


def expiry(row: Row) -> Row:
    verdict = {"experiment": EXPIRY, "status": "ok", "reasons": [], "reason_codes": []}
    return withdrawal("gates", row, RETUNING) | verdict


class RunTables(dict[str, list[Row]]):
    def __init__(
        self,
        run_id: str,
        config: Config,
        drifts: Mapping[str, float] | None = None,
        command: str = "sweep",
    ) -> None:
        """`drifts` are those of the pairs' phases, in radians in an hour."""
        always = [name for name, kind in details().items() if not kind.optional]
        super().__init__({name: [] for name in ("measurements", *always, "checks")})
        self._run_id, self._config, self._drifts = run_id, config, drifts or {}
        self._command = command
        self._blank = dict.fromkeys(schema_of("measurements").names)

    def add(self, table: Table, attempts: Attempts) -> None:
        """What is not trusted keeps no values, and what was not measured is null."""
        limits = self._config.limits
        for experiment, attempt in attempts.items():
            time, records = first_time(attempt.counts), [attempt.result, attempt.readout]
            records = [
                table.name_of(self._config, attempt.pair),
                attempt.verdict,
            ] + records * attempt.is_trusted
            row: Row = self._blank | {
                each.name: stored(getattr(record, each.name))
                for record in filter(None, records)
                for each in columns(type(record))
                if each.name in self._blank
            }
            row |= {"table": table.name, "experiment": experiment, "run_id": self._run_id}
            row |= {"measured_at": time, "shots": total_shots(attempt.counts)}
            if modelled := attempt.modelled:  # A qubit's fault may be why its pair has failed.
                row |= {"qubits": stored(modelled.qubits), "shots": row["shots"] + modelled.shots}
                row["neighbours"] = stored(modelled.neighbours * attempt.is_trusted)
            row["command"] = self._command
            row["valid_until"] = time + timedelta(hours=limits.valid_hours)
            row["phases_valid_until"] = phases_end(
                time, self._config, self._drifts.get(str(attempt.pair))
            )
            self["measurements"].append(row)
            self.add_details(table, attempt.pair, attempt.details, attempt.number)

    def add_details(
        self, table: Table, pair: Pair, found: Sequence[Detail], attempt: int = 0
    ) -> None:
        subject = Subject(experiment=table.name, pair=str(pair), attempt=attempt)
        for detail in found:
            row = {k: stored(x) if isinstance(x, float) else x for k, x in detail.row().items()}
            self.setdefault(detail.table, []).append(subject.row() | row)

    def add_retired(self, table: Table, pairs: Sequence[Pair]) -> None:
        names = (table.name_of(self._config, pair).row() for pair in pairs)
        self["measurements"] += [withdrawal(table.name, name, RETIRED) for name in names]
