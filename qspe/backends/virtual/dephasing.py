"""Gaussian dephasing: a qubit's frequency is constant in a shot, and differs from shot to shot."""

from collections.abc import Mapping
from functools import cache, reduce
from math import ceil, factorial, pi, sqrt

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from qspe_core.gates import Array

#: How far the average of a Ramsey fringe's cosine may be from its exact value.
_TOLERANCE = 2e-4
#: A normal distribution and its Fourier transform are below that, this many widths out.
_REACH = 4.3


def cubature(t2_star_ns: Mapping[str, float], length_ns: float) -> tuple[dict[str, Array], Array]:
    """Each qubit's offset [node] in radians a nanosecond, and the nodes' weights."""
    widths = [sqrt(2) / time for time in t2_star_ns.values()]
    nodes, weights = zip(*(_rule(width * length_ns) for width in widths), strict=True)
    grids = zip(t2_star_ns, widths, np.meshgrid(*nodes, indexing="ij"), strict=True)
    offsets = {name: width * grid.ravel() for name, width, grid in grids if grid.any()}
    return offsets, reduce(np.multiply.outer, weights).ravel()


def node_count(t2_star_ns: float, length_ns: float) -> int:
    return len(_rule(sqrt(2) / t2_star_ns * length_ns)[0])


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
