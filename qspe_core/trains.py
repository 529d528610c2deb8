"""The circuits that the likelihood models: a state, one cycle repeated, and a measurement.

    first ─ (gate ─ second ─ Z) ─ (gate ─ filler)ᵈ ─ final ─ read

They are those of Dong, Gross and Niu (arXiv:2407.01583), whose filler is exp(iωZ) on qubit a.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from math import pi
from typing import Literal, NamedTuple

import numpy as np

from qspe_core.circuits import (
    ECHO,
    IDLE,
    READ,
    Circuit,
    Moment,
    Operation,
    Pulses,
    Repeat,
    waits,
)
from qspe_core.gates import Array, second_pulse_axis, wrap, z_angle

Filler = Literal["z", "unproven_z", "pulses", "idle", "echo"]
#: The `prep` of a circuit whose first pulses are a lab's own. Stores hold this word.
CUSTOM = "chosen"
_FLIP_A = (Operation("pulse", (0,), (pi, 0.0)),)
_LABS_OWN = (Operation("prepare", (0, 1)),)


class Cycle(NamedTuple):
    """How a train repeats the gate. The `filler` comes after each gate:

    - "z": exp(iωZ) on qubit a, as a real pulse;
    - "unproven_z": the same, from a lab that has not said whether its Z is real;
    - "pulses": the same rotation, made of two π pulses;
    - "idle": a moment of pulses that turn by nothing;
    - "echo": a π pulse on both qubits.

    A `tagged` gate asks the stack to match the qubits' frames. `shared` says that they are known
    to match, so that the swap's phase χ is the same in every cycle.
    """

    filler: Filler = "z"
    tagged: bool = False
    shared: bool = True

    @property
    def is_plain(self) -> bool:
        """Whether it is a user's gate and one moment, whose ζ, γ and φ are the published ones."""
        return not self.tagged and self.filler != "pulses"

    @property
    def turns(self) -> bool:
        """Whether its filler is the rotation by ω."""
        return self.filler not in ("idle", "echo")

    @property
    def is_searched(self) -> bool:
        """Whether it amplifies a swap whose peak, and whose phase in a shot, can be anywhere."""
        return self.turns and not self.shared

    @property
    def is_unamplified(self) -> bool:
        """Whether it has no ω to aim at the swap, whose phase then steps by an unknown amount."""
        return not (self.turns or self.shared)


class Train(NamedTuple):
    """A design builds its circuit from these, and the model reads them off a circuit. From |00⟩:

    1. the pulses `first`, in the last of `lead` moments. Without them, a lab has made the Bell
       state `prep` in its own way;
    2. if `second` is given: the gate as an entangler, those pulses, and exp(i·phase·Z) on qubit a;
    3. `depth` times: the gate, or a wait of `wait_ns`, and then the filler of the `cycle`;
    4. the pulses `final`, if given, and a measurement of both qubits.

    `kind` and `prep` are those of a `Setting`, for which it can stand.
    """

    kind: str
    prep: str
    first: Pulses | None
    second: Pulses | None = None
    phase: float = 0.0
    depth: int = 0
    omega: float = 0.0
    final: Pulses | None = None
    wait_ns: float | None = None
    cycle: Cycle = Cycle()
    lead: int = 1

    @classmethod
    def of(cls, kind: str, prep: str, circuit: Circuit, shared: bool) -> Train:
        """Any other circuit raises a `ValueError`. Its ω is found up to π, which has no effect."""
        refusal = ValueError(f"the model does not cover the circuit {circuit}")
        try:
            place = circuit.steps.index(circuit.train)
            start, (*final, _) = circuit.steps[:place], circuit.steps[place + 1 :]
            depth, (under_test, *filling) = circuit.train
            lead = start.index(under_test) if under_test in start else len(start)
            (filler, omega), (name, _, nanos, tagged) = _filler_of(filling), under_test[0]
            found = cls(
                kind,
                prep,
                first=None if start[0] == _LABS_OWN else Pulses.of(start[lead - 1]),
                second=Pulses.of(start[lead + 1]) if start[lead:] else None,
                phase=_filler_of(start[lead + 2 :])[1] if start[lead:] else 0.0,
                depth=depth,
                omega=omega,
                final=Pulses.of(final[0]) if final else None,
                wait_ns=nanos[0] if name == "wait" else None,
                cycle=Cycle(filler, tagged, shared),
                lead=lead,
            )
        except (ValueError, IndexError):
            raise refusal from None
        if found.circuit.shape != circuit.shape or set(start[: lead - 1]) - {IDLE}:
            raise refusal
        return found

    @property
    def circuit(self) -> Circuit:
        return _circuit(self)

    @property
    def shared(self) -> bool:
        return self.cycle.shared

    @property
    def is_entangled(self) -> bool:
        return self.first is None or self.second is not None

    @property
    def counts_swaps(self) -> bool:
        """Whether it is one of our circuits that see the swap's square, and not its phase."""
        reads_partner = self.final is not None and not (self.final.angle_a and self.final.angle_b)
        is_ramsey = self.kind == "ramsey" and self.prep != CUSTOM and self.cycle.is_searched
        return self.kind == "population" or (is_ramsey and reads_partner)


@lru_cache(16_384)  # A round of four large layers is packed, rendered and saved.
def _circuit(train: Train) -> Circuit:
    filler, tagged, _ = train.cycle
    gate = (Operation("gate", (0, 1), (), tagged),)
    under_test = waits(train.wait_ns, tagged) if train.wait_ns else gate
    steps: list[Moment | Repeat] = [IDLE] * (train.lead - 1)
    steps.append(train.first.moment if train.first else _LABS_OWN)
    if train.second:
        turn = _filling(filler if train.cycle.turns else "z", train.phase)
        steps += [under_test, train.second.moment, *turn]
    steps.append(Repeat(train.depth, (under_test, *_filling(filler, train.omega))))
    return Circuit((*steps, *([train.final.moment] if train.final else []), READ))


def _filling(filler: Filler, omega: float) -> list[Moment]:
    if filler == "pulses":
        return [_FLIP_A, (Operation("pulse", (0,), (pi, second_pulse_axis(omega))),)]
    if filler in ("z", "unproven_z"):
        return [(Operation("z", (0,), (z_angle(omega),), tagged=filler == "z"),)]
    return [ECHO if filler == "echo" else IDLE]


def _filler_of(moments: Sequence[Moment | Repeat]) -> tuple[Filler, float]:
    """And its ω."""
    match moments:
        case [(Operation("z", (0,), (angle,), is_real),)]:
            return "z" if is_real else "unproven_z", 0.0 - angle / 2
        case [flip, (Operation("pulse", (0,), (angle, axis)),)] if (flip, angle) == (_FLIP_A, pi):
            return "pulses", wrap(pi - axis)
        case [moment] if moment in (IDLE, ECHO):
            return "echo" if moment == ECHO else "idle", 0.0
    raise ValueError("it is no filler")


def pulse_array(pulses: Sequence[Pulses]) -> Array:
    """[moment, qubit, angle or axis]. NumPy reads a list of named tuples several times slower."""
    return np.fromiter(chain.from_iterable(pulses), float).reshape(-1, 2, 2)
