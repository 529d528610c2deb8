"""Guesses of the gate from circuits that someone else chose, whatever they are.

Many guesses descend at once on the noiseless model. Depths are added in turn, and at each the
guesses are joined by their aliases, so all that the circuits cannot tell apart survive to the end.
"""

from collections.abc import Sequence
from itertools import product
from math import gcd, pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.gates import Angles, Array
from qspe_core.model.gate import Gate
from qspe_core.model.ideal import Ideal
from qspe_core.trains import Train

# A guess is a row of the five angles and the frames' step.
_THETA, _ZETA, _CHI, _GAMMA, _PHI, _STEP = range(6)
_KEPT, _TRIED, _MOST_ALIASES, _MOST_CIRCUITS = 32, 400, 12, 200
_THETAS = (0.01, 0.025, 0.06, 0.15, 0.4)


class Guesses(NamedTuple):
    """The best guess, others that fit almost as well, and the angles that are left open."""

    best: Angles
    rivals: list[Angles]
    unsettled: frozenset[str]


class _Descent:
    def __init__(self, settings: Sequence[Train], outcomes: Array, free: list[int]) -> None:
        self._ideal, self._free = Ideal(settings, Angles()), free
        self._seen = outcomes / outcomes.sum(axis=1, keepdims=True)

    def misses(self, guesses: Array) -> Array:
        theta, zeta, chi, gamma, phi, step = np.moveaxis(guesses, -1, 0)
        gate = Gate(np.cos(theta) / np.exp(1j * zeta), np.sin(theta) * np.exp(1j * chi), gamma, phi)
        return (self._seen - self._ideal.chances(gate, step)).reshape(*theta.shape, -1)

    def costs(self, guesses: Array) -> Array:
        chunks = np.array_split(guesses, 1 + len(guesses) * len(self._seen) // 100_000)
        return np.concatenate([np.sum(self.misses(chunk) ** 2, axis=1) for chunk in chunks])

    def __call__(self, guesses: Array, kept: int, steps: int = 4) -> Array:
        """The best few after Gauss-Newton steps, best first."""
        guesses, nudges = self.best(guesses, kept), 1e-6 * np.eye(6)[self._free]
        for _ in range(steps):
            misses = self.misses(guesses)
            slopes = (misses[:, None] - self.misses(guesses[:, None] + nudges)) / 1e-6
            curvature = slopes @ slopes.mT + 0.01 * np.eye(len(nudges))
            moves = np.linalg.solve(curvature, slopes @ misses[..., None])[..., 0]
            reach = 1 / self._ideal.depths.max()
            guesses[:, self._free] += moves / np.maximum(abs(moves).max(1)[:, None] / reach, 1)
        return self.best(guesses, kept)

    def best(self, guesses: Array, kept: int) -> Array:
        """Of guesses that are nearly the same gate, one stands for all."""
        # Ties are broken by chance, so that those kept differ in every way that the tied ones do.
        guesses = np.random.default_rng(0).permutation(guesses)
        guesses = guesses[np.argsort(self.costs(guesses).round(6), kind="stable")[: 10 * kept]]
        names = np.round(_signature(guesses) * 2 * self._ideal.depths.max())
        return guesses[np.sort(np.unique(names, axis=0, return_index=True)[1])[:kept]]


def guesses_from(counts: Sequence[Count], nominal: Angles) -> Guesses:
    """A gate whose nominal θ is 0 is taken not to swap."""
    settings, outcomes = _trains(counts)
    depths = np.array([setting.depth for setting in settings])
    free = list(range(_STEP)) if nominal.theta else [_ZETA, _GAMMA, _PHI]
    guesses = np.tile([*nominal, 0.0], (_TRIED, 1))
    guesses[1:, free] += np.random.default_rng(0).uniform(-pi, pi, (_TRIED - 1, len(free)))
    guesses[:, _THETA] = nominal.theta + (guesses[:, _THETA] - nominal.theta) / 8
    period, kept = 0, _TRIED // (2 if nominal.theta else 6)
    for rung in _rungs(depths):
        shallow = np.flatnonzero(depths <= rung)
        descend = _Descent([settings[index] for index in shallow], outcomes[shallow], free)
        if period:
            guesses = _shifted(guesses, [0, -2 * pi / rung, 2 * pi / rung])
        if period > (common := gcd(*depths[shallow])):
            turns = np.arange(period // common)[:_MOST_ALIASES]
            guesses = _shifted(descend.best(guesses, _KEPT), 2 * pi * turns / period)
        guesses, period, kept = descend(guesses, kept), common, _KEPT
    guesses = descend(_shifted(guesses, [0, 2 * pi / period]), 2 * _KEPT, steps=10)
    misses = descend.misses(guesses)
    alike = abs(misses - misses[0]).max(axis=1) < 0.01
    costs = np.sum(misses**2, axis=1)
    close = ~alike & (costs < costs[0] * (1 + 60 / misses.shape[1]))
    rivals = [Angles(*guess[:_STEP]) for guess in guesses[close][:3]]
    return Guesses(Angles(*guesses[0, :_STEP]), rivals, _unsettled(guesses[alike], depths.max()))


def swap_guess(counts: Sequence[Count], phases: Angles, shared: bool) -> tuple[Angles, float]:
    """The gate and step that fit best if a gate with about these phases does swap."""
    settings, outcomes = _trains(counts)
    depth = min(max(setting.depth for setting in settings), 50)
    steps = [0.0] if shared else np.linspace(-pi, pi, 4 * depth, endpoint=False)
    grid = product(_THETAS, [phases.zeta], np.arange(4) * pi / 2, *zip(phases[_GAMMA:]), steps)
    descend = _Descent(settings, outcomes, list(range(_STEP + (not shared))))
    *angles, step = descend(np.array(list(grid)), 8, steps=8)[0]
    return Angles(*angles), step


def _trains(counts: Sequence[Count]) -> tuple[list[Train], Array]:
    """The circuits that have a gate; of very many, an even sample at each depth."""
    settings, outcomes = pool(count for count in counts if count.train.depth)
    if not settings:
        raise ValueError("no circuit holds a gate")
    order = np.random.default_rng(0).permutation(len(settings))
    places = sorted(order[:_MOST_CIRCUITS])
    return [settings[place] for place in places], outcomes[places]


def _rungs(depths: Array) -> list[int]:
    """Depths that at most double, unless the circuits have a wider gap."""
    rungs: list[int] = []
    left = np.unique(depths).tolist()
    while left:
        rungs.append(max(d for d in left if d <= max(left[0], 2 * max(rungs, default=0))))
        left = [depth for depth in left if depth > rungs[-1]]
    return rungs


def _shifted(guesses: Array, turns: Sequence[float] | Array) -> Array:
    """Each guess, with each of these turns added to the phases of |01⟩, |10⟩ and |11⟩."""
    b, a, both = np.array(list(product(turns, repeat=3))).T
    shifts = np.zeros((len(a), 6))
    shifts[:, _ZETA], shifts[:, _GAMMA], shifts[:, _PHI] = (b - a) / 2, (a + b) / 2, both - a - b
    return (guesses[:, None] + shifts).reshape(-1, 6)


def _signature(guesses: Array) -> Array:
    """Numbers that are the same for all names of one unitary."""
    theta, zeta, chi, gamma, phi, step = guesses.T
    entries = [
        np.cos(theta) * np.exp(-1j * (gamma + zeta)),
        np.sin(theta) * np.exp(-1j * (gamma - chi)),
        np.exp(2j * gamma),
        np.exp(1j * phi),
        np.exp(1j * step),
    ]
    return np.column_stack([*np.real(entries), *np.imag(entries)])


def _unsettled(guesses: Array, depth: int) -> frozenset[str]:
    """The angles in which these guesses differ."""
    angles = np.array([Angles(*guess[:_STEP]).canonical(0.0) for guess in guesses])
    moves = angles - angles[0]
    # ζ, χ and γ may all turn by π, and leave the gate as it is.
    flips = pi * np.round(moves[:, [_GAMMA]] / pi) * np.isin(range(5), [_ZETA, _CHI, _GAMMA])
    apart = abs(np.angle(np.exp(1j * (moves - flips)))).max(axis=0) > 0.2 / depth
    return frozenset(np.compress(apart, Angles._fields).tolist())
