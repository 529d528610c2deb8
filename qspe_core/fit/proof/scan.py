"""The swap's peak in a scan over every ω: how large a θ it can stand for."""

from collections.abc import Sequence
from functools import cache
from math import pi
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from qspe_core.counts import Count
from qspe_core.fit.proof.curves import Curve, posterior
from qspe_core.gates import Array

THETAS = np.concatenate([np.arange(0, 0.1, 0.001), np.arange(0.1, 0.4, 0.003)])
#: What a whole train may lose by dephasing; the last is taken as usual.
_DEPHASINGS = np.array([0.05, 0.9, 0.35])
_FINENESS, _CONTRAST_DOUBT = 4, 0.1
_LOST_STDS, _SPLITTING = 4, 3


class Scan(NamedTuple):
    """`chances` are those of the `THETAS`. The peak's `place` is on the fine grid of ω."""

    curve: Curve
    chances: Array
    depth: int
    place: int
    background: float
    contrast: float

    def expected(self, theta: float) -> tuple[Array, Array]:
        """The ωs, and the chance of 01 with this θ."""
        peak = np.roll(_peaks(np.array([theta]), self.depth)[0, -1], self.place)
        return np.arange(len(peak)) * pi / len(peak), self.background + self.contrast * peak


def read_scans(counts: Sequence[Count]) -> list[Scan]:
    depths = dict.fromkeys(count.train.depth for count in counts)
    return [_read([count for count in counts if count.train.depth == depth]) for depth in depths]


def chances_of(scans: Sequence[Scan]) -> Array:
    """Of the `THETAS`, given them all."""
    chances = np.prod([scan.chances + 1e-100 for scan in scans], axis=0)
    return chances / chances.sum()


def _read(counts: Sequence[Count]) -> Scan:
    depth = counts[0].train.depth
    tallies = np.zeros((points := 2 * depth - 1, 4))
    for count in counts:
        tallies[round(count.train.omega * points / pi) % points] += count.outcomes
    shots = tallies.sum(axis=1).clip(1)
    _, swapped, stayed, _ = tallies.T / shots
    middle = np.median(swapped)
    if (contrast := float(np.median(stayed + swapped) - 2 * np.quantile(swapped, 0.3))) < 0.1:
        raise ValueError("|10⟩ does not last through the scan")
    level = np.maximum((swapped + np.roll(swapped, 1) + np.roll(swapped, -1) + middle) / 4, middle)
    noise = (level * (1 - level) + 1 / shots) / shots
    weights = 1 / (noise + _driven(1 - swapped - stayed, shots) ** 2)

    def summed(spectra: Array, values: Array) -> Array:
        """Over the points, for every peak [θ, dephasing] at every place."""
        spread = np.kron(weights * values, np.eye(_FINENESS)[0])
        return np.fft.irfft(spectra * np.fft.rfft(spread), len(spread))

    # The background is free, and the peak's height is near the contrast.
    (peaks, squares), total = _spectra(depth), weights.sum()
    seen, prior = swapped - weights @ swapped / total, (_CONTRAST_DOUBT * contrast) ** -2
    means = summed(peaks, np.ones(points)) / total
    pull = summed(peaks, seen) + prior * contrast
    weight = summed(squares, np.ones(points)) - total * means**2 + prior
    chi2 = weights @ seen**2 + prior * contrast**2 - pull**2 / weight
    best = np.unravel_index(chi2.argmin(), chi2.shape)
    chances = posterior(chi2, points - 3).sum(axis=(1, 2))
    background = weights @ swapped / total - means[best] * pull[best] / weight[best]
    curve = Curve(np.arange(points) * pi / points, swapped, noise**0.5)
    return Scan(curve, chances, depth, int(best[2]), float(background), contrast)


def _driven(lost: Array, shots: Array) -> Array:
    """How far each point may be off, where the errors of the π pulses add up.

    They have a peak in ω too. It takes |10⟩ to 00 or 11, and splits a swap's peak that it meets.
    """
    usual = np.median(lost)
    excess = (lost - usual - _LOST_STDS * np.sqrt((usual + 1 / shots) / shots)).clip(0)
    return _SPLITTING * maximum_filter1d(excess, len(lost) // 3, mode="wrap")


@cache
def _spectra(depth: int) -> tuple[Array, Array]:
    peaks = _peaks(THETAS, depth)
    return np.fft.rfft(peaks), np.fft.rfft(peaks**2)


def _peaks(thetas: Array, depth: int) -> Array:
    """The share that has swapped [θ, dephasing, distance from the peak], by its Bloch vector."""
    size = _FINENESS * (2 * depth - 1)
    turn = np.exp(2j * pi * np.arange(size) / size - _DEPHASINGS[:, None] / depth)
    cos, sin = np.cos(2 * thetas)[:, None, None], np.sin(2 * thetas)[:, None, None]
    up, across = np.ones((len(thetas), *turn.shape)), 0 * turn
    for _ in range(depth):
        up, across = (
            cos * up - sin * across.real,
            turn * (cos * across.real + sin * up + 1j * across.imag),
        )
    return (1 - up) / 2
