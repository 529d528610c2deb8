"""A circuit as data: timed moments on numbered qubits. Back ends, models and tables all read it.

qubit 0 ── pulse ──┬─ gate ── pulse ── pulse ─┬── pulse ── read
qubit 1 ── pulse ──┴─ gate ───────────────────┴── pulse ── read
                   └────────  × 10  ──────────┘
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isfinite, pi
from typing import NamedTuple

#: The operations, and how many arguments each takes.
_ARGUMENTS = {"pulse": 2, "z": 1, "gate": 0, "wait": 1, "rest": 0, "read": 0, "prepare": 0}
_OPERATION = re.compile(r"([a-z]+)(\*?)(?:\(([^()]*)\))?@([0-9]{1,5}(?::[0-9]{1,5})*)")
_STEP = re.compile(r"([0-9]{1,4})x\[([^\[\]]*)\]|([^/]+)")


class Durations(NamedTuple):
    """Of the gate and of a moment of one-qubit pulses. The defaults are typical."""

    gate_ns: float = 32.0
    pulse_ns: float = 25.0


class Operation(NamedTuple):
    """By its `name`, it is one of these:

    - "pulse": a rotation by an angle, about the equatorial axis at another angle from X. One that
      turns by 0 takes its time all the same;
    - "z": a rotation about Z, as `cirq.rz`;
    - "gate": the gate under test;
    - "wait": so many nanoseconds;
    - "rest": nothing, for as long as the gates that other qubits run in that moment;
    - "read": a measurement;
    - "prepare": a state that another lab has made in a way of its own. Nothing can run this.

    A `tagged` Z is a real pulse. A tagged gate or wait asks the stack to match the qubits' frames.
    """

    name: str
    qubits: tuple[int, ...]
    arguments: tuple[float, ...] = ()
    tagged: bool = False

    def __str__(self) -> str:
        arguments = f"({':'.join(repr(float(x)) for x in self.arguments)})" * bool(self.arguments)
        return f"{self.name}{'*' * self.tagged}{arguments}@{':'.join(map(str, self.qubits))}"

    def nanos(self, durations: Durations) -> float:
        if self.name == "wait":
            return self.arguments[0]
        is_gate = self.name in ("gate", "rest")
        return durations.gate_ns if is_gate else durations.pulse_ns * (self.name != "read")


#: Operations that begin together. It lasts as long as the longest.
Moment = tuple[Operation, ...]


class Repeat(NamedTuple):
    times: int
    moments: tuple[Moment, ...]


@dataclass(frozen=True)
class Circuit:
    """Its text is what the store keeps.

    >>> circuit = Circuit((Pulses(pi).moment, Repeat(3, (GATE, waits(16))), READ))
    >>> print(circuit)
    pulse(3.141592653589793:0.0)@0 pulse(0.0:0.0)@1 / 3x[gate@0:1 / wait(16.0)@0 wait(16.0)@1] / read@0:1
    >>> Circuit.parse(str(circuit)) == circuit, circuit.nanos(Durations(32, 25))
    (True, 169)
    """  # noqa: E501

    steps: tuple[Moment | Repeat, ...]

    @classmethod
    def parse(cls, text: str) -> Circuit:
        steps = _STEP.findall(text.replace(" / ", "/"))
        return cls(
            tuple(
                Repeat(int(times), tuple(map(_moment, body.split("/")))) if times else _moment(one)
                for times, body, one in steps
            )
        )

    def __str__(self) -> str:
        return self._text

    @property
    def moments(self) -> list[Moment]:
        """With the repeats written out. A moment that repeats is the same object each time."""
        return [moment for times, moments in self._repeats for moment in moments * times]

    @property
    def train(self) -> Repeat:
        """Its last repeat."""
        for step in reversed(self.steps):
            if isinstance(step, Repeat):
                return step
        raise ValueError(f"nothing is repeated in {self}")

    @property
    def depth(self) -> int:
        """The gates in its `train`, or else that train's cycles."""
        repeats = [step for step in self.steps if isinstance(step, Repeat)][-1:]
        return sum(times * (moments.count(GATE) or 1) for times, moments in repeats)

    @cached_property
    def shape(self) -> str:
        """Circuits of one shape differ only in their angles, so one sweep can hold them."""
        return "".join(times * "".join(map(_shape, moments)) for times, moments in self._repeats)

    def nanos(self, durations: Durations) -> float:
        """How long it lasts, up to its readout."""
        return sum(
            times * max(operation.nanos(durations) for operation in moment)
            for times, moments in self._repeats
            for moment in moments
        )

    @property
    def _repeats(self) -> Iterable[tuple[int, tuple[Moment, ...]]]:
        return (step if isinstance(step, Repeat) else (1, (step,)) for step in self.steps)

    @cached_property
    def _text(self) -> str:
        return " / ".join(
            f"{s.times}x[{' / '.join(map(_text, s.moments))}]"
            if isinstance(s, Repeat)
            else _text(s)
            for s in self.steps
        )


def _text(moment: Moment) -> str:
    return " ".join(map(str, moment))


def _shape(moment: Moment) -> str:
    return _spelt(tuple([op if op.name == "wait" else (op[0], op[1], (), op[3]) for op in moment]))


@lru_cache(1024)
def _spelt(moment: tuple[tuple, ...]) -> str:
    return _text(tuple(Operation(*op) for op in moment)) + "/"


def _moment(text: str) -> Moment:
    return tuple(map(_operation, text.split(" ")))


def _operation(text: str) -> Operation:
    if found := _OPERATION.fullmatch(text):
        name, tag, given, qubits = found.groups()
        arguments = tuple(map(float, given.split(":"))) if given else ()
        if _ARGUMENTS.get(name) == len(arguments) and all(map(isfinite, arguments)):
            return Operation(name, tuple(map(int, qubits.split(":"))), arguments, bool(tag))
    raise ValueError(f"{text[:60]!r} is no operation")


# The moments of a pair's circuits, in which qubit 0 is its `a` and qubit 1 its `b`.


class Pulses(NamedTuple):
    """One rotation of each qubit: by `angle` about the equatorial axis at `axis` from X."""

    angle_a: float = 0.0
    axis_a: float = 0.0
    angle_b: float = 0.0
    axis_b: float = 0.0

    @classmethod
    def of(cls, moment: Moment | Repeat) -> Pulses:
        match moment:
            case (Operation("pulse", (0,), a), Operation("pulse", (1,), b)):
                return cls(*a, *b)
        raise ValueError("a moment is not one pulse on each qubit")

    @classmethod
    def on(cls, qubit: int, angle: float, axis: float) -> Pulses:
        return cls(0.0, 0.0, angle, axis) if qubit else cls(angle, axis)

    @property
    def moment(self) -> Moment:
        return Operation("pulse", (0,), self[:2]), Operation("pulse", (1,), self[2:])


def waits(nanos: float, tagged: bool = False) -> Moment:
    return tuple(Operation("wait", (qubit,), (nanos,), tagged) for qubit in (0, 1))


GATE, READ = ((Operation(name, (0, 1)),) for name in ("gate", "read"))
IDLE, ECHO = Pulses().moment, Pulses(pi, 0.0, pi, 0.0).moment
