"""From a pair's counts to its five angles with their standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan, pi, sqrt

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count
from qspe_core.formulas import FORMULAS, Values
from qspe_core.gates import NOMINAL, Angles, GateName, wrap
from qspe_core.likelihood import Fit
from qspe_core.model import cycle_noise
from qspe_core.polar import polar_amplitudes
from qspe_core.search import final_fit, has_phases

#: The standard deviation of a phase about which nothing is known.
UNKNOWN_PHASE_STD = pi / sqrt(3)
#: A search over ζ finds peaks of nearly this many standard errors in pure noise.
RESOLVED_STDS = 4.5
#: Compensating a phase that is wrong by this costs an infidelity of 4e-5.
_HARMLESS_PHASE = 0.01


@dataclass(frozen=True)
class Estimate:
    """A gate's angles, one standard error of each, and how well the model fits the counts.

    `reduced_chi2` is near 1 for a good fit. Above 1, the errors are already widened by its root.
    `incoherent_error` is the average infidelity that noise causes in one cycle of gate and Z.
    `zeta_drift` is the RMS wander of ζ during the measurement, or 0 if none is seen.
    """

    angles: Angles
    std: Angles
    reduced_chi2: float
    degrees_of_freedom: float
    incoherent_error: float
    zeta_drift: float


def estimate(
    counts: Sequence[Count], gate: GateName = "cz", estimator: str = "likelihood"
) -> Estimate:
    """Estimate a gate from its counts. `gate` picks the branch on which φ is reported.

    Without Ramsey circuits, γ, φ and the incoherent error are NaN.
    """
    if estimator != "likelihood" and estimator not in FORMULAS:
        raise ValueError(f"unknown estimator {estimator!r}; use likelihood, {', '.join(FORMULAS)}")
    exact = summarize(final_fit(counts, gate), NOMINAL[gate].phi)
    if not has_phases(counts):
        exact = _without_phases(exact, NOMINAL[gate])
    return exact if estimator == "likelihood" else _overlay(FORMULAS[estimator](counts), exact)


def _without_phases(result: Estimate, nominal: Angles) -> Estimate:
    """QSPE circuits see neither γ nor φ, nor a common π in ζ and χ, which is set by nominal."""
    (theta, zeta, chi, *_), (theta_std, zeta_std, chi_std, *_) = result.angles, result.std
    turn = pi * (abs(chi if nominal.theta > 1 else zeta) > pi / 2)
    faint = min(theta, pi / 2 - theta)
    if faint < RESOLVED_STDS * theta_std:
        theta_std, zeta_std, chi_std = max(theta_std, faint / 2), *[UNKNOWN_PHASE_STD] * 2
    return replace(
        result,
        angles=Angles(theta, wrap(zeta + turn), wrap(chi + turn), nan, nan),
        std=Angles(theta_std, zeta_std, chi_std, nan, nan),
        incoherent_error=nan,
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


def summarize(fit: Fit, nominal_phi: float) -> Estimate:
    """The angles and errors of a fit."""
    covariance, widening = fit.covariance, sqrt(max(1.0, fit.reduced_chi2))
    stay, swap = polar_amplitudes(fit.parameters, covariance)
    small = min(stay, swap)  # The smaller amplitude carries θ.
    theta = np.arcsin(small.size) if small is swap else np.arccos(small.size)
    zeta_std, chi_std = (
        np.inf if part is small and fit.mirrored else part.phase_std for part in (stay, swap)
    )
    gamma_std, phi_std = np.sqrt(covariance.diagonal()[[p.GAMMA, p.PHI]])
    # A phase that drifted is published at its mean, with the spread in its error.
    phases = np.hypot([zeta_std, chi_std, gamma_std], fit.drift_spread)
    errors = small.size_std / np.sqrt(1 - small.size**2), *phases, phi_std
    return Estimate(
        p.to_angles(fit.parameters)._replace(theta=float(theta)).canonical(nominal_phi),
        Angles(*(min(float(error) * widening, UNKNOWN_PHASE_STD) for error in errors)),
        fit.reduced_chi2,
        fit.degrees_of_freedom,
        incoherent_error=_incoherent_error(fit),
        zeta_drift=float(fit.drift_spread[0]),
    )
