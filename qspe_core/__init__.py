"""The science of QSPE, for any `cirq.Sampler`. Names are imported on first use."""

from typing import TYPE_CHECKING

from qspe_core._lazy import lazy_exports

if TYPE_CHECKING:
    from qspe_core.counts import Count as Count
    from qspe_core.designs import UniformDesign as UniformDesign
    from qspe_core.estimation import Estimate as Estimate
    from qspe_core.estimation import estimate as estimate
    from qspe_core.gates import Angles as Angles
    from qspe_core.sampling import measure as measure

_HOMES = {
    "Angles": "gates",
    "Count": "counts",
    "Estimate": "estimation",
    "UniformDesign": "designs",
    "estimate": "estimation",
    "measure": "sampling",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
