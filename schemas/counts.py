"""The table of raw counts. The fields of a circuit are those of `qspe_core.counts.Setting`."""

from dataclasses import dataclass
from datetime import datetime

from qspe.schemas.records import Record, column

OUTCOMES = ("n00", "n01", "n10", "n11")
LEAKED_OUTCOMES = ("n02", "n12", "n20", "n21", "n22")

_WHOSE = "The table of the result, and the pair"
_PURPOSE = "What the circuit is for, and the state that it prepares"
_TRAIN = (
    "The number of cycles; the Z of each; the Z after the entangler; the wait, if it has no gate"
)
_PULSES = "Its moments of pulses, as [angle a, axis a, angle b, axis b]"
_SEEN = "The shots that gave each outcome"
_WHEN = "The design's round; 1 for a retry, else 0; and the device's answer"
_CYCLE = "What follows each gate; whether that has `PhysicalZTag`; whether the frames are shared"
_LEAKED = "The shots with a level 2"


@dataclass(frozen=True, kw_only=True)
class StoredCount(Record):
    experiment: str = column(_WHOSE)
    pair: str = column(_WHOSE)
    kind: str = column(_PURPOSE)
    prep: str = column(_PURPOSE)
    depth: int = column(_TRAIN)
    omega: float = column(_TRAIN)
    phase: float = column(_TRAIN)
    wait_ns: float | None = column(_TRAIN)
    first: list[float] | None = column(_PULSES)
    second: list[float] | None = column(_PULSES)
    final: list[float] | None = column(_PULSES)
    n00: int = column(_SEEN)
    n01: int = column(_SEEN)
    n10: int = column(_SEEN)
    n11: int = column(_SEEN)
    round: int = column(_WHEN)
    attempt: int = column(_WHEN)
    time: datetime | None = column(_WHEN)
    job_id: str | None = column(_WHEN)
    filler: str = column(_CYCLE, since=2)
    tagged: bool = column(_CYCLE, since=2)
    shared: bool = column(_CYCLE, since=2)
    lead: int = column("The moments before the train", since=2)
    hint: list[float] | None = column(
        "What the search was told: a step, its chance, and from format 3 on the chances of twelve "
        "[survivals](method.md#when-the-drives-phase-does-not-repeat)",
        since=2,
    )
    n02: int | None = column(_LEAKED, None, since=2)
    n12: int | None = column(_LEAKED, None, since=2)
    n20: int | None = column(_LEAKED, None, since=2)
    n21: int | None = column(_LEAKED, None, since=2)
    n22: int | None = column(_LEAKED, None, since=2)
    restarts: int = column("How often the pair had started again", since=2)
    gap_ns: float = column("The wait in the fillers `gap`, `flip_a` and `flip_b`", since=2)
    paired: bool = column("Whether every other gate has the filler `idle` instead", since=2)
    warm_up: int = column("The gates that ran on \\|00⟩ before `first`", since=2)
