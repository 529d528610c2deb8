"""What one circuit does to a virtual chip, in its qubits' own frames.

The noise follows Google's model: a gate, its depolarizing, and then decoherence of every qubit
for as long as the moment's longest operation.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from qspe.backends.virtual import density
from qspe.backends.virtual.chip import Chip
from qspe.backends.virtual.frames import Frames
from qspe.backends.virtual.misfit import frequency_offsets
from qspe.backends.virtual.operations import Moment, Operation
from qspe_core.circuits import NATIVE_GATES
from qspe_core.gates import WAIT, Array, gate_unitary
from qspe_core.pairs import Pair

_pair_of = cache(Pair.of)


class Step(NamedTuple):
    """A channel, and the names of the qubits that it acts on."""

    channel: Array
    qubits: tuple[str, ...]
    #: How far the first qubit's frame is ahead of the second's [point], unless they are matched.
    lead: Array | None = None


class Evolution:
    """Turns a circuit's moments into channels, for all the points of a sweep."""

    def __init__(
        self, chip: Chip, qubits: Sequence[str], points: int, random: np.random.Generator
    ) -> None:
        self._chip, self._qubits, self._points, self._random = chip, qubits, points, random
        self._frames = Frames(points)
        self._offsets_hz = frequency_offsets(chip.frequency_scatter_hz, qubits, points, random)
        self._rest = cache(self._resting)
        self._known: dict[int, Step] = {}
        self._gates, self._gates_done = Counter[Pair](), Counter[Pair]()

    def steps(self, moments: Sequence[Moment]) -> list[list[Step]]:
        """The channels of each moment, in order of time."""
        if self._chip.drift_in_circuit:
            gates = (op for moment in moments for op in moment if op.kind == "gate")
            self._gates.update(map(self._coupled, gates))
        return [self._moment(moment) for moment in moments]

    def _moment(self, moment: Moment) -> list[Step]:
        duration = max(map(self._duration, moment), default=0.0)
        steps = list(self._idle_couplings([op for op in moment if op.kind == "wait"]))
        acting = [op for op in moment if op.kind != "wait"]
        steps += [self._act(op, duration) for op in acting]
        if not duration:
            return steps
        busy = {name for op in acting for name in op.qubits}
        resting = [(name,) for name in self._qubits if name not in busy]
        steps += [Step(self._rest(names, duration), names) for names in resting]
        # The hardware drops a moment that holds only Z**0, at each point where it does.
        kept = _kept(moment)
        self._frames.wait(duration * kept)
        if kept.all():
            return steps
        return [Step(np.where(kept[:, None, None], s.channel, np.eye(4)), s.qubits) for s in steps]

    def _act(self, op: Operation, duration: float) -> Step:
        """The operation and its noise. It moves the frames by its virtual Zs."""
        stack, drifts = self._chip.stack, op.kind == "gate" and self._chip.drift_in_circuit
        if drifts or (step := self._known.get(id(op))) is None:
            channel, names, _ = self._gate(op) if op.kind == "gate" else self._one_qubit(op)
            step = self._known[id(op)] = Step(self._rest(names, duration) @ channel, names)
        if op.kind != "gate":
            if not self._is_physical_z(op):
                self._frames.turn(op.qubits[0], op.turn)
            return step
        pair = _pair_of(*step.qubits)
        if not stack.matches(self._chip.gate, op.tagged):
            first, second = (stack.frequencies_hz.get(name, 0.0) for name in step.qubits)
            step = step._replace(lead=self._frames.lead(pair, first - second))
        for name, radians in zip(step.qubits, stack.inner_zs.get(pair, (0, 0)), strict=True):
            self._frames.turn(name, radians)
        return step

    def _is_physical_z(self, op: Operation) -> bool:
        return op.kind == "z" and op.tagged and not self._chip.stack.virtual_z

    def _duration(self, op: Operation) -> float:
        if op.kind == "z":
            return self._chip.z_ns if self._is_physical_z(op) else 0.0
        if op.kind == "wait":
            return op.wait_ns
        return self._chip.gate_ns if op.kind == "gate" else self._chip.pulse_ns

    def _resting(self, qubits: tuple[str, ...], duration: float) -> Array:
        """Decoherence, and the phase that a qubit gathers when it is off its drive."""
        each = []
        for name in qubits:
            noise = self._chip.qubits[name]
            channel = density.thermal(duration, noise.t1_ns, noise.tphi_ns)
            if self._offsets_hz:
                radians = -2e-9 * np.pi * self._offsets_hz[name] * duration
                channel = density.z_factors(radians)[:, :, None] * channel
            each.append(channel)
        return each[0] if len(each) == 1 else density.side_by_side(*each)

    def _one_qubit(self, op: Operation) -> Step:
        noise = self._chip.qubits[op.qubits[0]]
        error = noise.pulse_error if op.kind == "pulse" else noise.z_error * self._is_physical_z(op)
        unitary = _rotation(op.angle * (1 + noise.over_rotation), op.axis, op.turn)
        return Step(density.depolarizing(error, 1) @ density.from_unitary(unitary), op.qubits)

    def _coupled(self, op: Operation) -> Pair:
        if op.source.gate != NATIVE_GATES[self._chip.gate]:
            raise ValueError(f"the chip cannot run {op.source}: its gate is {self._chip.gate}")
        if (pair := _pair_of(*op.qubits)) not in self._chip.couplers:
            raise ValueError(f"the chip has no coupler on {pair}")
        return pair

    def _gate(self, op: Operation) -> Step:
        pair = self._coupled(op)
        coupler = self._chip.couplers[pair]
        unitary = coupler.angles.unitary()
        if self._chip.drift_in_circuit:
            self._gates_done[pair] += 1
            phases = self._chip.drift_in_circuit * self._gates_done[pair] / self._gates[pair]
            theta, zeta, chi, gamma, phi = coupler.angles
            jitter = self._random.uniform(-1, 1, (3, self._points))
            swap = theta * (1 + jitter[0] / 10)
            unitary = gate_unitary(
                np.cos(swap) * np.exp(-1j * (zeta + phases * jitter[1])),
                np.sin(swap) * np.exp(1j * (chi + phases * jitter[2])),
                gamma,
                phi,
            )
        channel = density.depolarizing(coupler.pauli_error, 2) @ density.from_unitary(unitary)
        return Step(channel, (pair.a, pair.b))

    def _idle_couplings(self, waits: Sequence[Operation]) -> Iterator[Step]:
        stack, waiting = self._chip.stack, {name: op for op in waits for name in op.qubits}
        for pair, idle in self._chip.idle_couplings.items() if waiting else ():
            if pair.a in waiting and pair.b in waiting:
                first, second = waiting[pair.a], waiting[pair.b]
                radians_per_hz = 2e-9 * np.pi * min(first.wait_ns, second.wait_ns)
                apart_hz, levels = idle.detuning_hz * stack.own_drives, np.array([0, -0.5, 0.5, 0])
                hamiltonian = np.diag(levels * idle.detuning_hz)
                hamiltonian[1, 2] = hamiltonian[2, 1] = idle.coupling_hz
                # Drives that follow their qubits hide the detuning's phase, but not its effect.
                drives = np.exp(1j * radians_per_hz * apart_hz * levels)
                unitary = drives[:, None] * expm(-1j * radians_per_hz * hamiltonian)
                matched = stack.matches(WAIT, first.tagged and second.tagged)
                lead = None if matched else self._frames.lead(pair, apart_hz)
                yield Step(density.from_unitary(unitary), (pair.a, pair.b), lead)


def _kept(moment: Moment) -> Array:
    """Whether the moment holds more than Z**0, at each point or at all."""
    if any(op.kind != "z" for op in moment):
        return np.ones(1, bool)
    return np.asarray(sum(abs(op.turn) for op in moment)) > 0


def _rotation(angle: Array, axis: Array, turn: Array) -> Array:
    """A rotation about an equatorial axis, and then one about Z."""
    cos, flip = np.cos(angle / 2), -1j * np.sin(angle / 2)
    tilt, phase = np.exp(1j * axis), np.exp(1j * turn)
    entries = np.broadcast_arrays(cos, flip / tilt, flip * tilt * phase, cos * phase)
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)
