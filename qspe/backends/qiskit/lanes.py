"""One pair's part of a circuit, moment by moment."""

from collections.abc import Sequence
from math import pi
from typing import Any

import cirq
from qiskit.circuit import Barrier

from qspe.backends.qiskit.pulses import spelling_for
from qspe.backends.qiskit.target import Chip, Step
from qspe_core.circuits import moments_of
from qspe_core.counts import Durations, Setting
from qspe_core.gates import WAIT
from qspe_core.pairs import Pair

_BARRIER = Barrier(2)
#: Steps, and how long they last; 0 if the target does not say.
Timed = tuple[list[Step], float]


class Lane:
    """A barrier on the pair alone ends each moment, so its phases do not depend on its layer."""

    def __init__(self, chip: Chip, pair: Pair, gate: str) -> None:
        self._chip, self._name, self.qubits = chip, gate, chip.qubits(pair)
        self._spelling = spelling = spelling_for(chip, self.qubits)
        self._gate = [] if gate == WAIT else [chip.two_qubit_gate(pair, gate)]
        self._gate_ns = sum(chip.nanos(each.what.name, *each.qubits) or 0 for each in self._gate)
        lengths = [chip.nanos(name, q) or 0 for name in spelling.pulses for q in self.qubits]
        timed = all(lengths) and all(chip.has("delay", qubit) for qubit in self.qubits)
        self._slot_ns = max(lengths) * timed
        if not timed and not all(chip.has(spelling.idle.what.name, q) for q in self.qubits):
            raise ValueError(f"{chip.name} needs id, or delay and its pulses' durations, to idle")

    @property
    def durations(self) -> Durations | None:
        stated = Durations(self._gate_ns, self._slot_ns * self._spelling.slots)
        return stated if all(stated) else None

    def steps(self, setting: Setting) -> Timed:
        """All but the measurement."""
        if setting.kind == "short_wait":  # It only bounds the swap, so it may last a little longer.
            setting = setting._replace(wait_ns=self._chip.aligned(setting.wait_ns or 0))
        first, *rest = moments_of(setting, self._name)[:-1]
        # A train repeats the same few objects.
        distinct = {id(moment): moment for moment in rest}
        done = {key: self._moment(moment) for key, moment in distinct.items()}
        moments = [self._pulses(first, from_zero=True), *(done[id(moment)] for moment in rest)]
        barrier = Step(_BARRIER, self.qubits)
        steps = [step for own, _ in moments for step in (*own, barrier)]
        return steps, sum(nanos for _, nanos in moments) * bool(self._slot_ns)

    def wait(self, nanos: float) -> list[Step]:
        return [Step(self._chip.delay(nanos), (qubit,)) for qubit in self.qubits]

    def _moment(self, operations: Sequence[cirq.Operation]) -> Timed:
        match operations[0].gate if operations else None:
            case cirq.PhasedXZGate():
                return self._pulses(operations, from_zero=False)
            case cirq.WaitGate() as wait:
                nanos = float(wait.duration.total_nanos())
                return self.wait(nanos), nanos
            case cirq.ZPowGate():
                raise ValueError("a Qiskit back end has no physical Z")
        return self._gate, self._gate_ns

    def _pulses(self, operations: Sequence[cirq.Operation], from_zero: bool) -> Timed:
        """A qubit with less to do idles first, so that both end together."""
        spelling, chip, steps = self._spelling, self._chip, []
        slots = spelling.first_slots if from_zero else spelling.slots
        gates: list[Any] = [op.gate for op in operations]
        for qubit, gate in zip(self.qubits, [*gates, None], strict=False):
            own = []
            if gate and gate.x_exponent:
                angles = pi * gate.x_exponent, pi * gate.axis_phase_exponent
                own = spelling.rotation(qubit, *angles, from_zero)
            played = [name for step in own if (name := step.operation().name) in spelling.pulses]
            if not self._slot_ns:
                steps += [spelling.idle._replace(qubits=(qubit,))] * (slots - len(played))
            elif spare := chip.aligned(
                slots * self._slot_ns - sum(chip.nanos(name, qubit) or 0 for name in played)
            ):
                steps.append(Step(chip.delay(spare), (qubit,)))
            steps += own
        return steps, slots * self._slot_ns
