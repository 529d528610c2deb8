"""The way to the likelihood's global maximum: add circuits in turn, so that no phase wraps."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import numpy as np

from qspe_core.counts import Count, since_restart
from qspe_core.fit.gate.allowances import (
    allow_for_alignment,
    allow_for_drift,
    allow_for_jitter,
    allow_for_misfit,
    allow_for_surroundings,
    try_tilts,
)
from qspe_core.fit.gate.imported.fits import DECISIVE, fit_custom, start_from_scan
from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Effects, Fit, Priors
from qspe_core.fit.gate.start import ramsey_start, with_best_steps
from qspe_core.fit.gate.swap.peak_search import find_peaks, searched_afresh, unknown_cycles
from qspe_core.fit.gate.swap.plain_zeta import plain_zeta
from qspe_core.fit.gate.swap.summary import found_step
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, nominal_angles
from qspe_core.model import parameters as p
from qspe_core.model import surroundings
from qspe_core.model.gate import has_survival, to_angles, with_angles
from qspe_core.trains import CUSTOM

_ROUGH = Effects(rough=True)
#: A reduced χ², after the allowance for misfit, that no other peak would mend.
_BEYOND_REPAIR = 5
#: A reduced χ² before that allowance, and a `circuit_error`, too small for a wrong peak.
_MILD, _SLIGHT = 2, 0.02
#: A larger swap than this is past the reach of the linear search.
_LINEAR_SWAP = 0.15
#: A fit whose θ is this much under that of depth 1 is on another maximum.
_LOST_SWAP = 0.1


def rough_fit(counts: Sequence[Count], fits: Sequence[Fit] = ()) -> Fit:
    """A fit that is good enough to plan the next round. It starts from that of the round before.

    `fits` are rough fits of the same counts' first rounds. They save time, and change no result.
    """
    counts = since_restart(counts)
    last = max(count.round for count in counts)
    for fit in fits:
        if fit.round == last:
            return fit
    likelihood, fit = _steady_fit(Likelihood(counts, _ROUGH), _start(counts, fits))
    if fit.effects.misfit:
        fit = _judged(*_less_misfit(*allow_for_drift(likelihood, fit)))
    return replace(fit, round=last)


def rough_theta(counts: Sequence[Count], fits: Sequence[Fit] = ()) -> float:
    """Of all but the last round, if there are several: an adaptive design has fitted those."""
    return to_angles(rough_fit(_earlier(since_restart(counts)) or counts, fits).parameters).theta


def has_phases(counts: Sequence[Count]) -> bool:
    return any(count.setting.kind == "ramsey" or count.setting.prep == CUSTOM for count in counts)


@one_blas_thread()
def final_fit(
    counts: Sequence[Count], gate: str = "cz", known: Priors | None = None, fits: Sequence[Fit] = ()
) -> Fit:
    """The best fit to the counts, which are in the order of measurement.

    `gate` matters only for counts from elsewhere, where θ is looked for near the nominal one.
    `known` is what other experiments have found of some parameters, and `fits` are as in
    `rough_fit`.
    """
    counts = since_restart(counts)
    if any(count.setting.prep == CUSTOM for count in counts):
        fit = fit_custom(counts, nominal_angles(gate))
        return _judged(Likelihood(counts, fit.effects), fit)
    if not has_phases(counts):
        return _judged(
            *_steady_fit(Likelihood(counts), start_from_scan(counts, nominal_angles(gate)))
        )
    start = _start(counts, fits).copy()
    for index, prior in (known or {}).items():
        start[index] = prior.value
    steady = _steady_fit(Likelihood(counts, Effects(priors=known)), start)
    wider = try_tilts(*steady) if surroundings.are_on(start) else allow_for_surroundings(*steady)
    likelihood, fit = _less_misfit(*allow_for_jitter(*allow_for_drift(*wider)))
    if fit is not steady[1] and fit.peak:  # What those explain no longer hides the peak.
        found = find_peaks(likelihood, fit, _error_of(*steady) > _SLIGHT)
        fit = replace(found, mirrored=fit.mirrored, by_slow_noise=fit.by_slow_noise)
    return _judged(likelihood, fit)


def _steady_fit(likelihood: Likelihood, start: Array) -> tuple[Likelihood, Fit]:
    fit = likelihood.climb(start)
    if fit.reduced_chi2 > _BEYOND_REPAIR and start[p.UNAMPLIFIED_SWAP].any():
        # Shallow circuits leave its step open, and at a wrong one it leads the climb astray.
        start = start.copy()
        start[p.UNAMPLIFIED_SWAP] *= 1e-3
        fit = min(fit, likelihood.climb(start), key=lambda each: each.cost)
    # After two rounds, the start is a peak that has beaten its rival before.
    is_new, rough = max(count.round for count in likelihood.counts) < 3, likelihood.effects.rough
    fit = find_peaks(likelihood, fit, is_new or fit.reduced_chi2 > _MILD)
    likelihood, fit = allow_for_alignment(likelihood, fit)
    if rough and fit.excess_stds < 2:  # Too little to spoil the aim.
        return likelihood, fit
    weighed, refit = allow_for_misfit(likelihood, fit)
    if refit.reduced_chi2 > _BEYOND_REPAIR:
        return weighed, refit
    if refit is not fit:
        likelihood, fit = weighed, find_peaks(weighed, refit, fit.reduced_chi2 > _MILD)
    return likelihood, fit if rough else _try_mirror(likelihood, fit)


def _less_misfit(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """What moving angles explain is no longer a misfit."""
    return allow_for_misfit(likelihood, fit) if len(fit.point) > p.SIZE else (likelihood, fit)


def _error_of(likelihood: Likelihood, fit: Fit) -> float:
    shots = np.array([[count.shots] for count in likelihood.counts])
    return likelihood.residuals(fit.point).weights.circuit_error(shots)


def _judged(likelihood: Likelihood, fit: Fit) -> Fit:
    error, residuals = _error_of(likelihood, fit), likelihood.residuals(fit.point)
    if fit.peak and fit.unamplified and has_survival(fit.parameters) and not fit.effects.rough:
        fit = replace(fit, plain_zeta=plain_zeta(residuals, fit))
    angles = p.indices(p.GATE)
    if has_survival(fit.parameters) and not found_step(fit):
        # A linear signal that is not shown to repeat may differ by the drives' phase alone.
        angles = [index for index in angles if index not in p.indices(p.SWAP)]
    disagreement = residuals.disagreement(angles)
    if not fit.effects.rough:  # A rough fit misses populations on a healthy, detuned pair too.
        disagreement = max(disagreement, residuals.worst_population())
    return replace(fit, disagreement=disagreement, circuit_error=error)


def _earlier(counts: Sequence[Count]) -> list[Count]:
    """The rounds before the last, if they hold a gate."""
    last = max(count.round for count in counts)
    earlier = [count for count in counts if count.round < last]
    return earlier if any(count.train.depth for count in earlier) else []


def _start(counts: Sequence[Count], fits: Sequence[Fit]) -> Array:
    parameters = ramsey_start(counts)
    if earlier := _earlier(counts):
        fitted = rough_fit(earlier, fits).parameters
        # Depth 1 shows a large swap plainly. A fit that has lost it took its pull for ζ.
        lost = to_angles(parameters).theta - to_angles(fitted).theta > _LOST_SWAP
        starts = [with_best_steps(counts, fitted)]
        if not (lost and has_survival(fitted)):
            return starts[0]
        # With few shots that may be chance, and from so rough a guess deep trains find an alias.
        starts.append(with_best_steps(counts, parameters))
        return min(starts, key=lambda start: Likelihood(counts, _ROUGH).climb(start).cost)
    rungs = sorted({count.train.depth for count in counts if count.setting.kind == "ramsey"})
    for rung in rungs[:-1]:
        shallow = [count for count in counts if count.train.depth <= rung]
        start = with_best_steps(shallow, parameters)
        fit = Likelihood(shallow, _ROUGH).climb(start)
        parameters = fit.parameters
    has_populations = any(count.setting.kind == "population" for count in counts)
    if len(rungs) > 1 and has_populations and to_angles(parameters).theta < _LINEAR_SWAP:
        # At a wrong step, a climb would bend every other parameter to explain the populations.
        for cycle in unknown_cycles(counts)[:1]:
            parameters = searched_afresh(Likelihood(counts, _ROUGH), fit, cycle)
    return with_best_steps(counts, parameters)


def _try_mirror(likelihood: Likelihood, fit: Fit) -> Fit:
    """Some circuits see only the square of a faint amplitude, so its opposite is a rival."""
    stay, swap = polar_amplitudes(fit.parameters, fit.covariance)
    faint, phase = (stay, "zeta") if stay.size**2 < 0.5 else (swap, "chi")
    if (fit.peak and faint is swap) or not 0.05 < faint.phase_std < pi:
        return fit
    angles = to_angles(fit.parameters)
    opposite = angles._replace(**{phase: getattr(angles, phase) + pi})
    rival = likelihood.climb(with_angles(fit.parameters, opposite))
    turn = getattr(to_angles(rival.parameters).canonical(pi), phase)
    moved = abs((turn - getattr(angles.canonical(pi), phase)) % (2 * pi) - pi) < pi / 2
    if not moved:
        return fit
    best = min(fit, rival, key=lambda option: option.cost)
    return replace(
        best,
        mirrored=abs(fit.cost - rival.cost) < DECISIVE,
        peak=fit.peak,
        unamplified=fit.unamplified,
    )
