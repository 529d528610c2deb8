"""The way to the swap's peak, wherever the frames' step has put it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspe_core.counts import Count
from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.posterior import Peak
from qspe_core.fit.gate.swap.step_scan import WIDEST_SWAP, scan_steps
from qspe_core.gates import Array, Measured
from qspe_core.model import parameters as p
from qspe_core.model.gate import (
    has_survival,
    step_index,
    swap_indices,
    to_angles,
    with_peak,
)
from qspe_core.trains import Cycle

#: The dθ at which the signal stops growing.
_LINEAR = 0.8
#: Where no circuit amplifies the swap, it is taken to be of about this size.
_TYPICAL_SWAP = 0.015
#: A hint, or the volume of a peak, may outweigh this much χ².
_PRIOR_ODDS = 10
#: The unamplified cycle moves only for this much more, as its other peaks are allowed for anyway.
_UNAMPLIFIED_ODDS = 4


def unknown_cycles(counts: Sequence[Count]) -> list[Cycle]:
    """The cycles with a step to find: the amplified one with most shots, and the unamplified."""
    shots: Counter[Cycle] = Counter()
    for count in counts:
        cycle = count.train.cycle
        if count.train.depth and not cycle.shared and cycle.filler != "echo":
            shots[cycle] += count.shots
    by_role = {cycle.is_unamplified: cycle for cycle, _ in reversed(shots.most_common())}
    return [by_role[role] for role in sorted(by_role)]


def find_peaks(likelihood: Likelihood, fit: Fit, with_rival: bool = True) -> Fit:
    """The fit, moved to the likeliest peaks if it is not there yet.

    A fit with a swap too large for the linear search would only find itself. So a search from no
    swap gives it a rival.
    """
    fit = _to_peaks(likelihood, fit)
    for cycle, depth in [(peak.cycle, peak.depth) for peak in (fit.peak, fit.unamplified) if peak]:
        if not with_rival or to_angles(fit.parameters, cycle).theta * depth < _LINEAR:
            continue
        rival = likelihood.climb(searched_afresh(likelihood, fit, cycle))
        if rival.cost < fit.cost - 1:
            fit = _to_peaks(likelihood, rival)
    return fit


def searched_afresh(likelihood: Likelihood, fit: Fit, cycle: Cycle) -> Array:
    """The fit's point with the likeliest peak that a search from no swap finds."""
    start = with_peak(fit.point, cycle, 0j, 0.0)
    start[p.NOISE] = p.PRIOR_MEAN[p.NOISE]
    peak = scan_steps(likelihood.residuals(start), replace(fit, point=start), cycle)
    return with_peak(start, cycle, *peak.likeliest())


def _to_peaks(likelihood: Likelihood, fit: Fit) -> Fit:
    peaks: dict[bool, Peak] = {}
    for cycle in unknown_cycles(likelihood.counts):
        if swap_indices(cycle)[0] in fit.effects.held:
            continue
        peak = scan_steps(likelihood.residuals(fit.point), fit, cycle)
        if cycle.is_unamplified:
            peak = replace(peak, theta=_size_of_main(fit))
        peaks[cycle.is_unamplified] = peak
        now, chances = fit.point[step_index(cycle)], peak.by_step()
        odds = 2 * np.log(chances.max() / (chances[peak.around(now, 1 / 3)].max() + 1e-300))
        if odds < 1 + _PRIOR_ODDS * fit.effects.rough + _UNAMPLIFIED_ODDS * cycle.is_unamplified:
            continue
        rival = likelihood.climb(with_peak(fit.point, cycle, *peak.likeliest()))
        if rival.cost < fit.cost + _PRIOR_ODDS:
            fit = rival
    return replace(fit, peak=peaks.get(False), unamplified=peaks.get(True))


def _size_of_main(fit: Fit) -> Measured:
    """The unamplified swap is as large as the other, though the linear scan reads it low."""
    swap = polar_amplitudes(fit.parameters, fit.covariance)[1]
    size, std = swap.size, swap.size_std
    if has_survival(fit.parameters):
        size = to_angles(fit.parameters).theta
        std = np.sqrt(size**2 + fit.covariance[p.SWAP_SQUARE, p.SWAP_SQUARE] ** 0.5) - size
    if std > WIDEST_SWAP:
        return Measured(0.0, _TYPICAL_SWAP)
    return Measured(size, float(np.hypot(2 * std, 0.2 * size)))
