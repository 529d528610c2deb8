"""One-qubit pulses in a back end's own gates.

The virtual Zs of a pulse add up to nothing. Any rest would turn the qubit's frame, and with it the
phase of the swap.
"""

from collections.abc import Callable
from math import isclose, pi
from typing import NamedTuple

from qiskit.circuit.library import IGate, RGate, RXGate, RZGate, SXGate, UGate, XGate

from qspe.backends.qiskit.target import Processor, Step


class Spelling(NamedTuple):
    """The gates that are real `pulses`, the `others` that it needs, and how it turns a qubit.

    `slots` pulses make a moment, and `first_slots` the moment that starts from |0⟩. `idle` lasts as
    long as one pulse, for a target that states no durations.
    """

    pulses: tuple[str, ...]
    others: tuple[str, ...]
    rotation: Callable[[int, float, float, bool], list[Step]]
    idle: Step
    slots: int = 1
    first_slots: int = 1


def spelling_for(chip: Processor, qubits: tuple[int, ...]) -> Spelling:
    for spelling in _SPELLINGS:
        names = (*spelling.pulses, *spelling.others, "measure")
        if all(chip.has(name, qubit) for name in names for qubit in qubits):
            return spelling
    raise ValueError(
        f"{chip.name} must offer measure on {' and '.join(f'q{q}' for q in qubits)}, and u, r, "
        "sx with rz, or rx with rz"
    )


def _by_u(qubit: int, angle: float, axis: float, from_zero: bool) -> list[Step]:
    return [Step(UGate, (qubit,), (angle, axis - pi / 2, pi / 2 - axis))]


def _by_r(qubit: int, angle: float, axis: float, from_zero: bool) -> list[Step]:
    return [Step(RGate, (qubit,), (angle, axis))]


def _by_rx(qubit: int, angle: float, axis: float, from_zero: bool) -> list[Step]:
    return _about(axis, Step(RXGate, (qubit,), (angle,)))


def _by_x(qubit: int, angle: float, axis: float, from_zero: bool) -> list[Step]:
    if isclose(angle, pi):
        return _about(axis, Step(XGate(), (qubit,)))
    return _by_sx(qubit, angle, axis, from_zero)


def _by_sx(qubit: int, angle: float, axis: float, from_zero: bool) -> list[Step]:
    half = Step(SXGate(), (qubit,))
    for times in 1, 2:
        if isclose(angle, times * pi / 2):
            return _about(axis, *[half] * times)
    if not from_zero:
        raise ValueError(f"a pulse of {angle:g} rad needs two sx, which only fit at the start")
    # A Z does nothing to |0⟩, so the first is free to cancel the other two.
    turns = -angle - axis - 3 * pi / 2, angle + pi, axis + pi / 2
    before, between, after = (Step(RZGate, (qubit,), (turn,)) for turn in turns)
    return [before, half, between, half, after]


def _about(axis: float, *pulses: Step) -> list[Step]:
    there, back = (Step(RZGate, pulses[0].qubits, (turn,)) for turn in (-axis, axis))
    return [there, *pulses, back]


_SPELLINGS = (
    Spelling(("u",), (), _by_u, Step(UGate(0, 0, 0), ())),
    Spelling(("r",), (), _by_r, Step(RGate(0, 0), ())),
    Spelling(("sx", "x"), ("rz",), _by_x, Step(IGate(), ()), first_slots=2),
    Spelling(("rx",), ("rz",), _by_rx, Step(RXGate(0), ())),
    Spelling(("sx",), ("rz",), _by_sx, Step(IGate(), ()), slots=2, first_slots=2),
)
