"""Circuits as unrolled pulse sequences, in which each moment begins on all channels at once."""

from collections import defaultdict
from functools import cache
from typing import Any

from qibolab import Delay, PulseSequence, VirtualZ

from qspe.backends.base import CannotRun
from qspe.backends.qibolab.natives import Element, Natives, length, timed
from qspe_core.batches import Point
from qspe_core.circuits import Operation
from qspe_core.pairs import Pair

#: A shorter gap, in nanoseconds, is rounding.
_NO_GAP = 1e-6


class Sequencer:
    """`hands` has 1 for each qubit whose pulses' phases are Cirq's axes, and −1 if mirrored."""

    def __init__(self, natives: Natives, gate: str, pulse_ns: float, hands: dict[str, int]) -> None:
        self._natives, self._pulse_ns, self._hands = natives, pulse_ns, hands
        self._pulse = cache(lambda *pulse: timed(natives.pulse(*pulse)))
        self._gate = cache(lambda pair: timed(natives.gate(pair, gate)))

    def __call__(self, point: Point) -> tuple[PulseSequence, dict[str, Any]]:
        """With the id of each qubit's acquisition."""
        sequence, acquisitions, now = PulseSequence(), {}, 0.0
        filled, frames = defaultdict[str, float](float), defaultdict[str, float](float)
        for moments in zip(*(setting.circuit.moments for setting in point.values()), strict=True):
            longest = 0.0
            for unit, op in ((u, op) for u, own in zip(point, moments, strict=True) for op in own):
                elements, nanos = self._elements(unit, op, frames)
                longest = max(longest, nanos)
                for channel, start, played in elements:
                    if isinstance(played, Delay):
                        continue
                    gap = now + start - filled[channel]
                    if not isinstance(played, VirtualZ):
                        sequence += [(channel, Delay(duration=gap))] if gap > _NO_GAP else []
                        filled[channel] = now + start + played.duration
                    if played.kind in ("readout", "acquisition"):
                        acquisitions[self._natives.owners[channel]] = played.id
                    sequence.append((channel, played))
            now += longest
        return sequence, acquisitions

    def _elements(
        self, unit: Pair, op: Operation, frames: dict[str, float]
    ) -> tuple[list[Element], float]:
        """A Z turns the axes of later pulses here, since stacks differ in the sign of their own."""
        name = unit.names[op.qubits[0]]
        match op.name:
            case "pulse":
                angle, axis = op.arguments
                phase = self._hands[name] * (axis - frames[name])
                return self._pulse(name, angle, phase) if angle else [], self._pulse_ns
            case "gate":
                return self._gate(unit), length(self._gate(unit))
            case "read":
                return [x for q in unit.names for x in timed(self._natives.readout(q))], 0.0
            case "z":
                frames[name] += op.arguments[0]
            case "wait":
                return [], op.arguments[0]
            case "prepare":
                raise CannotRun("another lab prepared this circuit's state, in a way of its own")
        return [], 0.0
