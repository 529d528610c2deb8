"""The frames' step δ: each qubit has its own drive, so gate j of a train has the phase χ + jδ.

That is the first gate, seen from a frame in which qubit b has turned by −jδ. So the state is kept
in that frame, where every cycle is alike, and is turned back before a pulse on qubit b.
"""

import numpy as np

from qspe_core.gates import Array
from qspe_core.model.gate import step_in, step_index
from qspe_core.model.tape import ABOUT_Z, Stage, z_turns
from qspe_core.trains import Cycle

_Z_RATE_B = np.kron(np.eye(4), ABOUT_Z).T


class TurningFrame:
    """Each circuit's frame starts at its own angle. `nudged` is as in `tape.channel`."""

    def __init__(self, cycle: Cycle, nudged: Array, start: Array) -> None:
        self._cycle, self._steps, self._start = cycle, step_in(nudged, cycle), start
        #: The channel that moves the frame on by one cycle.
        self.advance = z_turns(0.0, self._steps)

    def enter(self, cycles: int = 0) -> list[Stage]:
        return self._turn(-self._start, -cycles) if cycles or self._start.any() else []

    def leave(self, cycles: Array | int) -> list[Stage]:
        return self._turn(self._start, cycles)

    def _turn(self, start: Array, cycles: Array | int) -> list[Stage]:
        if self._cycle.shared and not start.any():
            return []
        matrix = z_turns(0.0, start + cycles * self._steps[0])
        rates = np.reshape(cycles, (-1, 1, 1)) * (not self._cycle.shared)

        def moves(states: Array) -> Array:
            return rates * ((states @ _Z_RATE_B)[:, None] @ matrix[: len(states)])

        return [Stage(matrix, [step_index(self._cycle)], moves)]
