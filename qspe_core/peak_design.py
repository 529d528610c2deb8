"""The circuits of the paper's peak methods."""

from collections.abc import Sequence
from dataclasses import dataclass

from qspe_core.counts import Count, Request
from qspe_core.designs import UniformDesign, check_budget, qspe_settings, share_out, total_shots
from qspe_core.estimation import estimate
from qspe_core.gates import GateName
from qspe_core.peaks import differentiation_depths, peak_omegas


@dataclass(frozen=True)
class PeakDesign:
    """Half of the shots find the peak with the uniform design, and the rest go to the peak.

    They go across it at one depth, or with `by_depth` onto its top at several depths.
    """

    gate: GateName = "cz"
    max_depth: int = 10
    shots: int = 400_000
    by_depth: bool = False

    def __post_init__(self) -> None:
        if self.gate == "idle":
            raise ValueError("the peak methods need a gate, not a wait")
        check_budget(self.gate, self.max_depth, self.shots // 2)

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if not counts:
            return UniformDesign(self.gate, self.max_depth, self.shots // 2)(counts)
        if any(count.setting.kind == "peak" for count in counts):
            return []
        zeta = estimate(counts, self.gate).angles.zeta
        depths, omegas = [self.max_depth], peak_omegas(self.max_depth, zeta)
        if self.by_depth:
            depths, omegas = differentiation_depths(self.max_depth), [zeta]
        settings = [
            setting._replace(kind="peak")
            for depth in depths
            for setting in qspe_settings(self.gate, depth, omegas)
        ]
        return share_out(settings, self.shots - total_shots(counts))
