"""The table of raw counts."""

from dataclasses import dataclass
from datetime import datetime

from qspe.schemas.records import Label, Record, column

OUTCOMES = ("n00", "n01", "n10", "n11")
LEAKED_OUTCOMES = ("n02", "n12", "n20", "n21", "n22")

_WHOSE = "The experiment, the pair, and its gate"
_PURPOSE = "What the circuit is for, such as `readout` or `ramsey`, and the state that it prepares"
_SEEN = "The shots that gave each outcome"
_WHEN = "The design's round; 1 for a retry, else 0; and when and as which job the device answered"
_LEAKED = "The shots with a level 2"


@dataclass(frozen=True, kw_only=True)
class StoredCount(Record):
    experiment: str = column(_WHOSE)
    pair: str = column(_WHOSE)
    gate: str = column(_WHOSE)
    circuit: str = column("Its moments, [as text](#a-rows-circuit)")
    layer: Label | None = column(
        "All the pairs that ran in that circuit, between commas. Null for imported counts, and "
        "before format 3"
    )
    kind: str = column(_PURPOSE)
    prep: str = column(_PURPOSE)
    depth: int = column("The gates in its train, or the waits that stand for them")
    omega: float | None = column("The Z of each cycle, in a train that the likelihood fits")
    n00: int = column(_SEEN)
    n01: int = column(_SEEN)
    n10: int = column(_SEEN)
    n11: int = column(_SEEN)
    n02: int | None = column(_LEAKED, None)
    n12: int | None = column(_LEAKED, None)
    n20: int | None = column(_LEAKED, None)
    n21: int | None = column(_LEAKED, None)
    n22: int | None = column(_LEAKED, None)
    round: int = column(_WHEN)
    attempt: int = column(_WHEN)
    time: datetime | None = column(_WHEN)
    job_id: str | None = column(_WHEN)
    shared: bool = column("Whether the qubits' frames were promised to match")
    restarts: int = column("How often the design had started the pair again")
    hint: list[float] | None = column(
        "What other pairs and nights suggested: a step, its chance, and the chances of twelve "
        "[survivals](method.md#when-the-drives-phase-does-not-repeat)"
    )
