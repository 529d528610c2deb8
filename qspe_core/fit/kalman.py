"""A Kalman filter for phases that are linear in the unknowns, but known only up to whole turns."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np

from qspe_core.gates import Array, Measured


class Kalman:
    """It takes the phases in turn, and unwraps each by what the earlier ones predict.

    It runs for many guesses at once of what is not linear. `rows` are [phase, guess, unknown] and
    `phases` are [phase, guess], and those that all guesses share may lack that axis.
    """

    def __init__(
        self, mean: Array, widths: Array, rows: Array, phases: Array, stds: Sequence[float]
    ) -> None:
        self.mean, self.covariance = mean, widths[..., None] ** 2 * np.eye(len(mean))
        spreads, squares = [], []
        for row, phase, std in zip(rows, phases, stds, strict=True):
            reach = np.einsum("...ij,...j->...i", self.covariance, row)
            spread = np.vecdot(row, reach) + std**2
            miss = (phase - np.vecdot(row, self.mean) + pi) % (2 * pi) - pi
            gain = reach / spread[..., None]
            self.mean = self.mean + gain * miss[..., None]
            self.covariance = self.covariance - gain[..., None] * reach[..., None, :]
            spreads.append(spread)
            squares.append(miss**2 / spread)
        #: Each phase's variance as it was predicted; and each guess's χ².
        self.spreads, self.chi2 = np.array(spreads), np.sum(squares, axis=0)
        self.weigh(self.chi2)

    def weigh(self, costs: Array) -> None:
        """By −2 log of each guess's chance."""
        self.weights = np.exp((costs.min() - costs) / 2)
        self.weights /= self.weights.sum()

    def of(self, values: Array, variances: Array | float = 0.0) -> Measured:
        """The mean over the guesses."""
        mean = float(self.weights @ values)
        return Measured(mean, sqrt(self.weights @ ((values - mean) ** 2 + variances)))

    def linear(self, row: Array, reduced_chi2: float = 1.0) -> Measured:
        """A weighted sum of the unknowns."""
        variances = np.einsum("...i,...ij,...j->...", row, self.covariance, row)
        return self.of(np.vecdot(row, self.mean), variances * max(reduced_chi2, 1))
