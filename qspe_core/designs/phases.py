"""Ramsey circuits that find ζ and γ of a gate that does not swap, in one call of the device.

Every circuit has the same gates. They differ in how many run on |00⟩ before a qubit is put on the
equator:

    (idle ─ gate)ʷ ─ pulses ─ (gate ─ idle)ᵈ ─ pulses,    w + d fixed

So the tails of the flux pulses have settled in all of them, and the phase is a straight line in d.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

from qspe_core.circuits import GATE, IDLE, READ, Circuit, Repeat
from qspe_core.counts import Count, Request, Setting
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import share_out
from qspe_core.preparation import RAMSEY_PREPS, product_pulses, ramsey_reading

#: For each depth: the bursts with the partner in 0, which give the phases, and in 1, which check φ.
BURSTS = {1: (12, 4), 5: (4, 4), 24: (20, 4)}
_GATES = max(BURSTS) + 5


@dataclass(frozen=True)
class PhasesDesign(Design):
    gate: str = "cz"
    shots: int = 20_000

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        # Each kind is spread over the whole call, so that a drift during it tilts no line.
        bursts = [
            ((turn + 0.5) / count, _ramsey(prep, depth, turn * pi / 2))
            for depth, by_partner in BURSTS.items()
            for prep in RAMSEY_PREPS
            for count in [by_partner["1" in prep]]
            for turn in range(count)
        ]
        in_order = sorted(bursts, key=lambda burst: burst[0])
        return [] if counts else share_out([setting for _, setting in in_order], self.shots)


def _ramsey(prep: str, depth: int, azimuth: float) -> Setting:
    settling, train = Repeat(_GATES - depth, (IDLE, GATE)), Repeat(depth, (GATE, IDLE))
    first, final = product_pulses(prep).moment, ramsey_reading(prep, azimuth).moment
    return Setting("phases", prep, Circuit((settling, first, train, final, READ)))
