"""What a steady gate does not explain: angles that move, and each circuit's own error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.fit.gate.misfit import FULL_WANDER, KINDS, UNAMPLIFIED_BY_CALL, Misfit
from qspe_core.fit.gate.residuals import Residuals
from qspe_core.fit.gate.result import Effects, Fit
from qspe_core.gates import Array, Measured
from qspe_core.model import drift, surroundings
from qspe_core.model import parameters as p
from qspe_core.model.gate import has_survival, to_angles, with_peak
from qspe_core.model.jitter import SLOW

#: The sizes of drift that are tried, in radians over the whole measurement.
_DRIFTS = (0.003, 0.01, 0.03, 0.1)
#: And of jitter, as the share of coherence that the deepest circuits lose.
_JITTERS = (0.02, 0.05, 0.15, 0.4, 1.0)
#: Twice the log of the odds that each must have over a steady gate.
_DRIFT_EVIDENCE, _JITTER_EVIDENCE, _ALIGNMENT_EVIDENCE = 10.0, 8.0, 12.0
#: Dephasing beyond this, in a cycle or in a whole train, may be jitter that counts cannot unmask.
_STRONG_DEPHASING, _STRONG_FADING = 0.008, 0.4
#: Slow noise against the fitted dephasing, which is less since shallow trains and a swap hide it.
_SLOW_SHARES = np.linspace(-4, 2, 31).clip(0)
#: In simulation, the linear test reads about this share of the slow noise that shifts θ.
_SLOW_SHOWN = 0.5
#: The sizes of the surroundings that are tried, against their usual ones.
_SURROUNDINGS, _SURROUNDINGS_EVIDENCE = (0.5, 1.0, 3.0), 6.0
_MOST_WIDTHS, _SMALL_SWAP = 7 / 3, 0.3
#: That of a qubit which is detuned by 400 kHz.
_TILT = 0.02


def allow_for_surroundings(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """The fit, or one with detuned pulses and tails if the counts speak for them."""
    if to_angles(fit.parameters).theta > _SMALL_SWAP:  # Their model lets phases pass the gate.
        return likelihood, fit
    own, start = p.indices(p.SURROUNDINGS), fit.point.copy()
    start[own] += surroundings.TRACE
    residuals = likelihood.residuals(start)
    columns = residuals.slopes[..., own] * p.PRIOR_WIDTH[own]
    evidence, size = _likeliest(residuals.without(own), columns, _SURROUNDINGS)
    if evidence < max(_SURROUNDINGS_EVIDENCE, _hopeless(fit)):
        return likelihood, fit
    # An allowance for misfit hides a part of them, so the likeliest size may be too small.
    for wide in sorted({max(size, 1), _SURROUNDINGS[-1]}):
        priors = {**surroundings.priors(wide), **(fit.effects.priors or {})}
        effects = fit.effects_here._replace(priors=priors)
        widened = _with_effects(likelihood, replace(fit, point=start), effects)
        wider, refit = try_tilts(*allow_for_misfit(*widened))
        if np.all(abs(refit.point[own]) < _MOST_WIDTHS * wide * p.PRIOR_WIDTH[own]):
            return wider, refit
    # No detuning gives more, and they must not excuse another fault, such as a Z that is missing.
    return likelihood, fit


def try_tilts(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """A fit with surroundings, or a better one in which qubit a's pulses are tilted either way.

    In a Z of two π pulses, a tilt looks much like an over-rotation. A fit that began with level
    pulses may keep that over-rotation, and is then left with a misfit.
    """
    if not fit.effects.misfit:
        return likelihood, fit
    start, priors = fit.point.copy(), fit.effects.priors or {}
    start[list(priors)] = [prior.value for prior in priors.values()]
    start[p.OVER_ROTATION], rivals = 0, []
    for tilt in (_TILT, -_TILT):
        start[p.TILTS.start] = tilt
        rivals.append(likelihood.climb(start))
    best = min(rivals, key=lambda rival: rival.cost)
    if not best.cost < fit.cost - 1:
        return likelihood, fit
    return allow_for_misfit(likelihood, _in_place_of(fit, best))


def allow_for_drift(likelihood: Likelihood, steady: Fit) -> tuple[Likelihood, Fit]:
    """The steady fit, or one with drifting phases if the counts speak for it."""
    if len({count.time for count in likelihood.counts}) < 2:  # Their order says nothing.
        return likelihood, steady
    shapes, residuals = drift.shapes(likelihood.counts), likelihood.residuals(steady.point)
    evidence, size = _likeliest(
        residuals, drift.by_weights(residuals.slopes, steady.point, shapes), _DRIFTS
    )
    if evidence < max(_DRIFT_EVIDENCE, _hopeless(steady)):
        return likelihood, steady
    return _with_effects(likelihood, steady, steady.effects_here._replace(shapes=size * shapes))


def allow_for_jitter(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """The fit, or one whose angles vary from shot to shot if the counts speak for it."""
    columns = likelihood.by_jitter(fit.point)
    residuals = likelihood.residuals(fit.point)
    evidence, size = _likeliest(residuals, columns, _JITTERS)
    if evidence < _hopeless(fit):
        return likelihood, fit
    if evidence < _JITTER_EVIDENCE:
        rate = fit.parameters[p.DEPHASING].sum()
        std = np.sqrt(fit.covariance[p.DEPHASING, p.DEPHASING].sum())
        if rate < max(min(_STRONG_DEPHASING, _STRONG_FADING / fit.depth), 3 * std):
            shift = _by_slow_noise(fit, residuals, columns[..., SLOW])
            return likelihood, replace(fit, by_slow_noise=shift)
        size = min(rate * fit.depth, _JITTERS[-1])
    return _with_effects(likelihood, fit, fit.effects_here._replace(jitter_size=size))


def _by_slow_noise(fit: Fit, residuals: Residuals, column: Array) -> Measured:
    """The shift of θ, over every share of the dephasing that may hold still during a shot.

    Such noise spares a faint swap, and speeds up a large one by its variance over 2θ. Counts seldom
    show its share, so two thirds of the prior are on none.
    """
    # One qubit on the equator feels the noise of γ as well as that of ζ.
    column = column * [[1 + (count.setting.kind == "ramsey")] for count in residuals.counts]
    ((score,),), (((information,),),) = residuals.test(column[:, :, None, None])
    x = fit.parameters
    rate = max(x[p.DEPHASING].sum() + 2 * x[p.EXTRA_DEPHASING], 0)
    weights = rate * fit.depth * _SLOW_SHARES
    shown = _SLOW_SHOWN * weights
    chances = softmax(score * shown - information * shown**2 / 2)
    step = residuals.mimic(column)[: p.SIZE]
    shifts = np.array([to_angles(x - each * step).theta for each in weights]) - to_angles(x).theta
    mean = float(chances @ shifts)
    return Measured(mean, float(np.sqrt(chances @ (shifts - mean) ** 2)))


def allow_for_misfit(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """The fit, with as large an error for each circuit as the counts show."""
    variances = likelihood.residuals(fit.point).misfit()
    if not variances.any() and fit.effects.misfit is None:
        return likelihood, fit
    misfit = Misfit(variances, fit.point, fit.effects.rough) if variances.any() else None
    return _with_effects(likelihood, fit, fit.effects._replace(misfit=misfit))


def allow_for_alignment(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    """The fit, or one at the unamplified step that the populations speak for.

    A linear signal whose phase hangs on the circuit's length can hold the fit at a false step.
    """
    if fit.unamplified is None or not has_survival(fit.parameters):
        return likelihood, fit
    peak, square = fit.unamplified, to_angles(fit.parameters).theta ** 2
    gains = square * (2 * peak.best[:, 2] - square) / peak.covariances[:, 2, 2]
    here = gains[peak.around(fit.parameters[p.UNAMPLIFIED_STEP], 1 / 3)].max()
    if gains.max() < here + _ALIGNMENT_EVIDENCE:
        return likelihood, fit
    start = with_peak(fit.point, peak.cycle, 0j, peak.steps[gains.argmax()])
    variances = fit.effects.misfit.variances.copy() if fit.effects.misfit else np.zeros(KINDS)
    variances[UNAMPLIFIED_BY_CALL] = FULL_WANDER
    effects = fit.effects._replace(misfit=Misfit(variances, start, fit.effects.rough))
    return allow_for_misfit(*_with_effects(likelihood, replace(fit, point=start), effects))


def _hopeless(fit: Fit) -> float:
    """An effect with less evidence would leave most of a bad misfit, after a long climb."""
    return (fit.cost - 2 * fit.degrees_of_freedom) / 2


def _with_effects(likelihood: Likelihood, fit: Fit, effects: Effects) -> tuple[Likelihood, Fit]:
    likelihood = Likelihood(likelihood.counts, effects)
    return likelihood, _in_place_of(fit, likelihood.climb(fit.point))


def _in_place_of(fit: Fit, refit: Fit) -> Fit:
    kept = "mirrored", "peak", "unamplified", "by_slow_noise"
    return replace(refit, **{name: getattr(fit, name) for name in kept})


def _likeliest(residuals: Residuals, columns: Array, sizes: Sequence[float]) -> tuple[float, float]:
    """The evidence for an effect, and its size, from what its parameters would do to the counts."""
    (score,), (information,) = residuals.test(columns[:, :, None])
    strengths, axes = np.linalg.eigh(information)
    pulls, variances = score @ axes, np.square(sizes)[:, None]
    gains = 1 + variances * np.maximum(strengths, 0)
    evidence = np.sum(variances * pulls**2 / gains - np.log(gains), axis=1)
    return max(zip(evidence, sizes, strict=True))
