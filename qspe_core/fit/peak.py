"""What is known of the swap's peak in unknown frames: a posterior over its step and amplitude."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Cycle, Hint
from qspe_core.gates import Array

_SAMPLES = 24
# A sunflower's seeds, spaced so that they stand for a Gaussian in the plane.
_NORMALS = np.sqrt(-2 * np.log((np.arange(_SAMPLES) + 0.5) / _SAMPLES)) * np.exp(
    1j * pi * (3 - 5**0.5) * np.arange(_SAMPLES)
)
#: A hint is trusted to this share of the peak's width.
_HINT_WIDTH = 0.05


class Samples(NamedTuple):
    """Swap amplitudes [step, sample], and their posterior chances."""

    swaps: Array
    chances: Array

    def mean(self, values: Array) -> float:
        return float(np.sum(self.chances * values))


@dataclass(frozen=True)
class Peak:
    """At each step of an even grid from 0: the best swap, its covariance, and the log evidence.

    `depth` is that of the deepest circuits, whose peak is 2π/depth wide.
    """

    cycle: Cycle
    depth: int
    swaps: Array
    covariances: Array
    evidence: Array
    hint: Hint | None

    @property
    def steps(self) -> Array:
        return 2 * pi * np.arange(len(self.swaps)) / len(self.swaps)

    def samples(self, theta: float = 0.0, theta_std: float = np.inf) -> Samples:
        """Every θ is as likely as any other, unless it is known from elsewhere."""
        roots = np.linalg.cholesky(self.covariances)
        offsets = [1, 1j] @ (roots @ np.array([_NORMALS.real, _NORMALS.imag]))
        swaps = self.swaps[:, None] + offsets
        # In the plane, a flat prior on θ falls as 1/θ. Its spike is smoothed to the samples' grain.
        grain = 0.2 * np.sqrt(roots[:, :1, 0] * roots[:, 1:, 1])
        logs = self._log_posterior[:, None] - np.log(np.hypot(abs(swaps), grain))
        logs -= ((abs(swaps) - theta) / np.hypot(theta_std, grain)) ** 2 / 2
        chances = np.exp(logs - logs.max())
        return Samples(swaps, chances / chances.sum())

    def around(self, step: float, share: float = 1.0) -> Array:
        """Which steps of the grid lie within this share of the peak at `step`."""
        return abs(self._apart(step)) <= share * pi / self.depth

    def likeliest(self, samples: Samples) -> tuple[complex, float]:
        """The swap and the step at the top."""
        best = int(np.argmax(samples.chances.sum(axis=1)))
        return complex(self.swaps[best]), float(self.steps[best])

    @cached_property
    def _log_posterior(self) -> Array:
        if self.hint is None:
            return self.evidence
        near = np.exp(
            -((self._apart(self.hint.step) * self.depth / (2 * pi * _HINT_WIDTH)) ** 2) / 2
        )
        prior = self.hint.chance * near / near.sum() + (1 - self.hint.chance) / len(near)
        return self.evidence + np.log(prior)

    def _apart(self, step: float) -> Array:
        return (self.steps - step + pi) % (2 * pi) - pi
