"""A baseline: θ by periodic (Floquet) calibration, from the population that repeated gates swap."""

from dataclasses import dataclass
from math import pi

import numpy as np

from qspe_core import theory
from qspe_core.counts import total_shots
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import depth_ladder, ramsey_settings, readout_settings, share_out
from qspe_core.preparation import product_state
from tests.labs.measuring import calibrate, estimate

_RAMSEY_SHARE = 0.05
#: Where the excitation starts, and the outcomes in which it has stayed and swapped.
_STAYED_SWAPPED = {"basis_01": [1, 2], "basis_10": [2, 1]}


def periodic_theta(pair, shots, random, max_depth=10):
    """A CZ's θ from at most `shots` on a `NoisyPair`, the search for the resonance included."""
    return fit_populations(calibrate(pair, PeriodicDesign(max_depth, shots), random))


@dataclass(frozen=True)
class PeriodicDesign(Design):
    """Ramsey circuits find the resonance ω = ζ, and the other shots watch one excitation swap.

    Noise moves population too, and for a small θ more than the gate does. So each depth also runs
    at ω = ζ + π/d, where small swaps cancel and that background is left.
    """

    max_depth: int = 10
    shots: int = 400_000
    # The depths and the background circuits suit a small θ only.
    gate = "cz"

    def __call__(self, counts):
        if not counts:
            ramsey = [s for depth in depth_ladder(self.max_depth) for s in ramsey_settings(depth)]
            return share_out(readout_settings() + ramsey, _RAMSEY_SHARE * self.shots)
        if counts[-1].round:
            return []
        zeta, left = estimate(counts, self.gate).angles.zeta, self.shots - total_shots(counts)
        # The deepest circuits tell the most. The others only keep a large θ from aliasing.
        depths = [self.max_depth >> k for k in range(self.max_depth.bit_length() - 1)]
        shares = np.array(depths) ** 3 / np.sum(np.array(depths) ** 3)
        return [
            request
            for depth, share in zip(depths, shares, strict=True)
            for request in share_out(_swap_settings(depth, zeta), max(share * left - 4, 4))
        ]


def _swap_settings(depth, zeta):
    return [
        product_state("peak", prep)._replace(depth=depth, omega=omega)
        for omega in (zeta, zeta + pi / depth)
        for prep in _STAYED_SWAPPED
    ]


def fit_populations(counts):
    """The θ that best fits the counts of a `PeriodicDesign`, with a free contrast at each depth."""
    swaps = [count for count in counts if count.setting.kind == "peak"]
    depths = np.array(sorted({count.setting.depth for count in swaps}))
    zeta = min(count.setting.omega for count in swaps)
    # Pooling both starts makes relaxation and readout errors act alike in the two directions.
    tallies = np.full((len(depths), 2, 2), 0.5)
    for count in swaps:
        place = np.searchsorted(depths, count.setting.depth), int(count.setting.omega > zeta)
        tallies[place] += np.take(count.outcomes, _STAYED_SWAPPED[count.setting.prep])
    stayed, swapped = np.moveaxis(tallies, -1, 0)
    seen = (stayed - swapped) / (stayed + swapped)
    weights = (stayed + swapped) / (1 - seen**2)

    def best_of(thetas):
        detunings = np.outer(pi / depths, [0, 1])
        ideal = 1 - 2 * swap_chance(depths[:, None], detunings, thetas[:, None, None])
        contrast = np.sum(weights * ideal * seen, -1) / np.sum(weights * ideal**2, -1)
        misses = weights * (contrast.clip(0, 1)[..., None] * ideal - seen) ** 2
        return thetas[np.argmin(misses.sum(axis=(1, 2)))]

    coarse, step = np.linspace(0, pi / 2, 500 * depths[-1], retstep=True)
    return float(best_of(np.abs(best_of(coarse) + step * np.linspace(-1, 1, 201))))


def swap_chance(depth, detuning, theta):
    """The chance that the excitation changes qubits, without noise, at ω = ζ + `detuning`."""
    return (np.sin(theta) * theory.polynomials(depth, detuning, theta)[1]) ** 2


def variance_bound(depths, shots, theta, detuning=0.0, background=0.0):
    """The Cramér-Rao bound on θ, with `shots` at each depth and all else known.

    `background` is the chance that noise shows a swap which did not happen, or hides one.
    """

    def chances(at):
        return background + (1 - 2 * background) * swap_chance(np.array(depths), detuning, at)

    step = 1e-7
    slopes = (chances(theta + step) - chances(theta - step)) / (2 * step)
    return float(1 / np.sum(shots * slopes**2 / (chances(theta) * (1 - chances(theta)))))
