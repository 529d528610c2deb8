"""What a fit's own covariance leaves out of θ and ζ: other peaks, and scattered phases."""

import numpy as np

from qspe_core.fit.misfit import OTHER_PHASE
from qspe_core.fit.peak_search import aside_samples
from qspe_core.fit.polar import polar_amplitudes
from qspe_core.fit.result import Fit
from qspe_core.gates import Array, Measured, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import to_angles

#: A search over ω finds peaks of nearly this many standard errors in pure noise.
RESOLVED_STDS = 4.5
_SURE = 0.99


def found_step(fit: Fit) -> Measured | None:
    """The frames' step in the main cycle, if its peak stands clear of noise and rivals."""
    if fit.peak is None:
        return None
    swap, step = polar_amplitudes(fit.parameters, fit.covariance)[1], fit.parameters[p.STEP]
    chance = fit.peak.samples().chances[fit.peak.around(step)].sum()
    if chance < _SURE or swap.size < RESOLVED_STDS * swap.size_std:
        return None
    return Measured(wrap(step), float(np.sqrt(fit.covariance[p.STEP, p.STEP])))


def with_other_peaks(fit: Fit, theta: Measured) -> Measured:
    """θ over the whole posterior, given its value at the peak that the fit stands on."""
    if fit.peak is None:
        return theta
    samples = fit.peak.samples()
    here = fit.peak.around(fit.parameters[p.STEP])[:, None]
    if not found_step(fit):
        here = np.zeros_like(here)  # The highest of many bumps in the noise reads high.
    values = np.where(here, theta.value, abs(samples.swaps))
    mean = samples.mean(values)
    std = np.sqrt(samples.mean((values - mean) ** 2 + here * theta.std**2))
    # What is not clearly there may not be there at all.
    absent = samples.mean(~here & (values < 3 * np.sqrt(fit.peak.covariances[:, :1, 0])))
    return Measured(mean, float(max(std, mean / 2 if absent > 1 - _SURE else 0)))


def with_scatter(fit: Fit, theta: Measured) -> Measured:
    """A ζ that scatters by σ costs a faint swap (2dσ)²/6 of its signal, which the fit restores.

    It takes the qubits' phases to scatter independently, and may so be off by half of that.
    """
    if fit.effects.misfit is None:
        return theta
    loss = fit.depth**2 * fit.effects.misfit.variances[OTHER_PHASE] / 3
    doubt = min(theta.value, 0.5 / fit.depth) * loss / 2
    return theta._replace(std=float(np.hypot(theta.std, doubt)))


def aside_shift(fit: Fit) -> Measured:
    """What to add to ζ, since the plain cycle's own peak may not be where the fit has it."""
    if fit.aside is None:
        return Measured(0.0, 0.0)
    peak, samples = fit.aside, aside_samples(fit.aside, fit)
    zeta, step = to_angles(fit.parameters).zeta, fit.parameters[p.ASIDE_STEP]

    def pull(size: Array, step: Array) -> Array:
        """A swap out and back m gates later moves the Ramsey ζ, at second order."""
        apart = np.arange(peak.depth)
        return size**2 * (
            np.sin(np.multiply.outer(step + 2 * zeta, apart)) @ (1 - apart / peak.depth)
        )

    fitted = pull(np.hypot(*fit.parameters[p.ASIDE_SWAP]), step)
    shifts = ~peak.around(step)[:, None] * (fitted - pull(abs(samples.swaps), peak.steps[:, None]))
    mean = samples.mean(shifts)
    return Measured(mean, np.sqrt(samples.mean((shifts - mean) ** 2)))
