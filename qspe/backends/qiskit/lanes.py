"""One pair's part of a circuit, moment by moment."""

from collections.abc import Iterator, Sequence

from qiskit.circuit import Barrier
from qiskit.circuit.library import RZGate

from qspe.backends.qiskit.pulses import spelling_for
from qspe.backends.qiskit.target import Processor, Step
from qspe_core.circuits import Durations, Moment
from qspe_core.counts import Setting
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair
from qspe_core.trains import Train

#: Steps, and how long they last; 0 if the target does not say.
Timed = tuple[list[Step], float]


class Lane:
    """A barrier on the pair alone ends each moment, so its phases do not depend on its layer."""

    def __init__(self, chip: Processor, pair: Pair, gate: str) -> None:
        self._chip, self._name, self.qubits = chip, gate, chip.qubits(pair)
        self._spelling = spelling = spelling_for(chip, self.qubits)
        self._gate = (
            [] if gate == WAIT or len(self.qubits) < 2 else [chip.two_qubit_gate(pair, gate)]
        )
        self._gate_ns = sum(chip.nanos(each.what.name, *each.qubits) or 0 for each in self._gate)
        lengths = [chip.nanos(name, q) or 0 for name in spelling.pulses for q in self.qubits]
        self._has_rz = all(chip.has("rz", qubit) for qubit in self.qubits)
        timed = all(lengths) and all(chip.has("delay", qubit) for qubit in self.qubits)
        self._slot_ns = max(lengths) * timed
        if not timed and not all(chip.has(spelling.idle.what.name, q) for q in self.qubits):
            raise ValueError(f"{chip.name} needs id, or delay and its pulses' durations, to idle")

    @property
    def durations(self) -> Durations | None:
        stated = Durations(self._gate_ns, self._slot_ns * self._spelling.slots)
        return stated if all(stated) else None

    def steps(self, setting: Setting | Train) -> Timed:
        """All but the measurement."""
        moments, barrier = self.moments(setting), Step(Barrier(len(self.qubits)), self.qubits)
        steps = [step for own, _ in moments for step in (*own, barrier)]
        return steps, sum(nanos for _, nanos in moments)

    def moments(self, setting: Setting | Train) -> list[Timed]:
        given = setting.circuit.moments
        first, *rest, _ = given if self._has_rz else _with_zs_in_axes(given)
        # A short wait only bounds the swap, so it may last a little longer.
        done = {moment: self._moment(moment, setting.kind == "short_wait") for moment in set(rest)}
        moments = [self._pulses(first, from_zero=True), *map(done.__getitem__, rest)]
        return [(steps, nanos * bool(self._slot_ns)) for steps, nanos in moments]

    def wait(self, nanos: float) -> list[Step]:
        return [Step(self._chip.delay(nanos), (qubit,)) for qubit in self.qubits]

    def _moment(self, moment: Moment, may_last_longer: bool) -> Timed:
        name, _, arguments, _ = moment[0]
        if name == "wait":
            nanos = self._chip.aligned(*arguments) if may_last_longer else arguments[0]
            return self.wait(nanos), nanos
        if name == "rest":
            return [], 0
        if _is_virtual(moment):
            turns = [Step(RZGate, (self.qubits[op.qubits[0]],), op.arguments) for op in moment]
            return turns * self._has_rz, 0
        return (self._gate, self._gate_ns) if name == "gate" else self._pulses(moment, False)

    def _pulses(self, moment: Moment, from_zero: bool) -> Timed:
        """A qubit with less to do idles first, so that both end together."""
        if others := [operation for operation in moment if operation.name != "pulse"]:
            raise ValueError(f"a Qiskit back end has no physical Z, and cannot run {others[0]}")
        spelling, chip, steps = self._spelling, self._chip, []
        slots = spelling.first_slots if from_zero else spelling.slots
        angles = {self.qubits[op.qubits[0]]: op.arguments for op in moment}
        for qubit in self.qubits:
            angle, axis = angles.get(qubit, (0.0, 0.0))
            own = spelling.rotation(qubit, angle, axis, from_zero) if angle else []
            played = [name for step in own if (name := step.operation().name) in spelling.pulses]
            if not self._slot_ns:
                steps += [spelling.idle._replace(qubits=(qubit,))] * (slots - len(played))
            elif spare := chip.aligned(
                slots * self._slot_ns - sum(chip.nanos(name, qubit) or 0 for name in played)
            ):
                steps.append(Step(chip.delay(spare), (qubit,)))
            steps += own
        return steps, slots * self._slot_ns


def _is_virtual(moment: Moment) -> bool:
    return all(op.name == "z" and not op.tagged for op in moment)


def _with_zs_in_axes(moments: Sequence[Moment]) -> Iterator[Moment]:
    """Each Z turns its qubit's later pulses, as a compiler has it for a chip with no rz."""
    frames = [0.0, 0.0]
    for moment in moments:
        if _is_virtual(moment):
            for op in moment:
                frames[op.qubits[0]] += op.arguments[0]
        elif any(frames) and moment[0].name == "pulse":
            turned = ((op.arguments[0], op.arguments[1] - frames[op.qubits[0]]) for op in moment)
            moment = tuple(op._replace(arguments=x) for op, x in zip(moment, turned, strict=True))
        yield moment
