"""The cycles that a design runs, given what is known of the control stack."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from qspe_core.circuits import Pulses
from qspe_core.gates import WAIT, swaps
from qspe_core.preparation import RAMSEY_PREPS, entangles
from qspe_core.trains import Cycle, Train

Frames = Literal["unknown", "shared"]


class Cycles(NamedTuple):
    """The `main` cycle amplifies the swap, and the `plain` one gives the published phases."""

    main: Cycle
    plain: Cycle


def cycles_for(gate: str, frames: Frames = "unknown", physical_z: bool | None = None) -> Cycles:
    """A virtual Z hides the swap, so pulses are used unless the Z is known to be real."""
    if frames not in ("unknown", "shared"):
        raise ValueError(f'frames must be "unknown" or "shared", not {frames!r}')
    free = not swaps(gate)
    main = Cycle(
        "z" if physical_z else "pulses", tagged=free, shared=frames == "shared" or not free
    )
    if main.is_plain or gate == WAIT:
        return Cycles(main, main)
    return Cycles(main, Cycle("idle", shared=not free))


def in_cycle(cycle: Cycle, settings: Iterable[Train], gate: str) -> list[Train]:
    """The settings in this cycle. Those of a tagged CZ all start alike, and so meet one χ."""
    moved = [s._replace(cycle=cycle, omega=s.omega if cycle.turns else 0.0) for s in settings]
    moved = list(map(without_linear_signal, moved))
    return list(map(after_entangler, moved)) if entangles(gate) and cycle.tagged else moved


def without_linear_signal(setting: Train) -> Train:
    """A Ramsey circuit that reads its partner as it is, unless the swap's phase is promised.

    On the equator, the partner would show that phase.
    """
    if not (setting.final and setting.prep in RAMSEY_PREPS and setting.cycle.is_searched):
        return setting
    a, b = setting.final[:2], setting.final[2:]
    final = Pulses(*a) if setting.prep[0] == "+" else Pulses(0.0, 0.0, *b)
    return setting._replace(final=final)


def after_entangler(setting: Train) -> Train:
    """The same state, from the moments of an entangled one. The gate keeps |00⟩."""
    return setting if setting.second else setting._replace(first=Pulses(), second=setting.first)
