"""The design that a configuration asks for."""

from qspe.schemas.config import Config
from qspe_core.designs import Design, UniformDesign
from qspe_core.peak_design import PeakDesign


def design_for(config: Config, table: str) -> Design:
    """The design of the gates, or of the crosstalk."""
    protocol = config.protocol
    if table == "crosstalk" and (idle := config.crosstalk):
        return UniformDesign("idle", idle.depth, idle.shots_per_pair, idle.wait_ns)
    budget = config.device.gate, protocol.max_depth, protocol.shots_per_pair
    if protocol.estimator.startswith("peak_"):
        return PeakDesign(*budget, by_depth=protocol.estimator == "peak_differentiation")
    return UniformDesign(*budget)
