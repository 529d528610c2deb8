"""A fast `cirq.Sampler` for a virtual chip."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

import cirq
import numpy as np

from qspe.backends.virtual import channels, density, readout
from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.density import Channel, Step
from qspe.backends.virtual.evolution import Evolution
from qspe.backends.virtual.layout import Layout
from qspe.backends.virtual.misfit import population_flips
from qspe.backends.virtual.operations import Moment, before_readout, name_of
from qspe_core.gates import Array
from qspe_core.pairs import Pair

_Measurements = list[tuple[cirq.MeasurementGate, list[str]]]


class VirtualSampler(cirq.Sampler):
    """Runs circuits of native gates and terminal measurements, with the chip's noise.

    Groups of qubits that never interact are simulated apart, so a layer of disjoint pairs costs
    only the sum of its pairs. `shots` counts each pair's shots towards its jump, and samplers of
    one chip may share it.
    """

    def __init__(
        self,
        chip: Chip,
        seed: int | Sequence[int] | None = None,
        shots: Counter[Pair] | None = None,
    ) -> None:
        self.chip = chip
        self._random = np.random.default_rng(seed)
        self._shots = Counter[Pair]() if shots is None else shots

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        program = _unrolled(program)
        points, levels = list(cirq.to_resolvers(params)), self.chip.readout_levels
        measurements = _measurements(program)
        columns: dict[str, Array] = {}
        for names, chances in self._probabilities(program, measurements, points, repetitions):
            read = readout.sample(chances, len(names), levels, repetitions, self._random)
            columns |= zip(names, read, strict=True)
        measured = {}
        for gate, names in measurements:
            shots = np.stack([columns[name] for name in names], axis=-1)
            if any(mask := gate.full_invert_mask()):
                shots ^= (shots < 2) & np.array(mask, bool)  # As in Cirq, a 2 is not inverted.
            measured[gate.key] = shots
        return [
            cirq.ResultDict(
                params=point, measurements={key: shots[index] for key, shots in measured.items()}
            )
            for index, point in enumerate(points)
        ]

    def probabilities(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable
    ) -> list[tuple[list[str], Array]]:
        """Each independent group of qubits, with its exact chances [point, outcome] as read.

        An outcome's digits, in base `readout_levels`, are its qubits' levels. No shots are counted.
        """
        points, program = list(cirq.to_resolvers(params)), _unrolled(program)
        return self._probabilities(program, _measurements(program), points, 0)

    def _probabilities(
        self,
        program: cirq.AbstractCircuit,
        measurements: _Measurements,
        points: list[cirq.ParamResolver],
        repetitions: int,
    ) -> list[tuple[list[str], Array]]:
        chip, qubits = self.chip, {name_of(qubit) for qubit in program.all_qubits()}
        if unknown := qubits - chip.qubits.keys():
            raise ValueError(f"the chip has no qubit {min(unknown)}")
        moments = before_readout(program, points)
        layout = Layout(chip, sorted(qubits), moments, [names for _, names in measurements])
        jumped = self._count_shots(layout.pairs, len(points), repetitions)
        steps = Evolution(chip, layout, moments, len(points), self._random, jumped).steps()
        if chip.population_error and steps:
            steps[0] += self._population_errors(moments, layout, len(points))
        by_group: list[list[Step]] = [[] for _ in layout.groups]
        homes = {name: own for own, g in zip(by_group, layout.groups, strict=True) for name in g}
        for step in chain(self._thermal_populations(layout), *steps):
            homes[step.qubits[0]].append(step)
        chances = []
        for group, own, weights in zip(layout.groups, by_group, layout.weights, strict=True):
            levels = {name: layout.levels[name] for name in group}
            populations = density.populations(own, levels, len(points), weights)
            chances.append((group, readout.as_read(populations, chip, group)))
        return chances

    def _count_shots(self, pairs: set[Pair], points: int, repetitions: int) -> dict[Pair, Array]:
        """For each pair whose jump has come: whether it has, at each point or at all."""
        jumped = {}
        for pair in pairs:
            if (coupler := self.chip.couplers[pair]).jump:
                late = (
                    self._shots[pair] + repetitions * np.arange(points) >= coupler.jump_after_shots
                )
                self._shots[pair] += repetitions * points
                if late.any():
                    jumped[pair] = late[:1] if late.all() else late
        return jumped

    def _thermal_populations(self, layout: Layout) -> Iterator[Channel]:
        for name, levels in layout.levels.items():
            if hot := self.chip.qubits[name].thermal_population:
                yield Channel(channels.flipping(np.array([hot]), np.zeros(1), levels), (name,))

    def _population_errors(
        self, moments: Sequence[Moment], layout: Layout, points: int
    ) -> Iterator[Channel]:
        for group in layout.groups:
            flips = population_flips(self.chip.population_error, moments, group, points)
            for place, name in enumerate(group):
                up, down = flips[:, place].T
                yield Channel(channels.flipping(up, down, layout.levels[name]), (name,))


def _unrolled(program: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    has_loops = any(op.gate is None for op in program.all_operations())
    return cirq.unroll_circuit_op(program, deep=True, tags_to_check=None) if has_loops else program


def _measurements(program: cirq.AbstractCircuit) -> _Measurements:
    return [
        (gate, [name_of(qubit) for qubit in op.qubits])
        for op in program.all_operations()
        if isinstance(gate := op.gate, cirq.MeasurementGate)
    ]
