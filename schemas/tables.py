"""The Arrow schema of every stored table."""

from typing import Any

import pyarrow as pa

FORMAT_VERSION = 2

Row = dict[str, Any]
#: A table's name and a pair's.
Key = tuple[str, str]

ANGLES = ("theta", "zeta", "chi", "gamma", "phi")
STATUSES = ("ok", "flagged", "stale", "failed", "retired")
#: The statuses that need attention, the most urgent first.
BAD = ("failed", "stale", "flagged")

_TEXT, _REAL, _WHOLE = pa.string(), pa.float64(), pa.int64()
_TIME = pa.timestamp("us", tz="UTC")


def _schema(*groups: dict[str, pa.DataType]) -> pa.Schema:
    fields = [field for group in groups for field in group.items()]
    return pa.schema(fields, metadata={"qspe_format_version": str(FORMAT_VERSION)})


def _reals(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, _REAL)


_NAME = dict.fromkeys(("pair", "qubit_a", "qubit_b", "gate", "device"), _TEXT) | {
    "simulated": pa.bool_()
}
_QUALITY = _reals("reduced_chi2", "readout_error_a", "readout_error_b")
_HARDWARE = _reals("frame_step", "frame_step_std", "circuit_error")
_VERDICT = {
    "status": _TEXT,
    "reasons": pa.list_(_TEXT),
    "reason_codes": pa.list_(_TEXT),
    "attempted_at": _TIME,
    "acknowledged": pa.bool_(),
}
_ORIGIN = {"run_id": _TEXT, "measured_at": _TIME, "shots": _WHOLE, "valid_until": _TIME}

#: What a row says whether or not it has values, and what comes from the latest attempt.
NAME_COLUMNS, VERDICT_COLUMNS = tuple(_NAME), tuple(_VERDICT)

GATES = _schema(
    _NAME,
    _reals(*ANGLES, *(f"{angle}_std" for angle in ANGLES)),
    _reals("depolarizing_rate", "depolarizing_rate_std", "zeta_drift"),
    _reals("gate_error", "compensable_error", "retune_error", "incoherent_error"),
    _QUALITY,
    _VERDICT,
    _ORIGIN,
    _HARDWARE,
)
CROSSTALK = _schema(
    _NAME,
    _reals("wait_ns", "theta", "theta_std", "coupling_hz", "coupling_hz_std", "detuning_hz"),
    {"detuning_alias_hz": _REAL, "consistent_with_zero": pa.bool_()},
    _QUALITY,
    _VERDICT,
    _ORIGIN,
    _HARDWARE,
)
OUTCOMES = ("n00", "n01", "n10", "n11")
LEAKED_OUTCOMES = ("n02", "n12", "n20", "n21", "n22")
COUNTS = _schema(
    {"experiment": _TEXT, "pair": _TEXT, "kind": _TEXT, "prep": _TEXT, "depth": _WHOLE},
    _reals("omega", "phase", "wait_ns"),
    dict.fromkeys(("first", "second", "final"), pa.list_(_REAL)),
    dict.fromkeys((*OUTCOMES, "round", "attempt"), _WHOLE),
    {"time": _TIME, "job_id": _TEXT},
    {"filler": _TEXT, "tagged": pa.bool_(), "shared": pa.bool_(), "lead": _WHOLE},
    {"hint": pa.list_(_REAL)},
    dict.fromkeys((*LEAKED_OUTCOMES, "restarts"), _WHOLE),
)
READOUT = _schema(
    dict.fromkeys(("experiment", "pair", "prepared"), _TEXT), _reals("p00", "p01", "p10", "p11")
)
DEPTHS = _schema({"pair": _TEXT, "depth": _WHOLE}, _reals("fidelity", "fidelity_std"))
CHECKS = _schema(
    dict.fromkeys(("table", "code", "effect", "expectation", "column"), _TEXT),
    {"success": pa.bool_(), "failing_pairs": pa.list_(_TEXT)},
)
HISTORY = _schema(
    dict.fromkeys(("snapshot", "command", "table", "pair", "status", "run_id"), _TEXT),
    {"reason_codes": pa.list_(_TEXT), "measured_at": _TIME},
    _reals(*ANGLES, *(f"{angle}_std" for angle in ANGLES), "depolarizing_rate", "gate_error"),
    _reals("coupling_hz", "coupling_hz_std"),
)

SCHEMAS = {
    "history": HISTORY,
    "gates": GATES,
    "crosstalk": CROSSTALK,
    "counts": COUNTS,
    "readout": READOUT,
    "depths": DEPTHS,
    "checks": CHECKS,
}
#: The tables that a snapshot holds.
PUBLISHED = ("gates", "crosstalk")
