"""The paper's design."""

from collections.abc import Sequence
from dataclasses import dataclass

from qspe_core.counts import Count, Request, total_shots
from qspe_core.cycles import Frames, in_cycle
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import (
    RAMSEY_SHOTS,
    decay_requests,
    depth_ladder,
    phase_settings,
    population_settings,
    qspe_settings,
    ramsey_settings,
    readout_settings,
    share_out,
    short_waits,
)
from qspe_core.theory import omega_grid

#: Shares of the shots. The grid gets the rest.
_READOUT, _RAMSEY, _DECAY = 0.05, 0.16, 0.06
#: Slow noise gives each burst a phase of its own, so a Ramsey circuit's shots come in several.
_BURST_SHOTS, _MOST_BURSTS = 400, 5


@dataclass(frozen=True)
class UniformDesign(Design):
    """The paper's even grid of ω in one round, with readout, Ramsey and decay circuits.

    The grid alone cannot tell lost contrast from a smaller θ. The Ramsey circuits can, and they
    give γ and φ too. Unless the frames are shared, a third of the grid counts populations. With
    `gate="idle"` the qubits wait for `wait_ns`. `frames` and `physical_z` are those of a device's
    configuration.
    """

    gate: str = "cz"
    max_depth: int = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    frames: Frames = "unknown"
    physical_z: bool | None = None

    def __post_init__(self) -> None:
        self._check(self.max_depth, self.shots)

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if counts:
            return []
        gate, depth, cycles = self.gate, self.max_depth, self.cycles
        ramsey = phase_settings(gate, cycles, depth)
        if cycles.main != cycles.plain and depth not in depth_ladder(depth)[:2]:
            ramsey += in_cycle(cycles.main, ramsey_settings(depth), gate)
        shots = max(_RAMSEY * self.shots, RAMSEY_SHOTS * len(ramsey))
        deepest = [setting for setting in ramsey if setting.depth == depth]
        spare = int(shots / _BURST_SHOTS - len(ramsey)) // len(deepest)
        ramsey += deepest * min(spare, _MOST_BURSTS - 1)
        support = share_out(readout_settings(), _READOUT * self.shots) + share_out(ramsey, shots)
        if self.waits:
            support += short_waits(self.wait_ns, _DECAY * self.shots)
        else:
            support += decay_requests(gate, cycles, depth, _DECAY * self.shots)
        grid = qspe_settings(gate, cycles.main, depth, omega_grid(depth))
        if not cycles.main.shared:
            grid += population_settings(gate, cycles.main, depth, omega_grid(depth))
        requests = support + share_out(grid, self.shots - total_shots(support))
        return self._with_wait(requests, self.wait_ns)
