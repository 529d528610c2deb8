"""What a fit's own covariance leaves out of θ and ζ: other peaks, the survival, and scatter."""

from dataclasses import replace

import numpy as np

from qspe_core.fit.gate.misfit import OTHER_PHASE
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.posterior import Samples
from qspe_core.gates import Measured, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import amplitude_slopes, has_survival, to_angles
from qspe_core.model.swap_pull import pull

#: A search over ω finds peaks of nearly this many standard errors in pure noise.
RESOLVED_STDS = 4.5
_SURE = 0.99
#: A θ that may be nothing is at most this many of its errors from zero.
_COVERED_STDS = 2.8
_FINENESS = 600


def found_step(fit: Fit) -> Measured | None:
    """The frames' step in the main cycle, if its peak stands clear of noise and rivals."""
    if fit.peak is None:
        return None
    swap, step = polar_amplitudes(fit.parameters, fit.covariance)[1], fit.parameters[p.STEP]
    linear = 0 if fit.wanders(fit.peak.cycle) else swap.size / swap.size_std
    square = fit.parameters[p.SWAP_SQUARE] / fit.covariance[p.SWAP_SQUARE, p.SWAP_SQUARE] ** 0.5
    chance = fit.peak.by_step()[fit.peak.around(step)].sum()
    if chance < _SURE or max(linear, square) < RESOLVED_STDS:
        return None
    return Measured(wrap(step), float(np.sqrt(fit.covariance[p.STEP, p.STEP])))


def at_own_peak(fit: Fit) -> Samples:
    """The posterior of sin θ and the survival, at the peak that a fit with a survival stands on."""
    assert fit.peak
    (stay, swap), slopes = amplitude_slopes(fit.parameters)
    turned = slopes[1] * np.exp(-1j * np.angle(swap))
    rows = np.array([turned.real, -2 * (stay.conj() * slopes[0]).real])
    covariance = np.zeros((3, 3))
    covariance[::2, ::2] = rows @ fit.covariance[p.BLOCK, p.BLOCK] @ rows.T
    covariance[1, 1] = polar_amplitudes(fit.parameters, fit.covariance)[1].across_std ** 2
    best = np.array([abs(swap), 0, 1 - abs(stay) ** 2])
    if fit.wanders(fit.peak.cycle):
        best[0], covariance = 0, np.diag([1, 1, covariance[2, 2]])
    here = replace(fit.peak, best=best[None], covariances=covariance[None], evidence=np.zeros(1))
    return replace(here, hint=None, fineness=_FINENESS).samples


def swap_samples(fit: Fit) -> Samples | None:
    """The main cycle's posterior, if the counts tell the swap's size from its linear signal."""
    if fit.peak is None or not has_survival(fit.parameters):
        return None
    return at_own_peak(fit) if found_step(fit) else fit.peak.samples


def with_other_peaks(fit: Fit, theta: Measured) -> Measured:
    """θ over the whole posterior, given its value at the peak that the fit stands on."""
    if fit.peak is None:
        return theta
    samples = fit.peak.samples
    here = fit.peak.around(fit.parameters[p.STEP])[samples.places]
    if not found_step(fit):
        here = np.zeros_like(here)  # The highest of many bumps in the noise reads high.
    values = np.where(here, theta.value, samples.thetas)
    mean, spread = samples.moments(values)
    std = np.hypot(spread, samples.mean(here) ** 0.5 * theta.std)
    # What is not clearly there may not be there at all.
    noise = 3 * np.sqrt(fit.peak.covariances[samples.places].diagonal(axis1=1, axis2=2))
    faint = (abs(samples.swaps) < noise[:, 0]) & (values**2 < noise[:, 2])
    absent = samples.mean(~here & faint) > 1 - _SURE
    return Measured(mean, float(max(std, absent * mean / _COVERED_STDS)))


def with_scatter(fit: Fit, theta: Measured) -> Measured:
    """A ζ that scatters by σ costs a faint swap (2dσ)²/6 of its signal, which the fit restores.

    It takes the qubits' phases to scatter independently, and may so be off by half of that.
    """
    if fit.effects.misfit is None:
        return theta
    loss = fit.depth**2 * fit.effects.misfit.variances[OTHER_PHASE] / 3
    doubt = min(theta.value, 0.5 / fit.depth) * loss / 2
    return theta._replace(std=float(np.hypot(theta.std, doubt)))


def unamplified_shift(fit: Fit) -> Measured:
    """What to add to ζ, since the plain cycle's own peak may not be where the fit has it."""
    if fit.unamplified is None:
        return Measured(0.0, 0.0)
    peak, samples = fit.unamplified, fit.unamplified.samples
    zeta, step = to_angles(fit.parameters).zeta, fit.parameters[p.UNAMPLIFIED_STEP]
    fitted = pull(to_angles(fit.parameters, peak.cycle).theta, step + 2 * zeta, peak.depth)
    others = pull(samples.thetas, peak.steps[samples.places] + 2 * zeta, peak.depth)
    shifts = (others - fitted) / peak.depth
    return samples.moments(~peak.around(step)[samples.places] * shifts)
