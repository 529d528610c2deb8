"""The swap's posterior over every step that the frames might have.

A faint swap adds to the counts in proportion to its mean amplitude and to its square. So at each
step the fit is linear in those, and all steps can be tried at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count
from qspe_core.fit.gate.merging import Merging
from qspe_core.fit.gate.residuals import Residuals
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.posterior import Peak
from qspe_core.fit.gate.swap.survival import ALL, NONE, ON_ANY_STACK
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import has_survival, step_index, survival, swap_indices, to_angles
from qspe_core.model.ideal import Ideal
from qspe_core.trains import Cycle

#: Steps that are tried across one peak's width.
_FINENESS = 12
WIDEST_SWAP = 0.3


class Responses(NamedTuple):
    """What a faint swap does to the counts in these `rows`, as `Ideal` gives it, with the noise."""

    rows: list[int]
    depths: Array
    omegas: Array
    linear: Array
    square: Array

    @classmethod
    def of(cls, counts: Sequence[Count], parameters: Array, cycle: Cycle) -> "Responses":
        rows = [i for i, c in enumerate(counts) if c.train.cycle == cycle and c.train.depth]
        angles, confusion = to_angles(parameters, cycle), p.to_confusion(parameters)
        settings = [counts[row].train for row in rows]
        ideal, merged = Ideal(settings, angles._replace(theta=0.0)), Merging(settings)
        shots, leads = np.array([(counts[row].shots, counts[row].train.lead) for row in rows]).T
        # The signal builds up along the train, and so meets half of its dephasing.
        fading = parameters[p.DEPOLARIZING] + parameters[p.DECOHERENCE].sum() / 2
        scale = (shots * np.exp(-max(fading, 0) * ideal.depths))[:, None]
        lead = np.exp(1j * (leads - 1) * parameters[p.LEAD_STEP])[:, None]
        linear, square = lead * ideal.swap_response(angles), ideal.square_response(angles)
        return cls(
            rows,
            ideal.depths,
            ideal.omegas,
            *(merged(scale * x @ confusion) for x in (linear, square)),
        )


def scan_steps(residuals: Residuals, fit: Fit, cycle: Cycle) -> Peak:
    """`residuals` are those of the fit, whose own swap in this cycle is first given back."""
    parameters, counts = fit.parameters, residuals.counts
    angles, index = to_angles(parameters, cycle), step_index(cycle)
    found, varies = Responses.of(counts, parameters, cycle), has_survival(parameters)
    gates = np.arange(found.depths.max())
    turns = np.exp(2j * np.outer(angles.zeta - found.omegas, gates))
    own = [*swap_indices(cycle), index, *[p.SWAP_SQUARE] * (varies and not cycle.is_unamplified)]
    free, size = residuals.without(own), _FINENESS * len(gates)

    def search(response: Array, weights: Array, fitted: complex) -> tuple[Array, Array]:
        """At each step δ, the score and information of an x that adds Re(x·Σⱼ termⱼ e^{ijδ})."""
        terms = np.zeros((len(counts), 4, len(gates)), dtype=complex)
        terms[found.rows] = response[..., None] * (weights * turns)[:, None]
        taken = (terms @ (fitted * np.exp(1j * gates * parameters[index]))).real
        scores, information = free.test(terms.view(float)[:, :, None], taken[..., None])
        return _by_step(scores[0], information[0], size)

    scores, information = np.zeros((size, 3)), np.tile(np.eye(3) / WIDEST_SWAP**2, (size, 1, 1))
    left, prior = (found.depths[:, None] - gates).clip(0), ON_ANY_STACK if varies else ALL
    if varies and fit.wanders(cycle):
        prior = NONE
    else:
        swap = survival(parameters, cycle) * angles.theta * np.exp(1j * angles.chi)
        scores[:, :2], curvatures = search(found.linear, left > 0, swap)
        information[:, :2, :2] += curvatures
    if varies:
        square = angles.theta**2 + min(parameters[p.SWAP_SQUARE], 0)
        pulls, curvatures = search(found.square, left / np.where(gates, 1, 2), square)
        scores[:, 2] = pulls[:, 0]
        information[:, 2, 2] += curvatures[:, 0, 0]
    covariances = np.linalg.inv(information)
    best = (covariances @ scores[..., None])[..., 0]
    evidence = (np.sum(best * scores, axis=1) + np.linalg.slogdet(covariances)[1]) / 2
    peak = Peak(cycle, len(gates), best, covariances, evidence, prior)
    hint = counts[found.rows[-1]].belief.hint
    return peak.told(hint) if hint and not cycle.is_unamplified else peak


def _by_step(scores: Array, information: Array, size: int) -> tuple[Array, Array]:
    """From each term's real and imaginary column to the two components of x at each step."""
    gates = np.arange(len(scores) // 2)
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
