"""The plain cycle's ζ, over every step that its own swap may have.

That swap pulls a Ramsey train's phase by about θ² a cycle, to the side of its detuning. Populations
show the detuning's size. Its sign shows only in how the linear signal turns from depth to depth,
and so only where the drives' phase repeats, whatever the circuit's length.
"""

from math import pi

import numpy as np
from scipy.special import i0e, logsumexp

from qspe_core.fit.gate.residuals import Residuals
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.step_scan import Responses
from qspe_core.fit.gate.swap.survival import ON_ANY_STACK, SURVIVALS
from qspe_core.gates import Array, Measured
from qspe_core.model import parameters as p
from qspe_core.model.gate import survival, to_angles
from qspe_core.model.swap_pull import amplitudes

#: Steps that are tried across one peak's width. A large swap's pull is steeper, and gets more.
_FINENESS, _LARGE_SWAP, _MOST_STEPS = 100, 0.07, 20_000
#: The chance that each length of circuit has its own phase, as when aligned to the readout.
_BY_LENGTH = 0.3


def plain_zeta(residuals: Residuals, fit: Fit) -> Measured:
    """What to add to ζ, and its whole error, for a fit with a survival and an unamplified cycle."""
    assert fit.peak and fit.unamplified
    parameters, cycle = fit.parameters, fit.unamplified.cycle
    found, angles = Responses.of(residuals.counts, parameters, cycle), to_angles(parameters, cycle)
    depths = np.unique(found.depths)

    # At each depth: the phase that has stayed, the population that has swapped, and its amplitude.
    moves = np.dstack(
        [found.square.imag, found.square.real / 2, found.linear.real, -found.linear.imag]
    )
    columns = np.zeros((len(residuals.counts), 4, 4, len(depths)))
    columns[found.rows] = moves[..., None] * (found.depths[:, None] == depths)[:, None, None]
    free = residuals.without(p.indices(p.SWAP.stop, p.UNAMPLIFIED_SWAP, p.UNAMPLIFIED_STEP))
    (scores,), (information,) = free.test(columns.reshape(len(columns), 4, 1, -1))

    finer = max(1, (angles.theta / _LARGE_SWAP) ** 2)
    size, half = int(min(_FINENESS * finer * depths[-1], _MOST_STEPS)), 2 * len(depths)
    detunings = np.append(
        2 * pi * (np.arange(size) + 0.5) / size, parameters[p.UNAMPLIFIED_STEP] + 2 * angles.zeta
    )
    stay, swap = amplitudes(angles.theta, detunings[:, None], depths)
    changes = np.hstack([np.angle(stay[:-1] / stay[-1]), abs(swap[:-1]) ** 2 - abs(swap[-1]) ** 2])
    by_zeta, curvature = np.append(-depths, 0 * depths), information[:half, :half]
    pulls, precision = scores[:half] - changes @ curvature, by_zeta @ curvature @ by_zeta
    shifts = pulls @ by_zeta / precision
    logs = np.sum(changes * (scores[:half] + pulls), axis=1) / 2 + shifts**2 * precision / 2

    weights = information.diagonal()[half:].reshape(2, -1).mean(axis=0)
    fitted = survival(parameters, cycle) * np.exp(1j * angles.chi) * swap[-1]
    seen = weights * fitted + [1, 1j] @ scores[half:].reshape(2, -1)
    expected = swap[:-1] * np.exp(-1j * np.outer(shifts, depths - 1))
    logs += _linear_evidence(seen * expected.conj(), weights * abs(expected) ** 2, fit)

    chances = np.exp(logs - logsumexp(logs))
    mean = chances @ shifts
    return Measured(mean, np.sqrt(chances @ (shifts - mean) ** 2 + 1 / precision))


def _linear_evidence(scores: Array, information: Array, fit: Fit) -> Array:
    """Each step's log, from a whole signal's [step, depth], with the main cycle's survival."""
    assert fit.peak

    def at_any_phase(scores: Array, information: Array) -> Array:
        pulls = abs(scores)
        return np.log(i0e(pulls)) + pulls - information / 2

    samples, shares = fit.peak.samples, SURVIVALS[:, None]
    prior = (1 - _BY_LENGTH) * np.bincount(samples.survivals, samples.chances, len(SURVIVALS))
    steady = at_any_phase(shares * scores.sum(axis=1), shares**2 * information.sum(axis=1))
    by_length = at_any_phase(shares[..., None] * scores, shares[..., None] ** 2 * information).sum(
        2
    )
    weights = np.append(prior, _BY_LENGTH * ON_ANY_STACK)
    return logsumexp(np.vstack([steady, by_length]), axis=0, b=weights[:, None])
