"""The size and phase of a complex amplitude that may be as small as its own error."""

from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import amplitude_slopes


class Polar(NamedTuple):
    """`along` and `across` are the slopes of the amplitude's two components by the `BLOCK`."""

    size: float
    size_std: float
    phase_std: float
    across_std: float
    along: tuple[float, ...]
    across: tuple[float, ...]


def polar_amplitudes(parameters: Array, covariance: Array) -> tuple[Polar, Polar]:
    """cos θ e^{-iζ}, and the mean over shots of sin θ e^{iχ}."""
    values, slopes = amplitude_slopes(parameters)
    own = np.ix_(*[p.indices(p.BLOCK, p.STEP)] * 2)
    stay, swap = (_polar(*each, covariance[own]) for each in zip(values, slopes, strict=True))
    return stay, swap


def polar_unamplified(parameters: Array, covariance: Array) -> Polar:
    """The swap amplitude of the unamplified cycle."""
    own = np.ix_(*[p.indices(p.UNAMPLIFIED_SWAP, p.UNAMPLIFIED_STEP)] * 2)
    return _polar(complex(*parameters[p.UNAMPLIFIED_SWAP]), np.array([1, 1j]), covariance[own])


def _polar(value: complex, slopes: Array, covariance: Array) -> Polar:
    """The covariance has the frames' step last."""
    turned = slopes * np.exp(-1j * np.angle(value))
    own, with_step = covariance[:-1, :-1], covariance[:-1, -1]
    # An error in the step turns the first gate's χ, and does not change the amplitude's size.
    at_one_step = own - np.outer(with_step, with_step) / covariance[-1, -1]
    along = np.sqrt(turned.real @ own @ turned.real)
    across = np.sqrt(abs(turned.imag @ at_one_step @ turned.imag))
    # Noise across the amplitude lengthens it, so a perfect gate would read as faulty. Circuits
    # that were aimed along a noisy direction shorten it again, by what `across` has over `along`.
    size = np.sqrt(max(abs(value) ** 2 - min(along, across) ** 2, 0.0))
    # That correction is itself uncertain, by as much as `across` when the amplitude is lost in it.
    curvature = across**2 / np.sqrt(2 * size**2 + 2 * across**2)
    phase_std = across / size if size > 3 * max(along, across) else np.inf
    size_std = np.hypot(along, curvature)
    return Polar(size, size_std, phase_std, across, tuple(turned.real), tuple(turned.imag))
