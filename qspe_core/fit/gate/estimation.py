"""From a pair's counts to its five angles with their standard errors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import nan, pi, sqrt

import numpy as np

from qspe_core.counts import Count, check_counts, since_restart
from qspe_core.cycles import Frames
from qspe_core.fit.gate.polar import polar_amplitudes, polar_unamplified
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.search import final_fit, has_phases
from qspe_core.fit.gate.signal_checks import check_z, contrast
from qspe_core.fit.gate.swap.summary import (
    RESOLVED_STDS,
    found_step,
    swap_samples,
    unamplified_shift,
    with_other_peaks,
    with_scatter,
)
from qspe_core.fit.trust import LEAST_CONTRAST, LIMIT_STDS, check_leakage
from qspe_core.gates import Angles, Measured, is_cphase, nominal_angles, swaps, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import has_survival, to_angles
from qspe_core.model.tape import NUDGE
from qspe_core.model.train import cycle_noise
from qspe_core.paper.formulas import FORMULAS, Values
from qspe_core.trains import CUSTOM

#: The standard deviation of a phase about which nothing is known.
UNKNOWN_PHASE_STD = pi / sqrt(3)
#: A peak of this many standard errors proves that the Z is real.
PROOF_STDS = 6
#: From circuits that someone else chose, a phase known worse than this is left out.
_UNDETERMINED = 0.5
_MOST_NOISE = 0.06
#: The drift of γ may be a step, which a smooth drift leaves in φ to about this share.
_DRIFT_IN_PHI = 0.25
#: Compensating a phase that is wrong by this costs an infidelity of 4e-5.
_HARMLESS_PHASE = 0.01
_WHOLE_SIGNAL = 0.9


@dataclass(frozen=True)
class Estimate:
    """A gate's angles, one standard error of each, and how well the model fits the counts.

    `reduced_chi2` is near 1 for a good fit. Above 1, the errors are already widened by its root.
    `incoherent_error` is the average infidelity that noise causes in a gate and one moment.
    `zeta_drift` is the RMS wander of ζ during the measurement, or 0 if none is seen.
    `frame_step` is how far χ advances in a cycle, or NaN if no search found that.
    `circuit_error` is the RMS misfit of a probability that the errors allow for.
    `disagreement` says by how many standard deviations parts of the counts differ on the angles.
    `contrast` is near 1 for a working pair, and near 0 for counts that hold no signal.
    `theta_is_limit` says that no swap was seen, so that θ and its error only bound one.
    `survival` is the share of the swap's linear signal that the drives' phase leaves: 1 where it
    repeats, and 0 where it runs on. It is NaN if the counts do not show it.
    """

    angles: Angles
    std: Angles
    reduced_chi2: float
    degrees_of_freedom: float
    incoherent_error: float
    zeta_drift: float
    frame_step: float = nan
    frame_step_std: float = nan
    circuit_error: float = 0.0
    disagreement: float = 0.0
    contrast: float = 1.0
    incoherent_error_std: float = nan
    theta_is_limit: bool = False
    survival: float = nan
    survival_std: float = nan


def estimate(
    counts: Sequence[Count],
    gate: str = "cz",
    estimator: str = "likelihood",
    *,
    fits: Sequence[Fit] = (),
) -> Estimate:
    """Estimate a gate from its counts. `gate` picks the branch on which φ is reported.

    An angle that the circuits do not determine is NaN, as γ and φ are without Ramsey circuits.
    `fits` are those of the design's last `Plan`, which only save time.
    """
    if estimator != "likelihood" and estimator not in FORMULAS:
        raise ValueError(f"unknown estimator {estimator!r}; use likelihood, {', '.join(FORMULAS)}")
    check_counts(counts)
    check_leakage(counts)
    return estimate_from(final_fit(counts, gate, fits=fits), counts, gate, estimator)


def estimate_from(
    fit: Fit,
    counts: Sequence[Count],
    gate: str,
    estimator: str = "likelihood",
    frames: Frames | None = None,
) -> Estimate:
    """The same, given the counts' `final_fit`.

    `frames` is what the user has promised; by default, what the circuits were made for.
    """
    counts, nominal = since_restart(counts), nominal_angles(gate)
    if is_cphase(gate):
        check_z(counts)
    exact = replace(summarize(fit, nominal.phi), contrast=contrast(counts, fit.parameters))
    scans = {count.train.cycle for count in counts if count.setting.kind == "qspe"}
    if any(count.setting.prep == CUSTOM for count in counts):
        exact = _only_determined(exact, fit, scanned=bool(scans), swaps=swaps(gate))
    elif not has_phases(counts):
        exact = _without_phases(exact, nominal)
    faint = not exact.angles.theta > PROOF_STDS * exact.std.theta
    unproven = any(cycle.filler == "unproven_z" for cycle in scans)
    if unproven and faint and exact.contrast >= LEAST_CONTRAST:
        raise ValueError(
            "no peak shows, so either θ is small or the Z is virtual; make ω of two π pulses, "
            "or set physical_z = true if the Z is real"
        )
    shared = all(cycle.shared for cycle in scans)
    if estimator != "likelihood":
        formula = FORMULAS[estimator](counts)
        # A formula's phases are those of the peak, which are the gate's in a plain, shared cycle.
        own = shared and all(cycle.is_plain for cycle in scans)
        # It reads the linear signal alone, and takes all of that to survive.
        if not has_survival(fit.parameters) or exact.survival > _WHOLE_SIGNAL:
            exact = _overlay({k: x for k, x in formula.items() if own or "theta" in k}, exact)
    if swaps(gate) or not scans or has_survival(fit.parameters):
        return exact
    promised, wanders = shared and frames != "unknown", any(map(fit.wanders, scans))
    if promised and wanders:
        raise ValueError(
            'the swap\'s phase differs from circuit to circuit, so frames = "shared" does not hold'
        )
    if promised:
        return exact
    # These circuits cannot tell a small swap from a drives' phase that runs on.
    seen = exact.angles.theta > RESOLVED_STDS * exact.std.theta and not wanders
    unknown = {"theta": not seen, "zeta": not has_phases(counts), "chi": shared or not seen}
    return _left_out(exact, [name for name, is_unknown in unknown.items() if is_unknown])


def _left_out(result: Estimate, names: Collection[str]) -> Estimate:
    blank = dict.fromkeys(names, nan)
    return replace(
        result,
        angles=result.angles._replace(**blank),
        std=result.std._replace(**blank),
        theta_is_limit=result.theta_is_limit and "theta" not in names,
    )


def _only_determined(result: Estimate, fit: Fit, scanned: bool, swaps: bool) -> Estimate:
    # Own circuits go no deeper than the phases are known. These may, and find aliases in noise.
    if result.incoherent_error > _MOST_NOISE:
        raise ValueError(f"noise causes an error of {result.incoherent_error:.0%} in each gate")
    angles, std = result.angles._asdict(), result.std._asdict()
    if fit.unamplified and not scanned:
        swap = polar_unamplified(fit.parameters, fit.covariance)
        angles["theta"], std["theta"] = float(swap.size), float(swap.size_std)
    lost = {name for name in angles if not std[name] < _UNDETERMINED} | fit.unsettled
    if not (swaps or scanned or angles["theta"] > RESOLVED_STDS * std["theta"]):
        lost |= {"theta", "chi"}
    if lost >= angles.keys():
        raise ValueError("these circuits determine none of the angles; add another basis or depth")
    limit = result.theta_is_limit and bool(scanned)
    return _left_out(
        replace(result, angles=Angles(**angles), std=Angles(**std), theta_is_limit=limit), lost
    )


def _without_phases(result: Estimate, nominal: Angles) -> Estimate:
    """QSPE circuits see neither γ nor φ, nor a common π in ζ and χ, which is set by nominal."""
    (theta, zeta, chi, *_), (theta_std, zeta_std, chi_std, *_) = result.angles, result.std
    turn = pi * (
        abs(wrap(chi - nominal.chi if nominal.theta > 1 else zeta - nominal.zeta)) > pi / 2
    )
    faint = min(theta, pi / 2 - theta)
    if faint < RESOLVED_STDS * theta_std:
        theta_std, zeta_std, chi_std = max(theta_std, faint / 2), *[UNKNOWN_PHASE_STD] * 2
    return replace(
        result,
        angles=Angles(theta, wrap(zeta + turn), wrap(chi + turn), nan, nan),
        std=Angles(theta_std, zeta_std, chi_std, nan, nan),
        incoherent_error=nan,
        theta_is_limit=theta < LIMIT_STDS * theta_std,
    )


def _overlay(formula: Values, exact: Estimate) -> Estimate:
    """A formula's angles, with the others from the likelihood fit."""
    angles, std = exact.angles._asdict(), exact.std._asdict()
    # QSPE circuits cannot tell (ζ, χ) from (ζ + π, χ + π); the Ramsey circuits can.
    turn = pi * (abs(wrap(formula.get("zeta", angles["zeta"]) - angles["zeta"])) > pi / 2)
    for name in formula.keys() & angles.keys():
        value = min(formula[name], pi / 2) if name == "theta" else wrap(formula[name] + turn)
        # A formula's variance leaves out its bias, which the distance from the exact fit shows.
        seen = float(np.hypot(std[name], wrap(value - angles[name])))
        error = min(max(formula[f"{name}_std"], seen), UNKNOWN_PHASE_STD)
        # A faint θ leaves a formula's phases so poor that compensating them would harm the gate.
        if name == "theta" or error < max(_HARMLESS_PHASE, 2 * std[name]):
            angles[name], std[name] = value, error
    return replace(exact, angles=Angles(**angles), std=Angles(**std))


def _incoherent_error(fit: Fit) -> float:
    lost = 1 - np.trace(cycle_noise(fit.parameters)) / 16
    return max(0.8 * float(lost + (fit.jitter.infidelity if fit.jitter else 0)), 0.0)


def _incoherent_std(fit: Fit) -> float:
    rates = p.indices(p.DEPOLARIZING, p.RELAXATION, p.EXCITATION, p.DEPHASING)
    nudged = fit.parameters + NUDGE * np.eye(p.SIZE)[rates]
    traces = np.array([np.trace(cycle_noise(each)) for each in (fit.parameters, *nudged)])
    slopes = 0.8 * (traces[1:] - traces[0]) / (16 * NUDGE)
    return sqrt(slopes @ fit.covariance[np.ix_(rates, rates)] @ slopes)


def summarize(fit: Fit, nominal_phi: float) -> Estimate:
    """The angles and errors of a fit."""
    covariance, widening = fit.covariance, sqrt(max(1.0, fit.reduced_chi2))
    stay, swap = polar_amplitudes(fit.parameters, covariance)
    samples, step = swap_samples(fit), found_step(fit)
    small = stay if stay.size**2 < 0.5 else swap  # The smaller amplitude carries θ.
    size, std = small.size, small.size_std
    if samples and small is swap:
        size, std = samples.moments(samples.thetas)
    elif has_survival(fit.parameters) and size < PROOF_STDS * std:
        std = max(std, size / 2)  # The best of all steps, which may be a peak of noise.
    theta = Measured(np.arcsin(size) if small is swap else np.arccos(size), std / sqrt(1 - size**2))
    theta = with_scatter(fit, with_other_peaks(fit, theta))
    slow = fit.by_slow_noise
    theta = Measured(abs(theta.value + slow.value), float(np.hypot(theta.std, slow.std)))
    survival = samples.survival if samples and step else Measured(nan, nan)
    # Near a full swap, an unamplified cycle cannot tell its ζ from its step.
    lost = fit.mirrored or (fit.unamplified is not None and stay.size * fit.depth < 1)
    zeta_std, chi_std = (
        np.inf if part is small and lost else part.phase_std for part in (stay, swap)
    )
    gamma_std, phi_std = np.sqrt(covariance.diagonal()[[p.GAMMA, p.PHI]])
    shift, angles = fit.plain_zeta or unamplified_shift(fit), to_angles(fit.parameters)
    if fit.plain_zeta and np.isfinite(zeta_std):
        zeta_std = 0.0
    # Where the frames differ, χ depends on when the gate runs.
    stds = np.hypot(zeta_std, shift.std), np.inf if fit.peak else chi_std, gamma_std
    # A phase that drifted is published at its mean, with the spread in its error.
    phi_std = np.hypot(phi_std, _DRIFT_IN_PHI * fit.drift_spread[2])
    errors = theta.std, *np.hypot(stds, fit.drift_spread), phi_std
    return Estimate(
        angles._replace(theta=theta.value, zeta=angles.zeta + shift.value).canonical(nominal_phi),
        Angles(*(min(float(error) * widening, UNKNOWN_PHASE_STD) for error in errors)),
        fit.reduced_chi2,
        fit.degrees_of_freedom,
        incoherent_error=_incoherent_error(fit),
        incoherent_error_std=_incoherent_std(fit) * widening,
        zeta_drift=float(fit.drift_spread[0]),
        frame_step=step.value if step else nan,
        frame_step_std=step.std if step else nan,
        circuit_error=fit.circuit_error,
        disagreement=fit.disagreement,
        theta_is_limit=bool(not step and theta.value < LIMIT_STDS * theta.std * widening),
        survival=survival.value,
        survival_std=survival.std,
    )
