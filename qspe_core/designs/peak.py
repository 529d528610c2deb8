"""The circuits of the paper's peak methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from qspe_core.counts import Count, Request, total_shots
from qspe_core.cycles import Frames
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import population_settings, qspe_settings, share_out
from qspe_core.designs.uniform import UniformDesign
from qspe_core.fit.gate.search import final_fit
from qspe_core.gates import wrap
from qspe_core.model.gate import peak_omega
from qspe_core.paper.peaks import differentiation_depths, peak_omegas


@dataclass(frozen=True)
class PeakDesign(Design):
    """Half of the shots find the peak with the uniform design, and the rest go to the peak.

    They go across it at one depth, or with `by_depth` onto its top at several depths.
    """

    gate: str = "cz"
    max_depth: int = 10
    shots: int = 400_000
    by_depth: bool = False
    frames: Frames = "unknown"
    physical_z: bool | None = None

    def __post_init__(self) -> None:
        if self.waits:
            raise ValueError("the peak methods need a gate, not a wait")
        self._check(self.max_depth, self.shots // 2)

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if not counts:
            grid = UniformDesign(self.gate, self.max_depth, self.shots // 2, frames=self.frames)
            return replace(grid, physical_z=self.physical_z)(counts)
        if any(count.setting.kind == "peak" for count in counts):
            return []
        cycle = self.cycles.main
        top = wrap(2 * peak_omega(final_fit(counts, self.gate).parameters, cycle)) / 2
        depths, omegas = [self.max_depth], peak_omegas(self.max_depth, top)
        if self.by_depth:
            depths, omegas = differentiation_depths(self.max_depth), [top]
        settings = [
            setting._replace(kind="peak")
            for depth in depths
            for setting in qspe_settings(self.gate, cycle, depth, omegas)
        ]
        if not cycle.shared:
            settings += population_settings(
                self.gate, cycle, self.max_depth, [top] * (len(settings) // 2)
            )
        return share_out(settings, self.shots - total_shots(counts))
