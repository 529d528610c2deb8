"""The current state in Prometheus's text format."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from qspe.schemas.records import Row
from qspe.schemas.results import STATUSES
from qspe.store.snapshot import Snapshot
from qspe_core.gates import ANGLES, SYMBOLS

#: By table: the start of its metrics' names, its labels, and each column's unit and help.
_Columns = Mapping[str, tuple[str, str]]
_TIME, _RATIO = "timestamp_seconds", "ratio"
_MEASURED: _Columns = {"measured_at": (_TIME, "When it was measured")}
_VALID: _Columns = {"valid_until": (_TIME, "When it expires")}
_GATES: _Columns = {
    **{angle: ("radians", f"The gate's {SYMBOLS[angle]}") for angle in ANGLES},
    "gate_error": (_RATIO, "The average infidelity without compensation"),
    "compensable_error": (_RATIO, "The part of the gate error that Z rotations remove"),
    "retune_error": (_RATIO, "The part that needs a new pulse"),
    "incoherent_error": (_RATIO, "The part from noise"),
    "leakage": (_RATIO, "The chance that |11> leaves the qubits' levels"),
    "theta_is_limit": ("", "1 if no swap was seen, so that theta is only a limit"),
    "acknowledged": ("", "1 if an engineer has accepted the pair's flags"),
    "phases_measured_at": (_TIME, "When the phases were last measured"),
    "phases_valid_until": (_TIME, "When the phases expire"),
}
_QUBITS: _Columns = {
    "over_rotation": (_RATIO, "How much too far the pulses turn"),
    "detuning_hz": ("hertz", "The frequency less its drive's"),
    "readout_error_0": (_RATIO, "The chance of reading a 0 as 1"),
    "readout_error_1": (_RATIO, "The chance of reading a 1 as 0"),
}
_TABLES = {
    "gates": ("pair", ("pair", "gate"), {**_GATES, **_MEASURED, **_VALID}),
    "qubits": ("qubit", ("qubit",), {**_QUBITS, **_MEASURED}),
    "crosstalk": (
        "crosstalk",
        ("pair",),
        {"coupling_hz": ("hertz", "The idle coupling"), **_MEASURED, **_VALID},
    ),
}


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[GaugeMetricFamily]:
        snapshot = self._snapshot
        about = {"snapshot": snapshot.id, "simulated": str(snapshot.owner.simulated).lower()}
        yield self._gauge(
            "snapshot_info", "The current snapshot", [*about], [about | {"1": 1}], "1"
        )
        for table, (noun, labels, columns) in _TABLES.items():
            rows = snapshot.rows(table)
            each = [r | {"status": x, "is": r["status"] == x} for r in rows for x in STATUSES]
            families = [
                self._gauge(f"{noun}_status", "1 for its status", [*labels, "status"], each, "is")
            ]
            for column, (unit, meaning) in columns.items():
                stem = column.removesuffix("_hz").removesuffix("_at")
                for std, words in (("", meaning), ("_std", f"{meaning}: its standard error")):
                    name = f"{noun}_{stem}{std}_{unit}".rstrip("_")
                    families.append(self._gauge(name, words, labels, rows, column + std))
            yield from (family for family in families if family.samples)

    def _gauge(
        self, name: str, meaning: str, labels: Sequence[str], rows: Sequence[Row], column: str
    ) -> GaugeMetricFamily:
        """A figure that is null has no sample."""
        family = GaugeMetricFamily(f"qspe_{name}", f"{meaning}.", labels=["device", *labels])
        for row in rows:
            if (value := row.get(column)) is not None:
                value = value.timestamp() if isinstance(value, datetime) else value
                names = [self._snapshot.owner.device, *(row[label] for label in labels)]
                family.add_metric(names, value)
        return family


def metrics_of(snapshot: Snapshot) -> str:
    return generate_latest(_Metrics(snapshot)).decode()
