"""Colouring pairs into layers that can run together."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations

import networkx as nx

from qspe_core.pairs import Pair, lattice_neighbours


def colour_layers(
    pairs: Iterable[Pair],
    distance: int = 1,
    couplers: Iterable[Pair] = (),
    occupied: Mapping[Pair, Collection[str]] | None = None,
) -> list[list[Pair]]:
    """Split pairs into few layers in which no qubit appears twice.

    A square grid needs at most four layers, and a line two, whatever their size. The qubits of two
    pairs in a layer are at least `distance` steps apart, over couplers and on their lattice.
    No two have the same among the further qubits and the channels that are `occupied` by them.
    """
    ordered = sorted(set(pairs))
    further = {pair: (occupied or {}).get(pair, ()) for pair in ordered}
    colourings = [_greedy_colours(further, distance, couplers)]
    lattice = [_lattice_colour(pair) for pair in ordered]
    uses = [
        (x, name) for x, p in zip(lattice, ordered, strict=True) for name in {*p.names, *further[p]}
    ]
    if distance == 1 and None not in lattice and len(set(uses)) == len(uses):
        colourings.insert(0, [colour for colour in lattice if colour is not None])
    colours = min(colourings, key=lambda colours: len(set(colours)))
    return [
        [pair for pair, colour in zip(ordered, colours, strict=True) if colour == layer]
        for layer in sorted(set(colours))
    ]


def _lattice_colour(pair: Pair) -> int | None:
    """The direction and parity of a bond between neighbours; None for any other pair."""
    start, end = pair.coordinates
    steps = [abs(to - at) for at, to in zip(start, end, strict=True)]
    if sum(steps) != 1:
        return None
    return 2 * steps.index(1) + sum(start) % 2


def _greedy_colours(
    pairs: Mapping[Pair, Collection[str]], distance: int, couplers: Iterable[Pair]
) -> list[int]:
    users = defaultdict(list)
    for index, pair in enumerate(pairs):
        users[pair.a].append(index)
        users[pair.b].append(index)
    chip = nx.Graph((pair.a, pair.b) for pair in (*pairs, *couplers))
    conflicts = nx.empty_graph(len(pairs))
    needs = [{*pair.names, *further} for pair, further in pairs.items()]
    for name in sorted({name for further in pairs.values() for name in further}):
        conflicts.add_edges_from(combinations([k for k, x in enumerate(needs) if name in x], 2))
    for qubit, indices in users.items():
        near = {*nx.single_source_shortest_path_length(chip, qubit, distance - 1)}
        near.update(lattice_neighbours(qubit, distance - 1))
        others = [other for name in sorted(near) for other in users.get(name, ())]
        conflicts.add_edges_from((a, b) for a in indices for b in others if a != b)
    colours = nx.greedy_color(conflicts, strategy="smallest_last")
    return [colours[index] for index in range(len(pairs))]
