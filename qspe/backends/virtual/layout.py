"""Which qubits of a circuit share a density matrix, and how large each one is."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from math import prod

from networkx.utils import UnionFind

from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.dephasing import Rule, cubature, frequency_rule, phase_rule
from qspe.backends.virtual.operations import Action, Moment
from qspe_core.gates import Array
from qspe_core.in_cirq import native_gate
from qspe_core.pairs import Pair

#: A density matrix of this many qubits takes 16 MB for each point of a sweep.
MAX_INTERACTING_QUBITS = 10
#: ZZ alone joins the qubits of a circuit, or of a measurement, up to these sizes. Beyond them it
#: would join a layer's disjoint pairs into one huge density matrix, so it is a mean field.
_SMALL_CIRCUIT, _SMALL_MEASUREMENT = 3, 4

pair_of = cache(Pair.of)


class Layout:
    def __init__(
        self,
        chip: Chip,
        qubits: Sequence[str],
        moments: Sequence[Moment],
        measurements: Iterable[Sequence[str]],
    ) -> None:
        self._chip = chip
        distinct = {id(moment): moment for moment in moments}
        durations = {key: chip.duration(moment) for key, moment in distinct.items()}
        length_ns = sum(durations[id(moment)] for moment in moments)
        gated = {self._coupled(op) for m in distinct.values() for op in m if op.kind == "gate"}
        small = [names for names in measurements if len(names) <= _SMALL_MEASUREMENT]
        #: The couplers that the circuit is about: it runs their gate, or reads both ends together.
        self.pairs = gated.union(self._couplers_within(small))

        alone = self._couplers_within(names for names in small if len(names) == 2)
        self._read_with = {name: pair for pair in alone for name in (pair.a, pair.b)}

        leaking = {chip.leaking_qubit(pair) for pair in gated if chip.couplers[pair].leakage}
        self.levels = {name: 3 if name in leaking else 2 for name in qubits}

        near = self._couplers_within([qubits]) if len(qubits) <= _SMALL_CIRCUIT else self.pairs
        links = gated.union(pair for pair in near if chip.couplers[pair].zz_hz)
        for moment in distinct.values():
            links.update(self.idle_pairs(moment))
        linked = UnionFind(qubits)
        for pair in links:
            linked.union(pair.a, pair.b)
        self.groups: list[list[str]] = sorted(map(sorted, linked.to_sets()))

        #: What differs from shot to shot, as [node]: the qubits' Gaussian frequency offsets, and
        #: their drives' phases against that of the group's first. By group, the nodes' weights.
        self.offsets: dict[str, Array] = {}
        self.drive_phases: dict[str, Array] = {}
        self.weights = []
        for group in self.groups:
            slipping = group[1:] if chip.stack.new_phase == "shot" else []
            rules = [frequency_rule(chip.qubits[name].t2_star_ns, length_ns) for name in group]
            rules += [phase_rule(chip.stack.phase_scatter) for _ in slipping]
            self._check_size(group, rules, length_ns)
            values, weights = cubature(rules)
            self.offsets |= {name: x for name, x in zip(group, values, strict=False) if x.any()}
            self.drive_phases |= zip(slipping, values[len(group) :], strict=True)
            self.weights.append(weights)
        self.zz_pairs = [p for p in self._couplers_within(self.groups) if chip.couplers[p].zz_hz]

    def idle_pairs(self, moment: Moment) -> Iterator[Pair]:
        """The idle couplings whose qubits both wait, but for those between a layer's couplers."""
        waiting = {name for op in moment if op.kind == "wait" for name in op.qubits}
        for pair in self._chip.idle_couplings if waiting else ():
            ends = {self._read_with.get(name) for name in (pair.a, pair.b)}
            if {pair.a, pair.b} <= waiting and len(ends - {None}) < 2:
                yield pair

    def _coupled(self, op: Action) -> Pair:
        gate = self._chip.gate_of(pair_of(*op.qubits)) if len(op.qubits) == 2 else self._chip.gate
        if op.source.gate != native_gate(gate):
            raise ValueError(f"the chip cannot run {op.source}: its gate is {gate}")
        if (pair := pair_of(*op.qubits)) not in self._chip.couplers:
            raise ValueError(f"the chip has no coupler on {pair}")
        return pair

    def _couplers_within(self, sets: Iterable[Sequence[str]]) -> list[Pair]:
        pairs = (pair_of(*ends) for names in sets for ends in combinations(names, 2))
        return [pair for pair in pairs if pair in self._chip.couplers]

    def _check_size(self, group: list[str], rules: Sequence[Rule], length_ns: float) -> None:
        if len(group) > MAX_INTERACTING_QUBITS:
            raise ValueError(f"at most {MAX_INTERACTING_QUBITS} virtual qubits can interact")
        nodes = (len(weights) for _, weights in rules)
        if prod(self.levels[name] ** 2 for name in group) * prod(nodes) > 4**MAX_INTERACTING_QUBITS:
            raise ValueError(
                f"{len(group)} interacting qubits for {length_ns:g} ns are too much to simulate "
                "with this simulation.leakage, simulation.t2_star_ns and simulation.new_phase"
            )
