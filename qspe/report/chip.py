"""Where each qubit goes on the map. Neighbours are about one unit apart."""

from collections.abc import Mapping, Sequence
from math import ceil, sqrt

import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist

from qspe_core.pairs import Pair

Places = dict[str, tuple[float, float]]

_SHORTEST_ROW = 8
#: Names take more room than coordinates.
_NAMED_SPACING = 1.3


def place_qubits(pairs: Sequence[Pair]) -> Places:
    """Each qubit's x and y. Grids, lines and islands of named qubits are laid out apart."""
    sites = {
        name: site for p in pairs for name, site in zip((p.a, p.b), p.coordinates, strict=True)
    }
    grid = {name: site for name, site in sites.items() if len(site) == 2}
    line = sorted((name for name in sites if len(sites[name]) == 1), key=sites.__getitem__)
    named = nx.Graph([(pair.a, pair.b) for pair in pairs if not sites[pair.a]])
    islands = [named.subgraph(part) for part in nx.connected_components(named)]
    return _pack([part for part in (_grid(grid), _snake(line), *map(_graph, islands)) if part])


def _grid(sites: Mapping[str, tuple[int, ...]]) -> Places:
    """Empty rows and columns are left out, so that a few distant pairs still fill the map."""
    rows, columns = (sorted({site[axis] for site in sites.values()}) for axis in (0, 1))
    return {name: (columns.index(site[1]), rows.index(site[0])) for name, site in sites.items()}


def _snake(names: Sequence[str]) -> Places:
    width = max(_SHORTEST_ROW, ceil(sqrt(1.5 * len(names))))
    cells = (divmod(index, width) for index in range(len(names)))
    return {
        name: (width - 1 - column if row % 2 else column, row)
        for name, (row, column) in zip(names, cells, strict=True)
    }


def _graph(graph: nx.Graph) -> Places:
    found = nx.kamada_kawai_layout(graph)
    points = np.array(list(found.values()))
    edge = np.median([np.linalg.norm(found[a] - found[b]) for a, b in graph.edges])
    points *= _NAMED_SPACING / max(pdist(points).min(), edge / 3)
    # Lay the longest direction along the page.
    points = points @ np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2].T
    return dict(zip(found, map(tuple, (points - points.min(axis=0)).tolist()), strict=True))


def _pack(parts: Sequence[Places]) -> Places:
    """Side by side, in as many rows as it takes."""
    sizes = [np.max(list(part.values()), axis=0) + _NAMED_SPACING for part in parts]
    page_width = sqrt(1.5 * sum(width * height for width, height in sizes))
    places: Places = {}
    left = top = bottom = 0.0
    for part, (width, height) in zip(parts, sizes, strict=True):
        if left and left + width > page_width:
            left, top = 0.0, bottom
        places |= {name: (left + x, top + y) for name, (x, y) in part.items()}
        left, bottom = left + width, max(bottom, top + height)
    return places
