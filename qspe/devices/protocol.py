"""The design that a configuration asks for."""

from typing import Any

from qspe.schemas.config import Config
from qspe_core.designs.adaptive import AdaptiveDesign
from qspe_core.designs.base import Design
from qspe_core.designs.peak import PeakDesign
from qspe_core.designs.uniform import UniformDesign


def design_for(config: Config, table: str) -> Design:
    """The design of the gates, or of the crosstalk."""
    gate, protocol = config.device.gate, config.protocol
    adaptive, shots = protocol.design == "adaptive", protocol.shots_per_pair
    stack: dict[str, Any] = {"frames": config.device.frames, "physical_z": config.device.physical_z}
    if table == "crosstalk" and (idle := config.crosstalk):
        kind = AdaptiveDesign if adaptive else UniformDesign
        return kind("idle", idle.depth, idle.shots_per_pair, idle.wait_ns, **stack)
    if adaptive:
        target = protocol.target_theta_std
        return AdaptiveDesign(gate, protocol.max_depth, shots, target_theta_std=target, **stack)
    depth = int(protocol.max_depth)
    if protocol.estimator.startswith("peak_"):
        by_depth = protocol.estimator == "peak_differentiation"
        return PeakDesign(gate, depth, shots, by_depth, **stack)
    return UniformDesign(gate, depth, shots, **stack)
