"""A control stack whose gates end with virtual Zs, on a chip in one state vector."""

from dataclasses import replace

import numpy as np

from qspe_core.gates import Angles, wrap
from tests.labs.grid import Grid, cycle_angles

#: The one that `add` edits.
STACKS = []


class Stack(Grid):
    """It turns by `sign` times what it is given, and only the `thirds` may be outside a pair.

    `before_run` and `after_add` are a test's own.
    """

    def __init__(self, chip, sign=1, thirds=True):
        super().__init__(chip, len(STACKS))
        self.sign, self.thirds, self.added = sign, thirds, []
        self.before_run = self.after_add = lambda: None
        STACKS.append(self)

    def run_sweep(self, *arguments):
        self.before_run()
        return super().run_sweep(*arguments)

    def add(self, phases):
        couplers = dict(self.chip.couplers)
        for pair, old in self.chip.couplers.items():
            zs = {q: self.sign * x for q, x in phases.get(str(pair), {}).items()}
            turns = np.kron(*([1, np.exp(1j * zs.get(name, 0))] for name in pair.names))
            angles = Angles.of(turns[:, None] * old.angles.unitary()).canonical(np.pi)
            near = {q: x + zs.get(q, 0) * self.thirds for q, x in old.neighbour_phases.items()}
            couplers[pair] = replace(old, angles=angles, neighbour_phases=near)
        self.chip = replace(self.chip, couplers=couplers)
        self.added.append(phases)
        self.after_add()

    def zs(self, pair):
        """Those that the pair's qubits need."""
        _, zeta, gamma, phi = cycle_angles(self.chip, pair).values()
        return [wrap(gamma + (phi - np.pi) / 2 + sign * zeta) for sign in (-1, 1)]


def add(phases):
    STACKS[-1].add(phases)
