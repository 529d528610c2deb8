"""One qubit's phases as a linear model: unwrapping them, and what they say of the terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import inf, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qspe_core.fit.kalman import Kalman
from qspe_core.fit.phase_model.terms import SPARSE, TURN, Term
from qspe_core.gates import Array, Measured

#: How far a qubit's frequency may scatter from circuit to circuit, in hertz.
_SCATTERS = np.array([0, 2.5e3, 5e3, 10e3, 15e3, 22e3, 33e3, 50e3, 75e3, 120e3])
#: Guesses for unwrapping: of that scatter, and of the sparse terms' sizes against their priors.
_ROUGH = list(product((3e3, 30e3), (0.05, 0.25, 1)))
#: A phase that scatters by more could be taken for its alias.
_MOST_SCATTER = 0.8
_OUTLIER_STDS, _MOST_OUTLIERS, _MOST_CHI2 = 4.5, 0.15, 4.0
#: Their chances before any qubit is seen.
_USUAL_CHANCES = np.where(_SCATTERS > 0, 0.06, 0.46)

Priors = Callable[[Term], Measured]


class Equations(NamedTuple):
    """`rows` [equation, term] times the terms are the `values`, within their `variances`."""

    terms: Sequence[Term]
    rows: Array
    values: Array
    variances: Array

    @classmethod
    def of(cls, columns: Mapping[Term, Array], values: Array, variances: Array) -> "Equations":
        rows = np.reshape(list(columns.values()), (len(columns), len(values))).T
        return cls(list(columns), rows, values, variances)


class Posterior:
    def __init__(self, parts: Iterable[Equations], priors: Priors) -> None:
        parts = list(parts)
        self.places = {t: k for k, t in enumerate(dict.fromkeys(t for p in parts for t in p.terms))}
        self._priors = priors
        self.prior, self.widths = np.reshape([priors(t) for t in self.places], (-1, 2)).T
        information, pull = np.eye(len(self.places)), np.zeros(len(self.places))
        for terms, rows, values, variances in parts:
            own = [self.places[term] for term in terms]
            scaled = rows * self.widths[own]
            information[np.ix_(own, own)] += scaled.T / variances @ scaled
            pull[own] += scaled.T @ ((values - rows @ self.prior[own]) / variances)
        inverse = np.linalg.inv(information)
        self.mean = self.prior + self.widths * (inverse @ pull)
        self.covariance = inverse * np.outer(self.widths, self.widths)

    def of(self, weights: Mapping[Term, float]) -> Measured:
        """A weighted sum of terms. One that no equation holds has its prior."""
        row, mean, variance = np.zeros(len(self.places)), 0.0, 0.0
        for term, weight in weights.items():
            if term in self.places:
                row[self.places[term]] = weight
            else:
                value, std = self._priors(term)
                mean, variance = mean + weight * value, variance + (weight * std) ** 2
        return Measured(float(mean + row @ self.mean), sqrt(variance + row @ self.covariance @ row))

    def without(self, term: Term, prior: Measured) -> Measured:
        """A term as if it did not have this prior, which would draw it to the prior's mean."""
        place = self.places.get(term)
        value, std = (
            self._priors(term)
            if place is None
            else (self.mean[place], sqrt(self.covariance[place, place]))
        )
        if (precision := std**-2 - prior.std**-2) < 1e-6 * prior.std**-2:
            return Measured(0.0, inf)
        return Measured(
            float(value / std**2 - prior.value / prior.std**2) / precision, precision**-0.5
        )


@dataclass
class Regression:
    """A qubit's `phases` are known up to whole turns, and were gathered over `times`."""

    phases: Array
    variances: Array
    times: Array
    order: Array

    def __post_init__(self) -> None:
        self._noise, self._kept = self.variances, np.ones(len(self.phases), bool)
        self.is_sound = True
        #: The chance of each scatter; and −2 log of each phase's, given all the others, summed.
        self.chances, self.cost = _USUAL_CHANCES, inf

    def unwrap(self, columns: Mapping[Term, Array], priors: Priors) -> None:
        """Each by the shorter ones before it."""
        terms, rows, *_ = Equations.of(columns, self.phases, self.variances)
        mean, widths = np.array([priors(term) for term in terms]).T
        scatters, sizes = np.array(_ROUGH).T
        shrinks = np.array([term[0] in SPARSE and not priors(term).value for term in terms])
        widths = widths * np.where(shrinks, sizes[:, None], 1)
        stds = np.sqrt(self.variances[:, None] + (TURN * self.times[:, None] * scatters) ** 2)
        order = self.order
        kalman = Kalman(mean, widths, rows[order], self.phases[order], list(stds[order]))
        best = np.argmin(kalman.chi2 + np.log(kalman.spreads).sum(axis=0))
        self._nearest(rows @ kalman.mean[best])
        self._noise, self._kept = (
            stds[:, best] ** 2,
            TURN * self.times * scatters[best] < _MOST_SCATTER,
        )

    def equations(self, columns: Mapping[Term, Array]) -> Equations:
        kept = self._kept & self.is_sound
        terms, rows, values, variances = Equations.of(columns, self.phases, self._noise)
        return Equations(terms, rows[kept], values[kept], variances[kept])

    def refine(self, columns: Mapping[Term, Array], priors: Priors, others: Array) -> Posterior:
        """Learn the scatter from the residuals, and leave out the phases that cannot be right.

        One qubit has few long circuits to show it, so the `others`' summed chances are its prior.
        """
        # Those that scatter too much to be used still show that they do.
        self.is_sound, self._kept = True, self._kept | (self._noise > _MOST_SCATTER**2)
        found = Posterior([self.equations(columns)], priors)
        rows = Equations.of(columns, self.phases, self._noise).rows
        self._nearest(rows @ found.mean)
        spreads = np.einsum("ij,ij->i", rows @ found.covariance, rows)
        # Each phase against what all the others predict.
        free = np.where(self._kept, 1 - spreads / self._noise, 1).clip(1e-3)
        misses, doubts = (self.phases - rows @ found.mean) / free, spreads / free
        scattered = (TURN * np.outer(_SCATTERS, self.times)) ** 2
        totals = self.variances + scattered + doubts
        costs = np.minimum(misses**2 / totals, _OUTLIER_STDS**2) + np.log(
            totals.clip(max=pi**2 / 3)
        )
        self.chances = softmax(np.log(_USUAL_CHANCES + others) - costs @ free / 2)
        best = np.argmax(self.chances)
        self.cost = float(costs[best].sum())
        calm = (scattered[best] < _MOST_SCATTER**2) & ((doubts < 1) | self._kept)
        squares = misses**2 / totals[best]
        freedom = free[calm].sum() + 1
        chi2 = (free[calm] @ np.minimum(squares[calm], _OUTLIER_STDS**2) + 1) / freedom
        self._kept = calm & (squares < _OUTLIER_STDS**2 * max(chi2, 1))
        self._noise = (self.variances + self.chances @ scattered) * max(chi2, 1)
        outliers = 1 - self._kept.sum() / max(calm.sum(), 1)
        self.is_sound = bool(chi2 < _MOST_CHI2 * (1 + 3 / freedom) and outliers < _MOST_OUTLIERS)
        return Posterior([self.equations(columns)], priors)

    def gains(self, columns: Mapping[Term, Array], found: Posterior, rivals: Array) -> Array:
        """By how much χ² would fall with each of these further columns [rival, phase]."""
        _, rows, values, variances = self.equations(columns)
        rivals = rivals[:, self._kept & self.is_sound]
        weighed = rivals / variances
        shared = weighed @ rows
        information = np.vecdot(weighed, rivals) - np.vecdot(shared @ found.covariance, shared)
        return (weighed @ (values - rows @ found.mean)) ** 2 / (1 + information)

    def _nearest(self, expected: Array) -> None:
        self.phases = expected + (self.phases - expected + pi) % (2 * pi) - pi
