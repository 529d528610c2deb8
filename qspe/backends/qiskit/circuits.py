"""Whole circuits, on the physical qubits. No transpiler sees them."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Measure,
    ParameterVector,
    QuantumCircuit,
    QuantumRegister,
)

from qspe.backends.qiskit.lanes import Lane
from qspe.backends.qiskit.target import Processor, Step
from qspe_core.counts import Setting
from qspe_core.gates import Array
from qspe_core.trains import Train

REGISTER = "c"


class Program(NamedTuple):
    """One circuit. Bit k is the reading of the qubit `measured[k]`."""

    steps: list[Step]
    measured: list[int]
    width: int

    @classmethod
    def of(cls, chip: Processor, work: Sequence[tuple[Lane, Setting | Train]]) -> "Program":
        """Pairs that end early wait for the readout.

        Left to itself a scheduler may start them late, and the swap's phase depends on the time.
        """
        timed = [(lane, *lane.steps(setting)) for lane, setting in work]
        end, steps = chip.readout_time(nanos for _, _, nanos in timed), []
        for lane, own, nanos in timed:
            spare = chip.aligned(end - nanos) if nanos else 0
            steps += own + (lane.wait(spare) if spare else [])
        measured = [qubit for lane, _ in work for qubit in lane.qubits]
        steps.append(Step(Barrier(len(measured)), tuple(measured)))
        return cls(steps, measured, chip.width or max(measured) + 1)

    @classmethod
    def in_step(
        cls, chip: Processor, work: Sequence[tuple[Lane, Setting | Train]], apart: bool
    ) -> list["Program"]:
        """Each moment lasts as long on all qubits. If `apart`, each lane is its own circuit."""
        timed = [(lane, lane.moments(setting)) for lane, setting in work]
        lengths = [
            max(nanos for _, nanos in each) for each in zip(*(own for _, own in timed), strict=True)
        ]
        last = chip.readout_time([sum(lengths)]) - sum(lengths) if any(lengths) else 0
        programs = []
        for lanes in [[each] for each in timed] if apart else [timed]:
            measured, steps = [qubit for lane, _ in lanes for qubit in lane.qubits], []
            barrier = Step(Barrier(len(measured)), tuple(measured))
            for place, length in enumerate([*lengths[:-1], lengths[-1] + last]):
                for lane, moments in lanes:
                    own, nanos = moments[place]
                    steps += own + (
                        lane.wait(spare) if (spare := chip.aligned(length - nanos)) else []
                    )
                steps.append(barrier)
            programs.append(cls(steps, measured, chip.width or max(measured) + 1))
        return programs

    def circuit(self) -> QuantumCircuit:
        bits = ClassicalRegister(len(self.measured), REGISTER)
        circuit = QuantumCircuit(QuantumRegister(self.width, "q"), bits)
        wires = list(circuit.qubits)
        for step in self.steps:
            # Qiskit's documented fast path, for instructions that need no checks.
            circuit._append(CircuitInstruction(step.operation(), [wires[q] for q in step.qubits]))
        for qubit, bit in zip(self.measured, bits, strict=True):
            circuit._append(CircuitInstruction(Measure(), [wires[qubit]], [bit]))
        return circuit


def swept(programs: Sequence[Program]) -> Iterator[tuple[QuantumCircuit, Array]]:
    """Neighbours that differ only in angles, as one circuit and a row of parameters for each."""
    for _, group in groupby(programs, lambda each: [step[:2] for step in each.steps]):
        model, *_ = alike = list(group)
        rows = ([angle for step in each.steps for angle in step.angles] for each in alike)
        columns = list(zip(*rows, strict=True))
        varying = list(dict.fromkeys(column for column in columns if len(set(column)) > 1))
        symbols = dict(zip(varying, ParameterVector("angle", len(varying)), strict=True))
        angles = (symbols.get(column, column[0]) for column in columns)
        steps = [s._replace(angles=tuple(next(angles) for _ in s.angles)) for s in model.steps]
        circuit = model._replace(steps=steps).circuit()
        if varying:
            yield circuit, np.transpose(varying)
        else:
            yield from [(circuit, np.empty(0))] * len(alike)
