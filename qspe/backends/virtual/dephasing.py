"""What is constant in a shot and differs from shot to shot: frequencies, and drives' phases."""

from collections.abc import Sequence
from functools import cache, reduce
from math import ceil, factorial, pi, sqrt

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core.gates import Array

#: How far the average of a Ramsey fringe's cosine may be from its exact value.
_TOLERANCE = 2e-4
#: A normal distribution and its Fourier transform are below that, this many widths out.
_REACH = 4.3
#: The harmonics of a drive's phase that are averaged. The k-th takes at least k swaps.
_HARMONICS = 4

#: Nodes, and their weights in a mean.
Rule = tuple[Array, Array]


def frequency_rule(t2_star_ns: float, length_ns: float) -> Rule:
    """A qubit's offsets, in radians a nanosecond."""
    nodes, weights = _rule(sqrt(2) / t2_star_ns * length_ns)
    return sqrt(2) / t2_star_ns * nodes, weights


def phase_rule(scatter: float | None) -> Rule:
    """A drive's phases: normal with this standard deviation, or else uniform."""
    if scatter:
        nodes, weights = _rule(scatter * _HARMONICS)
        return scatter * nodes, weights
    count = _HARMONICS + 1
    return 2 * pi * np.arange(count) / count, np.full(count, 1 / count)


def cubature(rules: Sequence[Rule]) -> tuple[list[Array], Array]:
    """Each variable's value at every node of their joint grid, and the nodes' weights."""
    nodes, weights = zip(*rules, strict=True)
    grids = np.meshgrid(*nodes, indexing="ij")
    return [grid.ravel() for grid in grids], reduce(np.multiply.outer, weights).ravel()


def _rule(spread: float) -> tuple[Array, Array]:
    """Nodes x and weights that average cos(kx) over a standard normal, for k up to `spread`."""
    spacing = 2 * pi / (spread + _REACH)
    count = ceil(2 * _REACH / spacing)
    for order in range(1, min(count, 12)):
        if spread ** (2 * order) * factorial(order) / factorial(2 * order) < _TOLERANCE:
            return _gauss_hermite(order)
    # Gauss's order grows as the square of the spread, and an even grid's only in proportion.
    nodes = spacing * (np.arange(count) - (count - 1) / 2)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


@cache
def _gauss_hermite(order: int) -> tuple[Array, Array]:
    nodes, weights = hermegauss(order)
    return nodes, weights / weights.sum()
