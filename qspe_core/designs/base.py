"""What all designs have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qspe_core.counts import Count, Hint, PairCounts, Request
from qspe_core.cycles import Cycles, Frames, cycles_for
from qspe_core.gates import WAIT, nominal_angles

if TYPE_CHECKING:
    from qspe_core.designs.hints import Finding

#: With fewer shots for a pair, or for each gate of its deepest train, the fit can find an alias.
MIN_SHOTS, MIN_SHOTS_PER_DEPTH = 5000, 100
#: Those among which `max_depth="auto"` chooses.
AUTO_DEPTHS = (10, 30, 100)


class Design(ABC):
    """`shots` is the most that it spends on a pair."""

    gate: str
    shots: int
    frames: Frames
    physical_z: bool | None

    @abstractmethod
    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        """The next round, given all of a pair's counts so far; nothing when it is done."""

    def with_hint(self, counts: PairCounts, hint: Hint) -> tuple[list[Request], "Finding | None"]:
        """The same, given what other pairs have shown; and what this one shows of its peak."""
        return self(counts), None

    @property
    def cycles(self) -> Cycles:
        return cycles_for(self.gate, self.frames, self.physical_z)

    @property
    def waits(self) -> bool:
        """Whether its trains hold a wait, and no gate."""
        return self.gate == WAIT

    def longest_ns(self, gate_ns: float, pulse_ns: float) -> float:
        """About how long its deepest circuit lasts."""
        depth = getattr(self, "max_depth", 1)
        cycle = getattr(self, "wait_ns", 0) if self.waits else gate_ns
        cycle += pulse_ns * (2 if self.cycles.main.filler == "pulses" else 1)
        return ((AUTO_DEPTHS[-1] if depth == "auto" else depth) + 1) * cycle + 3 * pulse_ns

    def _check(self, depth: int, shots: int) -> None:
        try:
            nominal_angles(self.gate)
        except ValueError as error:
            raise ValueError(f"unknown gate: it {error}") from None
        if depth < 2:
            raise ValueError(f"the depth must be at least 2, not {depth}")
        if shots < (least := max(MIN_SHOTS, MIN_SHOTS_PER_DEPTH * depth)):
            raise ValueError(f"a depth of {depth} needs at least {least} shots, not {shots}")
        cycles_for(self.gate, self.frames)

    def _with_wait(self, requests: Sequence[Request], wait_ns: float) -> list[Request]:
        return [
            Request(
                s._replace(wait_ns=s.wait_ns or wait_ns) if self.waits and s.depth else s, shots
            )
            for s, shots in requests
        ]
