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
from qspe_core.wander import allow_for_drift, allow_for_jitter

#: A start for the next rung needs no more than this in χ².
_ROUGH = 30
#: A maximum this much lower in χ² is ruled out.
_DECISIVE = 12


def fit_model(counts: Sequence[Count], gate: str = "cz") -> Fit:
    """The best fit to the latest attempt. The counts are in the order of measurement.

    `gate` matters only without Ramsey circuits, when θ is looked for near the nominal one.
    """
    counts = latest_attempt(counts)
    return _fit(tuple(counts)) if has_phases(counts) else _fit_from_scan(counts, NOMINAL[gate])


def has_phases(counts: Sequence[Count]) -> bool:
    return any(count.setting.kind == "ramsey" for count in counts)


def final_fit(counts: Sequence[Count], gate: str = "cz") -> Fit:
    """The same, with the checks that are not worth their time between rounds."""
    fit = fit_model(counts, gate)
    return allow_for_jitter(latest_attempt(counts), fit) if has_phases(counts) else fit


# An adaptive design asks after every round, and each fit starts from the last.
@lru_cache(maxsize=2048)
def _fit(counts: tuple[Count, ...]) -> Fit:
    last = max((count.round for count in counts), default=0)
    earlier = tuple(count for count in counts if count.round < last)
    if any(count.setting.depth for count in earlier):
        start = _fit(earlier).parameters
    else:
        start = _climb_the_depths(counts)
    likelihood = Likelihood(counts)
    return allow_for_drift(counts, _try_mirror(likelihood, likelihood.climb(start)))


def _fit_from_scan(counts: Sequence[Count], nominal: Angles) -> Fit:
    confusion, likelihood = confusion_matrix(counts), Likelihood(counts)
    guesses = scan_guesses(counts, confusion, nominal)
    fits = [likelihood.climb(p.from_angles(guess, confusion), tolerance=0.5) for guess in guesses]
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
    rival = likelihood.climb(p.with_angles(fit.parameters, opposite), tolerance=1)
    turn = getattr(p.to_angles(rival.parameters).canonical(pi), phase)
    moved = abs((turn - getattr(angles.canonical(pi), phase)) % (2 * pi) - pi) < pi / 2
    if not moved:
        return fit
    best = min(fit, rival, key=lambda option: option.cost)
    return replace(best, mirrored=abs(fit.cost - rival.cost) < _DECISIVE)
