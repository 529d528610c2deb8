"""Ramsey circuits that find ζ and γ of a gate that does not swap, in one call of the device.

Every circuit has the same gates. They differ in how many run on |00⟩ before a qubit is put on the
equator:

    (idle ─ gate)ʷ ─ pulses ─ (gate ─ idle)ᵈ ─ pulses,    w + d fixed

So the tails of the flux pulses have settled in all of them, and the phase is a straight line in d.

A few circuits start from |10⟩ and have π pulses on both qubits in place of the idling. Their axes
make a chirp, so the swaps add up to about dθ² at any step. That shows whether θ has jumped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import pi

from qspe_core.circuits import GATE, IDLE, READ, Circuit, Pulses, Repeat
from qspe_core.counts import Count, Request, Setting
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import share_out
from qspe_core.gates import wrap
from qspe_core.preparation import RAMSEY_PREPS, product_pulses, ramsey_reading

#: For each depth: the bursts with the partner in 0, which give the phases, and in 1, which check φ.
BURSTS = {1: (12, 4), 5: (4, 4), 24: (20, 4)}
_GATES = max(BURSTS) + 5
_CHIRPS = 8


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
        bursts += [((turn + 0.5) / _CHIRPS, _chirp(turn)) for turn in range(_CHIRPS)]
        in_order = sorted(bursts, key=lambda burst: burst[0])
        return [] if counts else share_out([setting for _, setting in in_order], self.shots)


def _chirp(turn: int) -> Setting:
    """A Zadoff-Chu sequence has a flat spectrum. Even and odd gates each get one.

    Twins cancel the term between the two, and the others fill in between the spectrum's lines.
    """
    half, (shift, twin) = max(BURSTS) // 2, divmod(turn, 2)
    phases = [
        pi * (m * (m + (half + 1) * 4 * shift / _CHIRPS) / half + twin * odd)
        for m in range(half + 1)
        for odd in (0, 1)
    ]
    axes = [wrap((-1) ** j * (new - old) / 2) for j, (old, new) in enumerate(pairwise(phases[:-1]))]
    cycle = [moment for axis in axes for moment in (GATE, Pulses(pi, axis, pi).moment)]
    settling, train = Repeat(_GATES - len(axes), (IDLE, GATE)), Repeat(1, tuple(cycle))
    circuit = Circuit((settling, product_pulses("10").moment, train, IDLE, READ))
    return Setting("phases", "basis_10", circuit)


def _ramsey(prep: str, depth: int, azimuth: float) -> Setting:
    settling, train = Repeat(_GATES - depth, (IDLE, GATE)), Repeat(depth, (GATE, IDLE))
    first, final = product_pulses(prep).moment, ramsey_reading(prep, azimuth).moment
    return Setting("phases", prep, Circuit((settling, first, train, final, READ)))
