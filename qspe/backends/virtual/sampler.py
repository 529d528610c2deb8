"""A fast `cirq.Sampler` for a virtual chip."""

from collections.abc import Iterator, Sequence
from itertools import chain

import cirq
import numpy as np
from networkx.utils import UnionFind

from qspe.backends.virtual import density
from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.evolution import Evolution, Step
from qspe.backends.virtual.misfit import population_flips
from qspe.backends.virtual.operations import Moment, before_readout, name_of
from qspe_core.gates import Array

#: A density matrix of this many qubits takes 16 MB for each point of a sweep.
MAX_INTERACTING_QUBITS = 10


class VirtualSampler(cirq.Sampler):
    """Runs circuits of native gates and terminal measurements, with the chip's noise.

    Groups of qubits that never interact are simulated apart, so a layer of disjoint pairs costs
    only the sum of its pairs.
    """

    def __init__(self, chip: Chip, seed: int | Sequence[int] | None = None) -> None:
        self._chip = chip
        self._random = np.random.default_rng(seed)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        points = list(cirq.to_resolvers(params))
        columns: dict[str, Array] = {}
        for names, probabilities in self._probabilities(program, points):
            columns |= zip(names, self._sample(probabilities, repetitions), strict=True)
        measured = {
            gate.key: np.stack([columns[name_of(qubit)] for qubit in op.qubits], axis=-1)
            ^ np.array(gate.full_invert_mask())
            for op in program.all_operations()
            if isinstance(gate := op.gate, cirq.MeasurementGate)
        }
        return [
            cirq.ResultDict(
                params=point,
                measurements={key: bits[index].view(np.int8) for key, bits in measured.items()},
            )
            for index, point in enumerate(points)
        ]

    def probabilities(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable
    ) -> list[tuple[list[str], Array]]:
        """Each independent group of qubits, with its exact chances [point, outcome] as read."""
        return self._probabilities(program, list(cirq.to_resolvers(params)))

    def _probabilities(
        self, program: cirq.AbstractCircuit, points: list[cirq.ParamResolver]
    ) -> list[tuple[list[str], Array]]:
        qubits = {name_of(qubit) for qubit in program.all_qubits()}
        if unknown := qubits - self._chip.qubits.keys():
            raise ValueError(f"the chip has no qubit {min(unknown)}")
        moments = before_readout(program, points)
        steps = Evolution(self._chip, sorted(qubits), len(points), self._random).steps(moments)
        linked = UnionFind(qubits)
        for names in {step.qubits for moment in steps for step in moment}:
            linked.union(*names)
        groups = sorted(map(sorted, linked.to_sets()))
        if max(map(len, groups), default=0) > MAX_INTERACTING_QUBITS:
            raise ValueError(f"at most {MAX_INTERACTING_QUBITS} virtual qubits can interact")
        if self._chip.population_error and steps:
            steps[0] += self._population_errors(moments, groups, len(points))
        states = [density.ground_state(len(points), len(group)) for group in groups]
        homes = {name: home for home, group in enumerate(groups) for name in group}
        for channel, names, lead in chain.from_iterable(steps):
            home = homes[names[0]]
            places = [groups[home].index(name) for name in names]
            states[home] = density.apply(channel, states[home], places, lead)
        return [(group, self._read(states[home], group)) for home, group in enumerate(groups)]

    def _population_errors(
        self, moments: Sequence[Moment], groups: list[list[str]], points: int
    ) -> Iterator[Step]:
        for group in groups:
            flips = population_flips(self._chip.population_error, moments, group, points)
            for place, name in enumerate(group):
                yield Step(density.flipping(*flips[:, place].T), (name,))

    def _read(self, state: Array, names: list[str]) -> Array:
        chances = density.populations(state)
        for place, name in enumerate(names):
            up, down = self._chip.qubits[name].misread
            chances = density.apply(np.array([[1 - up, down], [up, 1 - down]]), chances, [place])
        return chances.reshape(len(state), -1)

    def _sample(self, probabilities: Array, repetitions: int) -> list[Array]:
        """Each qubit's bits, [point, repetition]."""
        draws = self._random.random((len(probabilities), repetitions), dtype=np.float32)
        edges = np.cumsum(probabilities, axis=1, dtype=float).astype(np.float32)[:, :-1]
        width = probabilities.shape[1].bit_length() - 1
        outcomes = np.zeros(draws.shape, dtype=np.min_scalar_type(2**width - 1))
        for edge in edges.T:
            outcomes += draws >= edge[:, None]
        return [outcomes & (1 << bit) != 0 for bit in reversed(range(width))]
