"""The science of QSPE, for any `cirq.Sampler`. Names are imported on first use."""

from typing import TYPE_CHECKING

from qspe_core._lazy import lazy_exports

if TYPE_CHECKING:
    from qspe_core.adaptive import AdaptiveDesign as AdaptiveDesign
    from qspe_core.counts import Count as Count
    from qspe_core.crosstalk import Coupling as Coupling
    from qspe_core.crosstalk import estimate_coupling as estimate_coupling
    from qspe_core.designs import UniformDesign as UniformDesign
    from qspe_core.estimation import Estimate as Estimate
    from qspe_core.estimation import estimate as estimate
    from qspe_core.fourier import SwapEstimate as SwapEstimate
    from qspe_core.fourier import fourier_estimate as fourier_estimate
    from qspe_core.gates import Angles as Angles
    from qspe_core.intervals import interval_counting as interval_counting
    from qspe_core.peak_design import PeakDesign as PeakDesign
    from qspe_core.peaks import peak_differentiation as peak_differentiation
    from qspe_core.peaks import peak_fitting as peak_fitting
    from qspe_core.peaks import peak_regression as peak_regression
    from qspe_core.sampling import measure as measure
    from qspe_core.subspace import estimate_subspace as estimate_subspace

_HOMES = {
    "AdaptiveDesign": "adaptive",
    "Angles": "gates",
    "Count": "counts",
    "Coupling": "crosstalk",
    "Estimate": "estimation",
    "PeakDesign": "peak_design",
    "SwapEstimate": "fourier",
    "UniformDesign": "designs",
    "estimate": "estimation",
    "estimate_coupling": "crosstalk",
    "estimate_subspace": "subspace",
    "fourier_estimate": "fourier",
    "interval_counting": "intervals",
    "measure": "sampling",
    "peak_differentiation": "peaks",
    "peak_fitting": "peaks",
    "peak_regression": "peaks",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
