"""The search for the swap's peak over every step that the frames might have.

A faint swap adds to the counts in proportion to its amplitude. So at each step the fit is linear,
and all steps can be tried at once.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspe_core.counts import Count, Cycle
from qspe_core.fit.likelihood import Likelihood
from qspe_core.fit.peak import Peak, Samples
from qspe_core.fit.polar import polar_amplitudes
from qspe_core.fit.residuals import Residuals
from qspe_core.fit.result import Fit
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import step_index, swap_indices, to_angles, with_peak
from qspe_core.model.ideal import Ideal

#: Steps that are tried across one peak's width.
_FINENESS = 12
_WIDEST_SWAP = 0.3
#: The dθ at which the signal stops growing.
_LINEAR = 0.8
#: Where no circuit amplifies the swap, it is taken to be of about this size.
_TYPICAL_SWAP = 0.015
#: A hint, or the volume of a peak, may outweigh this much χ².
_PRIOR_ODDS = 10
#: The cycle aside is moved only for this much more, as its other peaks are allowed for anyway.
_ASIDE_ODDS = 4


def unknown_cycles(counts: Sequence[Count]) -> list[Cycle]:
    """The cycles with a step to find: the one with most shots that amplifies, and that aside."""
    shots: Counter[Cycle] = Counter()
    for count in counts:
        cycle = count.setting.cycle
        if count.setting.depth and not cycle.shared and cycle.filler != "echo":
            shots[cycle] += count.shots
    by_role = {cycle.is_aside: cycle for cycle, _ in reversed(shots.most_common())}
    return [by_role[role] for role in sorted(by_role)]


def find_peaks(likelihood: Likelihood, fit: Fit) -> Fit:
    """The fit, moved to the likeliest peaks if it is not there yet.

    A fit with a swap too large for the linear search would only find itself. So a search from no
    swap gives it a rival.
    """
    fit = _to_peaks(likelihood, fit)
    for cycle, depth in [(peak.cycle, peak.depth) for peak in (fit.peak, fit.aside) if peak]:
        if to_angles(fit.parameters, cycle).theta * depth < _LINEAR:
            continue
        start = with_peak(fit.point, cycle, 0j, 0.0)
        start[p.NOISE] = p.PRIOR_MEAN[p.NOISE]
        peak = _scan(likelihood.residuals(start), start[: p.SIZE], cycle)
        rival = likelihood.climb(with_peak(start, cycle, *peak.likeliest(peak.samples())))
        if rival.cost < fit.cost - 1:
            fit = _to_peaks(likelihood, rival)
    return fit


def _to_peaks(likelihood: Likelihood, fit: Fit) -> Fit:
    peaks: dict[bool, Peak] = {}
    for cycle in unknown_cycles(likelihood.counts):
        if swap_indices(cycle)[0] in fit.effects.held:
            continue
        peak = peaks[cycle.is_aside] = _scan(likelihood.residuals(fit.point), fit.parameters, cycle)
        samples = aside_samples(peak, fit) if cycle.is_aside else peak.samples()
        swap, step = peak.likeliest(samples)
        now, chances = fit.point[step_index(cycle)], samples.chances.sum(axis=1)
        odds = 2 * np.log(chances.max() / (chances[peak.around(now, 1 / 3)].max() + 1e-300))
        if odds < 1 + _PRIOR_ODDS * fit.effects.rough + _ASIDE_ODDS * cycle.is_aside:
            continue
        rival = likelihood.climb(with_peak(fit.point, cycle, swap, step))
        if rival.cost < fit.cost + _PRIOR_ODDS:
            fit = rival
    return replace(fit, peak=peaks.get(False), aside=peaks.get(True))


def aside_samples(peak: Peak, fit: Fit) -> Samples:
    """The posterior of the cycle aside, whose swap is as large as the amplified one."""
    swap = polar_amplitudes(fit.parameters, fit.covariance)[1]
    if swap.size_std > _WIDEST_SWAP:
        return peak.samples(0.0, _TYPICAL_SWAP)
    # The linear scan reads a large swap low.
    return peak.samples(swap.size, float(np.hypot(2 * swap.size_std, 0.2 * swap.size)))


def _scan(residuals: Residuals, parameters: Array, cycle: Cycle) -> Peak:
    counts, angles = residuals.counts, to_angles(parameters, cycle)
    rows = [i for i, c in enumerate(counts) if c.setting.cycle == cycle and c.setting.depth]
    ideal = Ideal([counts[row].setting for row in rows], angles._replace(theta=0.0))
    shots, leads = np.array([(counts[row].shots, counts[row].setting.lead) for row in rows]).T
    # The signal builds up along the train, and so meets half of its dephasing.
    fading = parameters[p.DEPOLARIZING] + parameters[p.DECOHERENCE].sum() / 2
    scale = shots * np.exp(
        -max(fading, 0) * ideal.depths + 1j * (leads - 1) * parameters[p.LEAD_STEP]
    )
    response = scale[:, None] * ideal.swap_response(angles) @ p.to_confusion(parameters)

    depth = int(ideal.depths.max())
    gates = np.arange(depth)
    turns = np.exp(2j * np.outer(angles.zeta - ideal.omegas, gates)) * (
        gates < ideal.depths[:, None]
    )
    # A swap s in gate j alone would add Re(s·by_gate[..., j]) to the counts.
    by_gate = np.zeros((len(counts), 4, depth), dtype=complex)
    by_gate[rows] = response[..., None] * turns[:, None]
    index, swap = step_index(cycle), angles.theta * np.exp(1j * angles.chi)
    fitted = (by_gate @ (swap * np.exp(1j * gates * parameters[index]))).real
    free = replace(residuals, values=residuals.values + fitted[..., None])
    tests = free.without([*swap_indices(cycle), index]).test(by_gate.view(float)[:, :, None])
    scores, information = _by_step(tests[0][0], tests[1][0])
    covariances = np.linalg.inv(information + np.eye(2) / _WIDEST_SWAP**2)
    best = (covariances @ scores[..., None])[..., 0]
    evidence = (np.sum(best * scores, axis=1) + np.linalg.slogdet(covariances)[1]) / 2
    hint = counts[rows[-1]].setting.hint
    return Peak(cycle, depth, best @ [1, 1j], covariances, evidence, hint)


def _by_step(scores: Array, information: Array) -> tuple[Array, Array]:
    """From each gate's real and imaginary column to the swap's two components at each step."""
    depth = len(scores) // 2
    size, gates = _FINENESS * depth, np.arange(depth)
    rows = information[::2] + 1j * information[1::2]

    def series(terms: Array, orders: Array) -> Array:
        coefficients = np.zeros(size, dtype=complex)
        np.add.at(coefficients, orders, terms)
        return np.fft.ifft(coefficients, norm="forward")

    pull = series(scores[::2] + 1j * scores[1::2], gates)
    even = series(rows[:, ::2] - 1j * rows[:, 1::2], gates[:, None] - gates).real
    odd = series(rows[:, ::2] + 1j * rows[:, 1::2], gates[:, None] + gates)
    curvature = np.array([[even + odd.real, -odd.imag], [-odd.imag, even - odd.real]]) / 2
    return np.column_stack([pull.real, -pull.imag]), np.moveaxis(curvature, -1, 0)
