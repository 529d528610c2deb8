"""Fits of counts that lack the Ramsey ladder of this package's own designs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspe_core.counts import Count
from qspe_core.fit.gate.allowances import allow_for_misfit
from qspe_core.fit.gate.imported.from_any_circuits import guesses_from, swap_guess
from qspe_core.fit.gate.imported.from_omega_scan import scan_guesses
from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.fit.gate.polar import polar_amplitudes
from qspe_core.fit.gate.result import Effects, Fit
from qspe_core.fit.gate.swap.peak_search import find_peaks
from qspe_core.gates import Angles, Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import from_angles, swap_indices, to_angles, with_angles, with_peak
from qspe_core.readout import confusion_matrix
from qspe_core.trains import Cycle

#: A maximum this much lower in χ² is ruled out.
DECISIVE = 12
#: The gain in χ² that a search for a swap does not reach by chance.
_SWAP_EVIDENCE = 35


def start_from_scan(counts: Sequence[Count], nominal: Angles) -> Array:
    """For the paper's circuits alone. θ is looked for near the nominal one."""
    confusion, likelihood = confusion_matrix(counts), Likelihood(counts)
    guesses = scan_guesses(counts, confusion, nominal)
    fits = [likelihood.climb(from_angles(guess, confusion)) for guess in guesses]
    best, *rivals = sorted(fits, key=lambda fit: fit.cost)
    theta = to_angles(best.parameters).theta
    std = min(polar_amplitudes(best.parameters, best.covariance)).size_std
    for rival in rivals:
        other = to_angles(rival.parameters).theta
        if rival.cost < best.cost + DECISIVE and abs(other - theta) > 6 * std:
            raise ValueError(f"θ = {theta:.4f} and {other:.4f} both fit; measure at more ω")
    return best.parameters


def fit_custom(counts: Sequence[Count], nominal: Angles) -> Fit:
    """For any circuits. A CZ is taken not to swap, unless they scan ω or clearly show that it does.

    Otherwise θ would soak up the misfit of the populations.
    """
    confusion, guesses = confusion_matrix(counts), guesses_from(counts, nominal)
    swaps = (*swap_indices(Cycle()), *swap_indices(Cycle("idle", shared=False)))
    likelihood = Likelihood(counts, Effects(held=() if nominal.theta else swaps))
    fit = likelihood.climb(from_angles(guesses.best, confusion))
    likelihood, fit = allow_for_misfit(likelihood, fit)
    if not nominal.theta:
        likelihood, fit = _allow_for_swap(likelihood, fit)
    for guess in guesses.rivals:
        if nominal.theta or fit.effects.held == swaps:
            fit = _better(
                fit, likelihood.climb(with_angles(fit.parameters, guess)), guesses.unsettled
            )
    return replace(allow_for_misfit(likelihood, fit)[1], unsettled=guesses.unsettled)


def _allow_for_swap(likelihood: Likelihood, fit: Fit) -> tuple[Likelihood, Fit]:
    counts = likelihood.counts
    scans = [count.train.cycle for count in counts if count.setting.kind == "qspe"]
    cycle = scans[0] if scans else max(counts, key=lambda c: c.train.depth).train.cycle
    angles, step = swap_guess(counts, to_angles(fit.parameters), cycle.shared)
    held: tuple[int, ...] = ()
    if not cycle.shared and not any(count.train.final for count in counts):
        # Nothing tells ζ from the step, so the step alone places the peak.
        angles, step, held = (
            angles._replace(zeta=0.0),
            step + 2 * angles.zeta,
            (p.NAMES.index("rotation_z"),),
        )
    free = Likelihood(counts, fit.effects._replace(held=held))
    start = with_angles(fit.parameters, angles._replace(theta=0.0))
    sign = np.sign(np.cos(angles.zeta))  # As `with_angles` names the gate.
    start = with_peak(start, cycle, sign * angles.theta * np.exp(1j * angles.chi), step)
    rival = find_peaks(free, free.climb(start))
    if not scans and rival.cost > fit.cost - _SWAP_EVIDENCE:
        return likelihood, fit
    free, rival = allow_for_misfit(free, rival)
    return free, find_peaks(free, rival)


def _better(fit: Fit, rival: Fit, unsettled: frozenset[str]) -> Fit:
    one, other = (to_angles(each.parameters) for each in (fit, rival))
    apart = abs(one.unitary() - other.unitary()).max()
    std = np.sqrt(fit.covariance.diagonal()[p.GATE].max())
    if abs(fit.cost - rival.cost) < DECISIVE and apart > 6 * std and not unsettled:
        raise ValueError(
            "two different gates fit the counts about equally; if the pair works, add shots, "
            "or depths in between"
        )
    return min(fit, rival, key=lambda option: option.cost)
