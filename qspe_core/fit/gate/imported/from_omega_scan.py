"""First guesses of the gate from QSPE circuits alone, by a scan over θ and ζ."""

from collections.abc import Sequence
from math import pi

import numpy as np
from scipy.ndimage import maximum_filter

from qspe_core import theory
from qspe_core.counts import Count, pool
from qspe_core.gates import Angles, Array
from qspe_core.paper.intervals import interval_counting
from qspe_core.preparation import BELL_PHASES
from qspe_core.readout import correct_readout

#: The signal vanishes both at θ = 0 and at θ = π/2, so only a range around nominal can be searched.
_REACH = 0.6
_MAX_WORK = 3e7
_GUESSES = 3


def scan_guesses(counts: Sequence[Count], confusion: Array, nominal: Angles) -> list[Angles]:
    """The best few, each with the nominal γ and φ, which these circuits cannot see."""
    settings, outcomes = pool(c for c in counts if c.setting.prep in BELL_PHASES and c.train.depth)
    if not settings:
        raise ValueError("the counts hold neither Ramsey nor QSPE circuits")
    populations, shots = correct_readout(outcomes, confusion), outcomes.sum(axis=1)
    inside = populations[:, 1:3].sum(axis=1)
    contrast = np.where([s.is_entangled for s in settings], 2 * inside - 1, inside).clip(0.02)
    depths, omegas = np.array([(s.depth, s.omega) for s in settings]).T
    depths, turns = depths.astype(int), np.exp([1j * BELL_PHASES[s.prep] for s in settings])
    seen = (populations[:, 1] - populations[:, 2]) / 2
    low, high = max(nominal.theta - _REACH, 0), min(nominal.theta + _REACH, pi / 2)
    depth = int(depths.max())
    thetas = np.linspace(low, high, 2 + int(12 * depth * (high - low)))
    faint = np.outer([-1, 1], np.geomspace(0.01, 1, 12)) / (12 * depth)
    thetas = np.union1d(thetas, np.clip(nominal.theta + faint, low, high))
    zetas = np.linspace(-pi / 2, pi / 2, 12 * depth, endpoint=False)
    if len(thetas) * len(zetas) * len(settings) > _MAX_WORK:
        found = _from_the_grid(depths, omegas, turns, seen / contrast, shots, (low, high))
        return [nominal._replace(theta=found[0], zeta=found[1], chi=found[2])]

    gains, phases = np.zeros((2, len(thetas), len(zetas)))
    chis = np.linspace(-pi, pi, 32, endpoint=False)
    for row, theta in enumerate(thetas):
        # A circuit's signal is Re(shape·e^{-iχ}), so its χ² is a sum of two harmonics of χ.
        shape = contrast * theory.signal(depths, omegas, theta, zetas[:, None], 0.0) / turns
        first, second = shape @ (shots * seen), shape**2 @ shots
        harmonics = np.outer(2 * first, np.exp(-1j * chis)) - np.outer(
            second / 2, np.exp(-2j * chis)
        )
        gains[row] = harmonics.real.max(axis=1) - np.abs(shape) ** 2 @ shots / 2
        phases[row] = chis[harmonics.real.argmax(axis=1)]
    peaks = np.argwhere(gains == maximum_filter(gains, 5, mode=("nearest", "wrap")))
    best = sorted(map(tuple, peaks), key=lambda place: -gains[place])[:_GUESSES]
    return [nominal._replace(theta=thetas[i], zeta=zetas[j], chi=phases[i, j]) for i, j in best]


def _from_the_grid(
    depths: Array,
    omegas: Array,
    turns: Array,
    seen: Array,
    shots: Array,
    reach: tuple[float, float],
) -> tuple[float, float, float]:
    """Deep circuits make a scan too long, but on the uniform grid an FFT does its work."""
    points = 2 * depths.max() - 1
    places = omegas / pi * points
    usable = (depths == depths.max()) & (abs(places - places.round()) < 0.02)
    index = places[usable].round().astype(int) % points
    signal = np.zeros(points, dtype=complex)
    for part in (turns[usable].real, 1j * turns[usable].imag):
        weights = np.bincount(index, abs(part), points)
        if weights.min() < 0.5:
            raise ValueError("circuits this deep need the uniform grid of ω, or Ramsey circuits")
        np.add.at(signal, index, part * seen[usable] / weights[index])
    found = interval_counting(signal, shots.mean(), tolerance=0.05, theta_range=reach)
    return found.theta, found.zeta, found.chi
