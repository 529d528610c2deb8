"""A swap pulls ζ, and a leak φ, by an amount that each kind of train has for itself.

A gap between gates changes the leak's phase, and with it the pull. So where no experiment has
measured the leakage, trains with different gaps show how large it can be.
"""

from collections.abc import Mapping
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qspe_core.fit.phase_model.regression import Posterior
from qspe_core.fit.phase_model.terms import Exposure, Term
from qspe_core.gates import Array
from qspe_core.model.swap_pull import STEPS, pull
from qspe_core.pairs import Pair

#: Most pulls are a third of their RMS, so each of these stands for a leakage some times larger.
_LEAKAGES = np.geomspace(5e-5, 0.03, 8)
#: The chance that a chip's gates typically have each, and then that one of its gates has each.
_CHIPS = np.array([0.3, 0.25, 0.25, 0.12, 0.05, 0.02, 0.005, 0.005])
_GATES = softmax(-1.2 * abs(np.subtract.outer(*[np.arange(len(_LEAKAGES))] * 2)), axis=1)
#: To begin with, so that no train of a gate that leaks is taken for an outlier.
ANY_LEAKAGE = 3e-3


class Imperfections(NamedTuple):
    """A leakage that was never measured is None."""

    theta: float
    leakage: float | None = None


class Pulls(NamedTuple):
    """Terms of a qubit's phase with their prior widths, and the variance of those with flips."""

    columns: dict[Term, Array]
    widths: dict[Term, float]
    noise: Array


def pulls_on(
    qubit: str, pair: Pair, seen: Exposure, flipped: Array, gate: Imperfections, leakage: float
) -> Pulls:
    """Flips give each twin a pull of its own, which is noise."""
    gates, gaps_ns, on = seen.span.gates, seen.span.gap_ns, seen.on[pair] > 0
    sign, partner = (1, pair.b) if qubit == pair.a else (-1, pair.a)
    found = Pulls({}, {}, np.zeros(len(gates)))
    for depth, gap_ns in {*zip(gates[on], gaps_ns[on], strict=True)}:
        alike = on & (gates == depth) & (gaps_ns == gap_ns)
        by_swap, by_known, by_leak = (
            _usual_pull(round(x, 3), depth)
            for x in (gate.theta, sqrt(gate.leakage or 0), sqrt(leakage))
        )
        found.noise[alike & flipped] += by_swap**2 + by_known**2 / 4
        each = {"swap": (by_swap, sign), "leak": (by_leak, seen.excess[partner] + 0.5)}
        for kind, (width, weights) in each.items():
            if width > 1e-4 * depth:
                term = kind, pair, depth, gap_ns
                found.columns[term], found.widths[term] = weights * (alike & ~flipped), width
    return found


def likely_leakages(found: Mapping[Pair, Posterior]) -> dict[Pair, float]:
    """Each gate's RMS, given its qubits' phases. A chip's gates are much alike."""
    own = softmax([_log_evidence(*each) for each in found.items()], axis=1)
    by_chip = own @ _GATES.T
    others = softmax(np.log(_CHIPS) + np.log(by_chip).sum(axis=0) - np.log(by_chip), axis=1)
    chances = others @ _GATES * own
    return dict(zip(found, np.sqrt(chances @ _LEAKAGES**2 / chances.sum(axis=1)), strict=True))


def _log_evidence(pair: Pair, found: Posterior) -> Array:
    """Of each of the `_LEAKAGES`, with its widths in place of those that the pulls had."""
    terms = [term for term in found.places if term[:2] == ("leak", pair)]
    own = [found.places[term] for term in terms]
    precision = np.linalg.inv(found.covariance[np.ix_(own, own)])
    score, information = precision @ found.mean[own], precision - np.diag(found.widths[own] ** -2)
    widths = np.array([[_usual_pull(sqrt(x), term[2]) for term in terms] for x in _LEAKAGES])
    gains = np.eye(len(own)) + widths[:, :, None] * information * widths[:, None]
    shifts = np.linalg.solve(gains, (widths * score)[..., None])[..., 0]
    return (np.vecdot(shifts, widths * score) - np.linalg.slogdet(gains)[1]) / 2


@cache
def _usual_pull(amplitude: float, depth: float) -> float:
    """Its RMS over all steps, on a whole train."""
    return float(pull(amplitude, STEPS, int(depth)).std())
