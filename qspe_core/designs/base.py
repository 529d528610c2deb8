"""What all designs have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from qspe_core.circuits import Durations
from qspe_core.counts import Belief, Count, Hint, Request
from qspe_core.cycles import Cycles, Frames, cycles_for
from qspe_core.gates import WAIT, nominal_angles
from qspe_core.trains import Train

if TYPE_CHECKING:
    from qspe_core.designs.hints import Finding
    from qspe_core.fit.gate.result import Fit

#: With fewer shots for a pair, or for each gate of its deepest train, the fit can find an alias.
MIN_SHOTS, MIN_SHOTS_PER_DEPTH = 5000, 100
#: With fewer shots for a layer, a phase of the phase model could wrap in the next train.
MIN_MODEL_SHOTS = 2000
#: Those among which `max_depth="auto"` chooses. None divides another, so they share no alias.
AUTO_DEPTHS = (10, 27, 62)


class Plan(NamedTuple):
    """A pair's next round, and the design's state. The `belief` is stored with the round's counts.

    The `fits` go to the next plan and to the estimate, which would otherwise make them again. The
    `finding` is what this pair has shown of its peak, for the others' hints.
    """

    requests: Sequence[Request]
    belief: Belief = Belief()
    fits: Sequence["Fit"] = ()
    finding: "Finding | None" = None


class Design(ABC):
    """`shots` is the most that it spends on a pair."""

    gate: str
    shots: int
    frames: Frames
    physical_z: bool | None

    @abstractmethod
    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        """The next round, given all of a pair's counts so far; nothing when it is done."""

    def plan(
        self, counts: Sequence[Count], fits: Sequence["Fit"] = (), hint: Hint | None = None
    ) -> Plan:
        """The same, given the last plan's `fits` and what other pairs have shown."""
        return Plan(self(counts))

    @property
    def cycles(self) -> Cycles:
        return cycles_for(self.gate, self.frames, self.physical_z)

    @property
    def waits(self) -> bool:
        """Whether its trains hold a wait, and no gate."""
        return self.gate == WAIT

    def longest_ns(self, durations: Durations) -> float:
        """About how long its deepest circuit lasts."""
        return max(setting.circuit.nanos(durations) for setting, _ in self([]))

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
            Request(s._replace(wait_ns=wait_ns), shots)
            if self.waits and isinstance(s, Train) and s.depth
            else Request(s, shots)
            for s, shots in requests
        ]
