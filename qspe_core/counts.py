"""Which circuit ran, and what came out. Every estimator reads only these."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from qspe_core.gates import Array

Kind = Literal["readout", "ramsey", "qspe", "peak", "decay"]


class Pulses(NamedTuple):
    """One rotation of each qubit: by `angle` about the equatorial axis at `axis` from X."""

    angle_a: float = 0.0
    axis_a: float = 0.0
    angle_b: float = 0.0
    axis_b: float = 0.0


class Setting(NamedTuple):
    """One circuit on one pair. From |00⟩ it runs:

    1. the pulses `first`; without them, a lab has made the Bell state `prep` in its own way;
    2. if `second` is given: the gate as an entangler, those pulses, and exp(i·phase·Z) on qubit a;
    3. `depth` times: the gate, or a wait of `wait_ns`, and then exp(i·omega·Z) on qubit a;
    4. the pulses `final`, if given, and a measurement of both qubits.

    `kind` and `prep` say what the circuit is for and which state it means to prepare.
    """

    kind: Kind
    prep: str
    first: Pulses | None
    second: Pulses | None = None
    phase: float = 0.0
    depth: int = 0
    omega: float = 0.0
    final: Pulses | None = None
    wait_ns: float | None = None

    @property
    def is_entangled(self) -> bool:
        return self.first is None or self.second is not None


class Request(NamedTuple):
    """A design's order for `shots` repetitions of a circuit."""

    setting: Setting
    shots: int


@dataclass(frozen=True)
class Count:
    """How often a circuit gave 00, 01, 10 and 11. The first bit is qubit a's."""

    setting: Setting
    outcomes: tuple[int, ...]
    round: int = 0
    time: datetime | None = None
    job_id: str | None = None

    @property
    def shots(self) -> int:
        return sum(self.outcomes)


def distinct(settings: Iterable[Setting]) -> tuple[list[Setting], Array]:
    """Each setting once, and where in that list each of the given ones is."""
    seen: dict[Setting, int] = {}
    places = [seen.setdefault(setting, len(seen)) for setting in settings]
    return list(seen), np.array(places, dtype=int)


def pool(counts: Iterable[Count]) -> tuple[list[Setting], Array]:
    """The distinct settings, and their summed outcomes as rows of an array."""
    counts = [count for count in counts if count.shots]
    settings, places = distinct(count.setting for count in counts)
    totals = np.zeros((len(settings), 4))
    np.add.at(totals, places, np.reshape([count.outcomes for count in counts], (-1, 4)))
    return settings, totals


def latest_attempt(counts: Sequence[Count]) -> list[Count]:
    """The readout counts, and all others since a design last started again from depth 1."""
    starts = [c.round for c in counts if c.setting.kind == "ramsey" and c.setting.depth == 1]
    start = max(starts, default=0)
    return [c for c in counts if c.shots and (c.round >= start or c.setting.kind == "readout")]
