"""What is known of the swap in unknown frames: a posterior over its step, size and survival.

The counts show the swap twice: its mean amplitude z = sθe^{iχ} in the linear signal, and θ² in the
populations. At one step, their likelihood is a Gaussian in z and θ².
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Hint
from qspe_core.fit.gate.swap.survival import BINS, SURVIVALS
from qspe_core.gates import Array, Measured
from qspe_core.trains import Cycle

#: A hint is trusted to this share of the peak's width.
_HINT_WIDTH = 0.05
#: The samples of θ reach this many standard errors from the best, and this many share one of z.
_REACH, _THETAS_FOR_EACH = 4, 3
#: Steps whose evidence is less than the best by this much get no samples.
_HOPELESS = 40
#: Below this, the prior on θ is flat.
_SMALL_THETA = 0.003


class Samples(NamedTuple):
    """Guesses of the swap, each with its place among the steps and among the `SURVIVALS`.

    `chances` are their posterior ones, and `likelihoods` lack the prior on the survival.
    """

    places: Array
    swaps: Array
    thetas: Array
    survivals: Array
    likelihoods: Array
    chances: Array

    def mean(self, values: Array) -> float:
        return float(self.chances @ values)

    def moments(self, values: Array) -> Measured:
        mean = self.mean(values)
        return Measured(mean, self.mean((values - mean) ** 2) ** 0.5)

    @property
    def survival(self) -> Measured:
        mean, std = self.moments(abs(self.swaps) / self.thetas)
        return Measured(min(mean, 1.0), std)

    @property
    def by_survival(self) -> Array:
        """The likelihood of each of the `SURVIVALS`."""
        return np.bincount(self.survivals, self.likelihoods, len(SURVIVALS))


@dataclass(frozen=True)
class Peak:
    """At each step of an even grid from 0: the best Re z, Im z and θ², and their covariance.

    `evidence` is each step's log, and `survival` the prior chance of each of the `SURVIVALS`.
    `depth` is that of the deepest circuits, whose peak is 2π/depth wide. Every scale of θ is as
    likely as any other, unless `theta` is known from elsewhere.
    """

    cycle: Cycle
    depth: int
    best: Array
    covariances: Array
    evidence: Array
    survival: Array
    hint: Hint | None = None
    theta: Measured | None = None
    fineness: int = 24

    def __getstate__(self) -> dict[str, object]:
        """Without the samples, which take megabytes in a deep search."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def steps(self) -> Array:
        return 2 * pi * np.arange(len(self.best)) / len(self.best)

    @cached_property
    def samples(self) -> Samples:
        places = np.flatnonzero(self.evidence > self.evidence.max() - _HOPELESS)
        if self.theta:
            places = np.arange(len(self.evidence))
        swaps, thetas, survivals, logs = self._guesses(self.best[places], self.covariances[places])
        logs += self._log_posterior[places, None]
        places, possible = places.repeat(swaps.shape[1]), self.survival[survivals] > 0
        logs = np.where(possible, logs, -np.inf).ravel()
        kept = logs > logs.max() - _HOPELESS
        swaps, thetas, survivals = (part.ravel()[kept] for part in (swaps, thetas, survivals))
        likelihoods = np.exp(logs[kept] - logs.max())
        chances = likelihoods * self.survival[survivals]
        return Samples(places[kept], swaps, thetas, survivals, likelihoods, chances / chances.sum())

    def told(self, hint: Hint) -> "Peak":
        """With other knowledge from outside. A survival that is settled stays."""
        prior = np.array(hint.survival) if hint.survival and self.survival.all() else self.survival
        return replace(self, hint=hint, survival=prior)

    def by_step(self, values: Array | float = 1.0) -> Array:
        """What each step adds to the posterior mean of the samples' values."""
        return np.bincount(self.samples.places, self.samples.chances * values, len(self.best))

    def around(self, step: float, share: float = 1.0) -> Array:
        """Which steps of the grid lie within this share of the peak at `step`."""
        return abs(self._apart(step)) <= share * pi / self.depth

    def likeliest(self) -> tuple[complex, float, float]:
        """The mean amplitude, the step and θ at the top."""
        top = int(np.argmax(self.by_step()))
        real, imaginary, square = self.best[top]
        return complex(real, imaginary), float(self.steps[top]), max(square, 0) ** 0.5

    def _guesses(self, best: Array, covariances: Array) -> list[Array]:
        """[step, guess]: z, θ, the survival's place, and the log of the likelihood × the volume.

        With all surviving, θ is |z|; with none, z is 0; and between, each is drawn by itself.
        """
        roots, count = np.linalg.cholesky(covariances), self.fineness
        centre, square_std = best[:, :1] + 1j * best[:, 1:2], roots[:, 2, 2:]
        # In the plane, the prior has a further 1/θ, whose spike is smoothed to the samples' grain.
        area = roots[:, 0, :1] * roots[:, 1, 1:2]
        grain = np.sqrt(area / count)

        def drawn(normals: Array) -> tuple[Array, Array]:
            """z, and the θ² that goes with it."""
            offsets = roots[..., :2] @ normals
            return centre + offsets[:, 0] + 1j * offsets[:, 1], best[:, 2:] + offsets[:, 2]

        def log_density(thetas: Array, squares: Array, blur: Array | float = 0.0) -> Array:
            variance = square_std**2 + (2 * thetas * blur) ** 2
            logs = -((thetas**2 - squares) ** 2 / variance + np.log(variance)) / 2
            if known := self.theta:
                return logs - ((thetas - known.value) / np.hypot(known.std, blur)) ** 2 / 2
            return logs - np.log(thetas + _SMALL_THETA)

        reach = _REACH * np.sqrt(covariances[:, 2, 2:])
        low, high = np.sqrt([(best[:, 2:] - reach).clip(0), best[:, 2:].clip(0) + reach])
        if self.theta:
            low, high = (0 * low + max(self.theta.value + k * self.theta.std, 0) for k in (-3, 3))

        def spread(shares: Array) -> tuple[Array, Array]:
            """θ, and the log of the width that each stands for."""
            return low + (high - low) * shares, np.log((high - low) / len(shares))

        swaps, squares = drawn(_lattice(count)[:2])
        sizes = abs(swaps)
        logs = log_density(sizes, squares, grain) - np.log(2 * pi * np.hypot(sizes, grain) * count)
        whole = swaps, sizes, np.full(swaps.shape, BINS + 1), logs

        thetas, widths = spread((np.arange(count // 2) + 0.5) / (count // 2))
        normals = np.linalg.solve(roots[:, :2, :2], -best[:, :2, None])
        logs = log_density(thetas, drawn(normals)[1]) + widths
        logs -= np.sum(normals**2, axis=1) / 2 + np.log(2 * pi * area)
        lost = 0 * thetas, thetas, np.zeros(thetas.shape, int), logs

        points = _lattice(_THETAS_FOR_EACH * count)
        (swaps, squares), (thetas, widths) = drawn(points[:2]), spread(points[2])
        sizes = abs(swaps)
        logs = log_density(thetas, squares) + widths
        logs -= np.log(2 * pi * np.hypot(sizes, grain) * thetas / BINS)
        bins = 1 + np.minimum(BINS * sizes / thetas, BINS).astype(int)
        partial = swaps, thetas, bins, np.where(sizes < thetas, logs, -np.inf)
        return [np.hstack(parts) for parts in zip(whole, lost, partial, strict=True)]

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


@lru_cache(16)
def _lattice(count: int) -> Array:
    """A sunflower's seeds that stand for a Gaussian in the plane, and a uniform number each."""
    numbers = np.arange(count)
    radii, turns = np.sqrt(-2 * np.log((numbers + 0.5) / count)), pi * (3 - 5**0.5) * numbers
    return np.array([radii * np.cos(turns), radii * np.sin(turns), (0.5 + numbers * 2**0.5) % 1])
