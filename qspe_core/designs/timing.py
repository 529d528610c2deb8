"""Ramsey circuits that tell a gate's own phases from those of its surroundings.

Each has one qubit on the equator, and its partner in |0⟩ or |1⟩, which is read as it is.

    no gate             ── wait ──                      the qubit's detuning
                        ── wait ─ XX ─ wait ─ XX ──     ZZ; the echo hides slow noise
                        (idle)ᵈ                         the length of a moment of pulses
    long gaps           (gate ─ gap ─ X ─ gap ─ X)ᵈ     the gate alone; the echo hides the gaps
    short gaps, or none (gate ─ gap)ᵈ                   the tails of earlier gates

The second X's axis goes once round the circle over a train's bursts. That moves the peaks of the
swap and of leakage through every place, so that their pull on the phase averages to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

from qspe_core.circuits import ECHO, GATE, IDLE, READ, Circuit, Moment, Pulses, Repeat, waits
from qspe_core.counts import Count, Request, Setting
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import share_out
from qspe_core.gates import wrap
from qspe_core.preparation import RAMSEY_PREPS, product_pulses, ramsey_reading

_ALL, _PARTNER_IN_0 = RAMSEY_PREPS, RAMSEY_PREPS[:2]


class _Train(NamedTuple):
    """A share of the shots, in so many twins of bursts for each state. Times suit a 16 ns clock."""

    share: float
    twins: int
    preps: Sequence[str]
    depth: int
    filler: str = "gap"
    gap_ns: float = 0.0
    wait_ns: float | None = None


#: In the order of measurement. The first and the last are alike, so that a jump between them shows.
_TRAINS = (
    _Train(0.05, 4, _PARTNER_IN_0, 12),
    _Train(0.03, 2, _ALL, 1),
    _Train(0.02, 2, _PARTNER_IN_0, 4),
    _Train(0.04, 5, _ALL, 4, "flip", gap_ns=176),
    _Train(0.24, 17, _ALL, 16, "flip", gap_ns=176),
    _Train(0.09, 7, _PARTNER_IN_0, 16, "flip", gap_ns=48),
    _Train(0.12, 6, _PARTNER_IN_0, 16, gap_ns=32),
    _Train(0.12, 4, _ALL, 0),
    _Train(0.03, 2, _ALL, 1, wait_ns=192),
    _Train(0.04, 12, _PARTNER_IN_0, 1, wait_ns=960),
    _Train(0.08, 12, _PARTNER_IN_0, 1, wait_ns=4800),
    _Train(0.02, 3, _ALL, 2, "echo", wait_ns=480),
    _Train(0.07, 6, _ALL, 2, "echo", wait_ns=2400),
    _Train(0.05, 4, _PARTNER_IN_0, 16),
)
#: Against the waits, these show how long a moment of pulses lasts.
_IDLING = (_Train(0.03, 2, _ALL, 4, "idle"), _Train(0.07, 4, _ALL, 24, "idle"))


@dataclass(frozen=True)
class TimingDesign(Design):
    """One round, for a gate that does not swap."""

    gate: str = "cz"
    shots: int = 200_000
    times_pulses: bool = False

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if counts:
            return []
        trains = [*_TRAINS[:-1], *_IDLING * self.times_pulses, _TRAINS[-1]]
        shots = self.shots / (1 + sum(train.share for train in _IDLING) * self.times_pulses)
        return [r for train in trains for r in share_out(_bursts(train), train.share * shots)]


def _bursts(train: _Train) -> list[Setting]:
    """Twins read X and Y, and every other twin reads their opposites."""
    settings = []
    for twin in range(train.twins):
        axis = wrap(2 * pi * twin / train.twins) * (train.filler == "flip")
        for prep in train.preps:
            cycles = Repeat(train.depth, _cycle(train, prep.index("+"), axis))
            for quarter in (2 * twin, 2 * twin + 1):
                final = ramsey_reading(prep, 2 * train.depth * axis + quarter * pi / 2)
                circuit = Circuit((product_pulses(prep).moment, cycles, final.moment, READ))
                settings.append(Setting("timing", prep, circuit))
    return settings


def _cycle(train: _Train, qubit: int, axis: float) -> tuple[Moment, ...]:
    if train.filler == "idle":
        return (IDLE,)
    under_test = waits(train.wait_ns) if train.wait_ns else GATE
    gap = [waits(train.gap_ns)] if train.gap_ns else []
    if train.filler == "flip":
        there, back = (Pulses.on(qubit, pi, each).moment for each in (0.0, axis))
        return under_test, *gap, there, *gap, back
    return (under_test, ECHO) if train.filler == "echo" else (under_test, *gap)
