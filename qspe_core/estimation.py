"""From a pair's counts to its five angles with their standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count
from qspe_core.formulas import FORMULAS, Values
from qspe_core.gates import NOMINAL, Angles, Array, GateName, wrap
from qspe_core.likelihood import Fit, fit_model

#: The standard deviation of a phase about which nothing is known.
UNKNOWN_PHASE_STD = pi / sqrt(3)


@dataclass(frozen=True)
class Estimate:
    """A gate's angles, one standard error of each, and how well the model fits the counts.

    `reduced_chi2` is near 1 for a good fit. Above 1, the errors are already widened by its root.
    """

    angles: Angles
    std: Angles
    reduced_chi2: float


def estimate(
    counts: Sequence[Count], gate: GateName = "cz", estimator: str = "likelihood"
) -> Estimate:
    """Estimate a gate from its counts. `gate` only picks the branch on which φ is reported."""
    if estimator != "likelihood" and estimator not in FORMULAS:
        raise ValueError(f"unknown estimator {estimator!r}; use likelihood, {', '.join(FORMULAS)}")
    exact = summarize(fit_model(counts), NOMINAL[gate].phi)
    return exact if estimator == "likelihood" else _overlay(FORMULAS[estimator](counts), exact)


def _overlay(formula: Values, exact: Estimate) -> Estimate:
    """A formula's angles, with the others from the likelihood fit."""
    angles, std = exact.angles._asdict(), exact.std._asdict()
    # QSPE circuits cannot tell (ζ, χ) from (ζ + π, χ + π); the Ramsey circuits can.
    turn = pi * (abs(wrap(formula.get("zeta", angles["zeta"]) - angles["zeta"])) > pi / 2)
    for name in formula.keys() & angles.keys():
        value = min(formula[name], pi / 2) if name == "theta" else wrap(formula[name] + turn)
        # A formula's variance leaves out its bias, which the distance from the exact fit shows.
        seen = float(np.hypot(std[name], wrap(value - angles[name])))
        angles[name], std[name] = value, min(max(formula[f"{name}_std"], seen), UNKNOWN_PHASE_STD)
    return Estimate(Angles(**angles), Angles(**std), exact.reduced_chi2)


def summarize(fit: Fit, nominal_phi: float) -> Estimate:
    """The angles and errors of a fit."""
    covariance = fit.covariance * max(1.0, fit.reduced_chi2)
    step = 1e-6
    nudged = fit.parameters[p.ROTATION] + np.vstack([np.zeros(3), step * np.eye(3)])
    stay, swap = (
        _polar(values[0], (values[1:] - values[0]) / step, covariance[p.ROTATION, p.ROTATION])
        for values in p.amplitudes(nudged)
    )
    # The smaller amplitude carries θ.
    if swap.size < stay.size:
        theta, theta_std = np.arcsin(swap.size), swap.size_std / np.sqrt(1 - swap.size**2)
    else:
        theta, theta_std = np.arccos(stay.size), stay.size_std / np.sqrt(1 - stay.size**2)
    errors = theta_std, stay.phase_std, swap.phase_std, *np.sqrt(covariance.diagonal()[3:5])
    return Estimate(
        p.to_angles(fit.parameters)._replace(theta=float(theta)).canonical(nominal_phi),
        Angles(*(min(float(error), UNKNOWN_PHASE_STD) for error in errors)),
        fit.reduced_chi2,
    )


@dataclass(frozen=True)
class _Polar:
    size: float
    size_std: float
    phase_std: float


def _polar(value: complex, slopes: Array, covariance: Array) -> _Polar:
    """The size and phase of a complex amplitude that may be as small as its own error."""
    turned = slopes * np.exp(-1j * np.angle(value))
    along, across = (np.sqrt(part @ covariance @ part) for part in (turned.real, turned.imag))
    # Noise across the amplitude only ever lengthens it, so a perfect gate would read as faulty.
    size = np.sqrt(max(abs(value) ** 2 - across**2, 0.0))
    # That correction is itself uncertain, by as much as `across` when the amplitude is lost in it.
    curvature = across**2 / np.sqrt(2 * size**2 + 2 * across**2)
    resolved = size > 2 * max(along, across)
    return _Polar(size, np.hypot(along, curvature), across / size if resolved else np.inf)
