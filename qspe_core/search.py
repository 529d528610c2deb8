"""The way to the likelihood's global maximum: add circuits in turn, so that no phase wraps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import pi

from qspe_core import parameters as p
from qspe_core.counts import Count, latest_attempt
from qspe_core.gates import NOMINAL, Angles, Array
from qspe_core.likelihood import Fit, Likelihood
from qspe_core.polar import polar_amplitudes
from qspe_core.readout import confusion_matrix
from qspe_core.scan import scan_guesses
from qspe_core.start import ramsey_guess
from qspe_core.threads import one_blas_thread
from qspe_core.wander import allow_for_drift, allow_for_jitter, allow_for_scatter

#: A start for the next rung or round needs no more than this in χ².
_ROUGH = 30
#: A maximum this much lower in χ² is ruled out.
_DECISIVE = 12


def quick_fit(counts: Sequence[Count]) -> Fit:
    """A fit to the latest attempt that is good enough to plan the next round."""
    return _quick_fit(tuple(latest_attempt(counts)))


def has_phases(counts: Sequence[Count]) -> bool:
    return any(count.setting.kind == "ramsey" for count in counts)


@one_blas_thread()
def final_fit(counts: Sequence[Count], gate: str = "cz") -> Fit:
    """The best fit to the latest attempt. The counts are in the order of measurement.

    `gate` matters only without Ramsey circuits, when θ is looked for near the nominal one.
    """
    counts = latest_attempt(counts)
    if not has_phases(counts):
        return allow_for_scatter(counts, _fit_from_scan(counts, NOMINAL[gate]))
    likelihood = Likelihood(counts)
    steady = _try_mirror(likelihood, likelihood.climb(_start(tuple(counts))))
    return allow_for_scatter(counts, allow_for_jitter(counts, allow_for_drift(counts, steady)))


# An adaptive design asks after every round, and each fit starts from the last.
@lru_cache(maxsize=4096)
def _quick_fit(counts: tuple[Count, ...]) -> Fit:
    steady = Likelihood(counts).climb(_start(counts), _ROUGH)
    # A drift too small to show in χ² is too small to spoil the aim.
    if steady.misfit_stds < 2:
        return steady
    return allow_for_drift(counts, Likelihood(counts).climb(steady.parameters))


def _start(counts: tuple[Count, ...]) -> Array:
    last = max(count.round for count in counts)
    earlier = tuple(count for count in counts if count.round < last)
    if any(count.setting.depth for count in earlier):
        return _quick_fit(earlier).parameters
    return _climb_the_depths(counts)


def _fit_from_scan(counts: Sequence[Count], nominal: Angles) -> Fit:
    confusion, likelihood = confusion_matrix(counts), Likelihood(counts)
    guesses = scan_guesses(counts, confusion, nominal)
    fits = [likelihood.climb(p.from_angles(guess, confusion)) for guess in guesses]
    best, *rivals = sorted(fits, key=lambda fit: fit.cost)
    theta = p.to_angles(best.parameters).theta
    std = min(polar_amplitudes(best.parameters, best.covariance)).size_std
    for rival in rivals:
        other = p.to_angles(rival.parameters).theta
        if rival.cost < best.cost + _DECISIVE and abs(other - theta) > 6 * std:
            raise ValueError(f"θ = {theta:.4f} and {other:.4f} both fit; measure at more ω")
    return _try_mirror(likelihood, likelihood.climb(best.parameters))


def _climb_the_depths(counts: Sequence[Count]) -> Array:
    confusion = confusion_matrix(counts)
    parameters = p.from_angles(ramsey_guess(counts, confusion), confusion)
    rungs = sorted({count.setting.depth for count in counts if count.setting.kind == "ramsey"})
    for rung in rungs[:-1]:
        shallow = [count for count in counts if count.setting.depth <= rung]
        parameters = Likelihood(shallow).climb(parameters, _ROUGH).parameters
    return parameters


def _try_mirror(likelihood: Likelihood, fit: Fit) -> Fit:
    """Some circuits see only the square of a faint amplitude, so its opposite is a rival."""
    stay, swap = polar_amplitudes(fit.parameters, fit.covariance)
    faint, phase = (stay, "zeta") if stay < swap else (swap, "chi")
    if not 0.05 < faint.phase_std < pi:
        return fit
    angles = p.to_angles(fit.parameters)
    opposite = angles._replace(**{phase: getattr(angles, phase) + pi})
    rival = likelihood.climb(p.with_angles(fit.parameters, opposite))
    turn = getattr(p.to_angles(rival.parameters).canonical(pi), phase)
    moved = abs((turn - getattr(angles.canonical(pi), phase)) % (2 * pi) - pi) < pi / 2
    if not moved:
        return fit
    best = min(fit, rival, key=lambda option: option.cost)
    return replace(best, mirrored=abs(fit.cost - rival.cost) < _DECISIVE)
