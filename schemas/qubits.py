"""What a phase model shows of single qubits. A pair's measurement carries these."""

from dataclasses import dataclass
from datetime import datetime
from math import nan
from typing import Any, NamedTuple

from qspe.schemas.records import Record, Row, column

_TURN = "How much too far its π/2 pulses turn: 0.04 is 4% too far"
_DETUNING = "Its frequency minus its drive's, with its neighbours in 0"
_MEAN = "The same, averaged over its neighbours' states"
_READOUT = "The chances that its 0 and its 1 are misread, over all of its pairs"
_RELAXATION = "1/T₁"
_DEPHASING = "1/T₂\\* − 1/2T₁, over 5 µs. The decay of a neighbour with a large ZZ adds to it"
_TAIL = (
    "The phase that earlier gates add to its \\|1⟩ in a settled plain train, as a mean over its "
    "gates; and that tail's decay time"
)
_PULSE = "What its \\|1⟩ gains in a moment of pulses beyond its detuning, and that moment's length"
_ZZ = "Lists: the qubits next to it, and its always-on ZZ with each"
_REASONS = "Why it is not `ok`: lists of sentences, and of stable words"
_SOURCE = "Of its detuning, if it has one"
_PHASE = (
    "What the gate adds to that qubit's \\|1⟩, as `cirq.rz` would, averaged over its own states"
)
_CONDITIONAL = (
    "The conditional phase, as φ, that the gate adds between that qubit and `qubit_a` or "
    "`qubit_b`, beyond their ZZ. Null unless they are neighbours"
)


def _figure(doc: str) -> Any:
    return column(doc, nan)


@dataclass(frozen=True, kw_only=True)
class QubitFigures(Record):
    qubit: str = column("Its name")
    reasons: list[str] = column(_REASONS)
    reason_codes: list[str] = column(_REASONS)
    over_rotation: float = _figure(_TURN)
    over_rotation_std: float = _figure(_TURN)
    detuning_hz: float = _figure(_DETUNING)
    detuning_hz_std: float = _figure(_DETUNING)
    mean_detuning_hz: float = _figure(_MEAN)
    mean_detuning_hz_std: float = _figure(_MEAN)
    readout_error_0: float = _figure(_READOUT)
    readout_error_0_std: float = _figure(_READOUT)
    readout_error_1: float = _figure(_READOUT)
    readout_error_1_std: float = _figure(_READOUT)
    relaxation_per_us: float = _figure(_RELAXATION)
    relaxation_per_us_std: float = _figure(_RELAXATION)
    dephasing_per_us: float = _figure(_DEPHASING)
    dephasing_per_us_std: float = _figure(_DEPHASING)
    tail: float = _figure(_TAIL)
    tail_std: float = _figure(_TAIL)
    tail_ns: float = _figure(_TAIL)
    tail_ns_std: float = _figure(_TAIL)
    pulse_phase: float = _figure(_PULSE)
    pulse_phase_std: float = _figure(_PULSE)
    pulse_ns: float = _figure(_PULSE)
    neighbours: list[str] | None = column(_ZZ, None)
    zz_hz: list[float] | None = column(_ZZ, None)
    zz_hz_std: list[float] | None = column(_ZZ, None)


@dataclass(frozen=True, kw_only=True)
class QubitName(Record):
    qubit: str = column("Its name")
    status: str = column("`ok`; `flagged` beyond a limit; or `failed` if it cannot be read")


@dataclass(frozen=True, kw_only=True)
class QubitOrigin(Record):
    run_id: str = column(_SOURCE)
    measured_at: datetime = column(_SOURCE)
    valid_until: datetime = column("When its detuning becomes too old to compensate with")


@dataclass(frozen=True, kw_only=True)
class NeighbourFigures(Record):
    qubit: str = column("A qubit next to that pair")
    phase: float = _figure(_PHASE)
    phase_std: float = _figure(_PHASE)
    conditional_phase_a: float = _figure(_CONDITIONAL)
    conditional_phase_a_std: float = _figure(_CONDITIONAL)
    conditional_phase_b: float = _figure(_CONDITIONAL)
    conditional_phase_b_std: float = _figure(_CONDITIONAL)


@dataclass(frozen=True, kw_only=True)
class NeighbourName(Record):
    pair: str = column("Whose gate it is")


@dataclass(frozen=True, kw_only=True)
class NeighbourOrigin(Record):
    run_id: str = column("Where the values came from")
    measured_at: datetime = column("Where the values came from")


#: The tables that are drawn from the pairs' measurements, and their records.
VIEWS: dict[str, tuple[type[Record], ...]] = {
    "qubits": (QubitName, QubitFigures, QubitOrigin),
    "neighbours": (NeighbourName, NeighbourFigures, NeighbourOrigin),
}
#: The column that each of a qubit's flags is about.
FLAGGED = {
    "readout": "readout_error_1",
    "over_rotation": "over_rotation",
    "detuning": "detuning_hz",
    "zz": "zz_hz",
    "tail": "tail",
}


class Shown(NamedTuple):
    title: str
    scale: float
    digits: int


#: The figures of a qubit that the terminal and the report list.
SHOWN = {
    "over_rotation": Shown("over-rotation (%)", 100, 2),
    "detuning_hz": Shown("detuning (kHz)", 1e-3, 1),
    "readout_error_0": Shown("0 misread (%)", 100, 2),
    "readout_error_1": Shown("1 misread (%)", 100, 2),
    "relaxation_per_us": Shown("relaxation (1/ms)", 1e3, 1),
    "dephasing_per_us": Shown("dephasing (1/ms)", 1e3, 1),
}


def shown(row: Row, name: str) -> str:
    _, scale, digits = SHOWN[name]
    if row[name] is None:
        return ""
    return f"{scale * row[name]:.{digits}f} ± {scale * row[f'{name}_std']:.{digits}f}"
