"""The part of a chip that a phase model covers: some gates, and the qubits around them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from qspe_core.pairs import Pair, lattice_neighbours, qubit_order


@dataclass(frozen=True)
class Region:
    """`gates` has each pair's gate. The `wanted` qubits have all their neighbours in the region.

    A gate may give any phase to a neighbour that it has `parked`.
    """

    gates: dict[Pair, str]
    wanted: tuple[str, ...]
    couplers: tuple[Pair, ...]
    parked: Sequence[tuple[Pair, str]] = ()

    @classmethod
    def around(
        cls,
        gates: dict[Pair, str],
        couplers: Iterable[Pair] = (),
        idle: Collection[str] = (),
        on_lattice: bool = False,
    ) -> "Region":
        """`idle` qubits are wanted too. `on_lattice`, those next to each other may be coupled.

        >>> line = [Pair(f"q{k}", f"q{k + 1}") for k in range(4)]
        >>> Region.around({line[0]: "cz"}, line).neighbours
        {'q0': ['q1'], 'q1': ['q0', 'q2'], 'q2': ['q1']}
        """
        wanted, links = {*idle, *(q for pair in gates for q in pair.names)}, {*couplers, *gates}
        if on_lattice:
            known = wanted.union(*(pair.names for pair in links))
            beside = ((q, r) for q in known for r in lattice_neighbours(q, 1) if r in known)
            links |= {Pair.of(q, r) for q, r in beside if q != r}
        qubits = wanted.union(*(pair.names for pair in links if wanted.intersection(pair.names)))
        inside = sorted(pair for pair in links if qubits.issuperset(pair.names))
        return cls(gates, tuple(sorted(wanted, key=qubit_order)), tuple(inside))

    @cached_property
    def neighbours(self) -> dict[str, list[str]]:
        """Of each qubit of the region."""
        found: dict[str, list[str]] = {name: [] for name in self.wanted}
        for pair in self.couplers:
            found.setdefault(pair.a, []).append(pair.b)
            found.setdefault(pair.b, []).append(pair.a)
        return found

    @cached_property
    def felt_by(self) -> dict[str, list[Pair]]:
        """The gates on each qubit, and on its neighbours."""
        found: dict[str, list[Pair]] = {name: [] for name in self.neighbours}
        for pair in self.gates:
            for name in (*pair.names, *self.beside(pair)):
                found[name].append(pair)
        return found

    def beside(self, pair: Pair) -> list[str]:
        near = {other for name in pair.names for other in self.neighbours[name]}
        return sorted(near.difference(pair.names), key=qubit_order)
