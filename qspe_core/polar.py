"""The size and phase of a complex amplitude that may be as small as its own error."""

from typing import NamedTuple

import numpy as np

from qspe_core import parameters as p
from qspe_core.gates import Array


class Polar(NamedTuple):
    """`along` and `across` are the derivatives by v of the amplitude's two components."""

    size: float
    size_std: float
    phase_std: float
    across_std: float
    along: tuple[float, ...]
    across: tuple[float, ...]


def polar_amplitudes(parameters: Array, covariance: Array) -> tuple[Polar, Polar]:
    """cos θ e^{-iζ} and sin θ e^{iχ}."""
    values, slopes = p.amplitude_slopes(parameters)
    stay, swap = (
        _polar(value, slope, covariance[p.ROTATION, p.ROTATION])
        for value, slope in zip(values, slopes, strict=True)
    )
    return stay, swap


def _polar(value: complex, slopes: Array, covariance: Array) -> Polar:
    turned = slopes * np.exp(-1j * np.angle(value))
    along, across = (np.sqrt(part @ covariance @ part) for part in (turned.real, turned.imag))
    # Noise across the amplitude lengthens it, so a perfect gate would read as faulty. Circuits
    # that were aimed along a noisy direction shorten it again, by what `across` has over `along`.
    size = np.sqrt(max(abs(value) ** 2 - min(along, across) ** 2, 0.0))
    # That correction is itself uncertain, by as much as `across` when the amplitude is lost in it.
    curvature = across**2 / np.sqrt(2 * size**2 + 2 * across**2)
    phase_std = across / size if size > 3 * max(along, across) else np.inf
    size_std = np.hypot(along, curvature)
    return Polar(size, size_std, phase_std, across, tuple(turned.real), tuple(turned.imag))
