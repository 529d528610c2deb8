"""What one circuit does to a virtual chip, in its qubits' own frames.

The noise follows Google's model: a gate, its depolarizing, and then decoherence of every qubit
for as long as the moment's longest operation.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce

import numpy as np

from qspe.backends.virtual import channels, gates, pulses
from qspe.backends.virtual.chip import RADIANS_PER_HZ_NS, Chip
from qspe.backends.virtual.density import Channel, Phase, Step
from qspe.backends.virtual.history import History
from qspe.backends.virtual.layout import Layout, pair_of
from qspe.backends.virtual.misfit import frequency_offsets
from qspe.backends.virtual.neighbours import Neighbours
from qspe.backends.virtual.operations import Action, Moment
from qspe_core.gates import WAIT, Array
from qspe_core.pairs import Pair


class Evolution:
    """Turns a circuit's moments into steps, for all the points of a sweep."""

    def __init__(
        self,
        chip: Chip,
        layout: Layout,
        moments: Sequence[Moment],
        points: int,
        random: np.random.Generator,
        jumped: Mapping[Pair, Array],
    ) -> None:
        self._chip, self._layout, self._points, self._random = chip, layout, points, random
        self._levels, self._moments, start_ns = layout.levels, moments, np.zeros(1)
        if chip.stack.aligned_to_readout:
            start_ns = start_ns - sum(chip.duration(each) * _kept(each) for each in moments)
        self._history = History(chip, layout.levels, jumped, self._slips(), start_ns)
        self._neighbours = Neighbours(chip, layout, points) if len(chip.couplers) > 1 else None
        self._scatter_hz = frequency_offsets(
            chip.frequency_scatter_hz, list(layout.levels), points, random
        )
        # What repeats is built once, so that `density` knows it again and merges it.
        self._rest, self._dephase = cache(self._resting), cache(self._dephasing)
        self._gate, self._exchange = cache(self._steady_gate), cache(self._idle_coupling)
        self._known: dict[int, tuple[float, Array, list[Step]]] = {}
        self._gates, self._gates_done = Counter[Pair](), Counter[Pair]()

    def steps(self) -> list[list[Step]]:
        """The steps of each moment, in order of time."""
        if self._chip.drift_in_circuit:
            ops = (op for moment in self._moments for op in moment if op.kind == "gate")
            self._gates.update(pair_of(*op.qubits) for op in ops)
        return [self._moment(moment) for moment in self._moments]

    def _slips(self) -> dict[str, Array]:
        """The drives' phases [point, node], against that of each group's first qubit."""
        stack = self._chip.stack
        if not (draws := {"circuit": self._points, "call": 1}.get(stack.new_phase)):
            return {name: phases[None] for name, phases in self._layout.drive_phases.items()}
        names = [name for group in self._layout.groups for name in group[1:]]
        if stack.phase_scatter:
            return {name: self._random.normal(0, stack.phase_scatter, (draws, 1)) for name in names}
        return {name: self._random.uniform(-np.pi, np.pi, (draws, 1)) for name in names}

    def _moment(self, moment: Moment) -> list[Step]:
        if id(moment) not in self._known:
            duration, kept = self._chip.duration(moment), _kept(moment)
            steady = list(self._steady(moment, duration))
            if not kept.all():
                steady = [_only_where(kept, step) for step in steady]
            self._known[id(moment)] = duration, duration * kept, steady
        duration, elapsed, steady = self._known[id(moment)]
        steps = [*self._idle_couplings(moment), *steady]
        for op in moment:
            if op.kind == "gate":
                pair = pair_of(*op.qubits)
                gate = self._drifting_gate if self._chip.drift_in_circuit else self._gate
                steps += self._history.gate(gate(pair, duration), pair, op.tagged)
            elif op.kind != "wait" and not self._chip.is_physical_z(op):
                self._history.frames.turn(op.qubits[0], op.turn)
        self._history.frames.wait(elapsed)
        before, after = self._neighbours.steps(moment, elapsed) if self._neighbours else ([], [])
        return [*before, *steps, *after]

    def _steady(self, moment: Moment, duration: float) -> Iterator[Step]:
        """What is the same whenever the moment comes: all but its gates and exchanges."""
        chip, offsets = self._chip, self._layout.offsets
        acting = {name: op for op in moment if op.kind != "wait" for name in op.qubits}
        drives = {
            name: pulses.hamiltonian(op, chip.qubits[name], self._levels[name], chip.pulse_ns)
            for name, op in acting.items()
            if op.kind == "pulse" and np.count_nonzero(op.angle)
        }
        if duration:
            yield from (self._zz(pair, acting, drives, duration) for pair in self._layout.zz_pairs)
        # A Gaussian offset acts in the middle of a pulse, so that its nodes share every matrix.
        halves = {name: pulses.rotation(drives[name] / 2) for name in drives if name in offsets}
        for name, half in halves.items():
            yield Channel(channels.from_unitary(half, self._levels[name]), (name,))
        for name in offsets if duration else ():
            if name in halves:
                nanos = chip.pulse_ns * pulses.mean_excitations(drives[name])
                yield Phase.of(-nanos[:, :, None] * offsets[name], name)
            else:
                yield self._dephase(name, duration)
        for name in self._levels:
            if name in drives:
                unitary = halves[name] if name in halves else pulses.rotation(drives[name])
                yield self._one_qubit(acting[name], unitary, duration, chip.pulse_ns)
            elif name in acting and acting[name].kind != "gate":
                yield self._one_qubit(acting[name], np.eye(self._levels[name]), duration, 0.0)
            elif name not in acting and duration:
                yield self._rest(name, duration)
        if duration > chip.pulse_ns:
            yield from (self._dephase(name, duration - chip.pulse_ns) for name in halves)

    def _then_rest(
        self, matrix: Array, names: tuple[str, ...], nanos: float, busy: float
    ) -> Channel:
        """A channel, then decoherence, and the phase that a qubit gathers off its drive.

        A gate or a pulse already holds the qubit's detuning for the `busy` time that it lasts.
        """
        noises = {name: self._chip.qubits[name] for name in names}
        decays = [
            channels.decoherence(nanos, noise.t1_ns, noise.tphi_ns, self._levels[name])
            for name, noise in noises.items()
        ]
        matrix = reduce(channels.kron, decays) @ matrix
        if self._scatter_hz or any(noise.detuning_hz for noise in noises.values()):
            factors = []
            for name, noise in noises.items():
                hz_ns = self._scatter_hz.get(name, 0.0) * nanos + noise.detuning_hz * (nanos - busy)
                radians = -RADIANS_PER_HZ_NS * np.outer(hz_ns, np.arange(self._levels[name]))
                factors.append(Phase.of(radians[:, :, None], name).factors)
            matrix = reduce(channels.kron, factors) * matrix
        return Channel(matrix, names)

    def _resting(self, name: str, duration: float) -> Channel:
        return self._then_rest(np.eye(self._levels[name] ** 2), (name,), duration, 0.0)

    def _dephasing(self, name: str, nanos: float) -> Phase:
        radians = -nanos * np.outer(np.arange(self._levels[name]), self._layout.offsets[name])
        return Phase.of(radians[None], name)

    def _one_qubit(self, op: Action, rotation: Array, duration: float, busy: float) -> Channel:
        """A rotation, then the operation's turn about Z, and then its noise."""
        (name,), is_pulse = op.qubits, op.kind == "pulse"
        noise, levels = self._chip.qubits[name], self._levels[name]
        error = noise.pulse_error if is_pulse else noise.z_error * self._chip.is_physical_z(op)
        if np.count_nonzero(turn := op.turn + noise.pulse_phase * is_pulse):
            rotation = np.exp(1j * np.outer(turn, np.arange(levels)))[:, :, None] * rotation
        ideal = channels.from_unitary(rotation, levels)
        noisy = channels.depolarizing(error, levels) @ ideal if error else ideal
        return self._then_rest(noisy, op.qubits, duration, busy)

    def _zz(
        self, pair: Pair, acting: dict[str, Action], drives: dict[str, Array], duration: float
    ) -> Channel:
        names, chip = (pair.a, pair.b), self._chip
        levels = [self._levels[name] for name in names]
        rate = RADIANS_PER_HZ_NS * chip.couplers[pair].zz_hz
        if drives.keys() & names:
            first, second = (
                drives.get(name, np.zeros((1, n, n), complex))
                for name, n in zip(names, levels, strict=True)
            )
            during, after = rate * chip.pulse_ns, rate * (duration - chip.pulse_ns)
            unitary = pulses.zz_before(first, second, during, after)
        else:
            # The gate's angles already hold its own pair's ZZ.
            own_gate = pair.a in acting and pair.b in acting[pair.a].qubits
            radians = rate * (duration - chip.gate_ns * own_gate)
            unitary = np.diag(np.exp(-1j * radians * np.outer(*map(np.arange, levels)).ravel()))
        return Channel(channels.from_unitary(unitary, *levels), names)

    def _steady_gate(self, pair: Pair, duration: float) -> Channel:
        return self._noisy_gate(pair, self._chip.couplers[pair].angles.unitary(), duration)

    def _drifting_gate(self, pair: Pair, duration: float) -> Channel:
        self._gates_done[pair] += 1
        most = self._chip.drift_in_circuit * self._gates_done[pair] / self._gates[pair]
        unitary = gates.drifted(self._chip.couplers[pair].angles, most, self._points, self._random)
        return self._noisy_gate(pair, unitary, duration)

    def _noisy_gate(self, pair: Pair, unitary: Array, duration: float) -> Channel:
        names, chip, coupler = (pair.a, pair.b), self._chip, self._chip.couplers[pair]
        levels = [self._levels[name] for name in names]
        unitary = gates.embedded(unitary, *levels)
        if coupler.leakage:
            unitary = unitary @ gates.leak(coupler, names.index(chip.leaking_qubit(pair)), *levels)
        error = channels.depolarizing(coupler.pauli_error, *levels)
        noisy = error @ channels.from_unitary(unitary, *levels)
        return self._then_rest(noisy, names, duration, chip.gate_ns)

    def _idle_couplings(self, moment: Moment) -> Iterator[Step]:
        if not self._chip.idle_couplings:
            return
        stack, ops = self._chip.stack, {name: op for op in moment for name in op.qubits}
        for pair in self._layout.idle_pairs(moment):
            first, second = ops[pair.a], ops[pair.b]
            apart_hz = self._chip.idle_couplings[pair].detuning_hz * stack.own_drives
            channel = self._exchange(pair, min(first.wait_ns, second.wait_ns), apart_hz)
            matched = stack.matches(WAIT, first.tagged and second.tagged)
            yield from self._history.exchange(channel, pair, apart_hz, matched)

    def _idle_coupling(self, pair: Pair, nanos: float, apart_hz: float) -> Channel:
        levels = self._levels[pair.a], self._levels[pair.b]
        unitary = gates.exchange(self._chip.idle_couplings[pair], nanos, apart_hz)
        matrix = channels.from_unitary(gates.embedded(unitary, *levels), *levels)
        return Channel(matrix, (pair.a, pair.b))


def _kept(moment: Moment) -> Array:
    """The hardware drops a moment that holds only Z**0. Whether it stays, at each point or all."""
    if all(op.kind == "z" for op in moment):
        kept = sum((abs(op.turn) for op in moment), np.zeros(1)) > 0
        if not kept.all():
            return kept
    return np.ones(1, bool)


def _only_where(kept: Array, step: Step) -> Step:
    if isinstance(step, Phase):
        return step._replace(factors=np.where(kept[:, None, None], step.factors, 1))
    nothing = np.eye(step.matrix.shape[-1])
    return step._replace(matrix=np.where(kept[:, None, None], step.matrix, nothing))
