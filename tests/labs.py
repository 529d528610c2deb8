"""Samplers that the tests' configurations name."""

import threading

import cirq
import numpy as np

from benchmarks.cirq_lab import CirqLab, realistic_pair
from qspe_core import Angles

LINE = ["q0-q1", "q1-q2", "q2-q3", "q3-q4", "q4-q5"]
TRUTH = {
    name: Angles(0.01 * (index + 1) - 0.005, 0.08, -2.0, -0.05, np.pi + 0.06)
    for index, name in enumerate(LINE)
}
#: Every sampler that was opened, for tests to look at.
OPENED = []


class Line(CirqLab):
    """Six qubits in a line, behind a connection that cannot be copied."""

    def __init__(self, dead=(), fail_at=None, scramble=False):
        random, qubits = np.random.default_rng(0), cirq.LineQubit.range(6)
        pairs = {}
        for name, a, b in zip(LINE, qubits, qubits[1:], strict=False):
            pairs[a, b] = pair = realistic_pair(random, TRUTH[name])
            pair.misread = [
                (0.0, 1.0) if qubit.x in dead else errors
                for qubit, errors in zip((a, b), pair.misread, strict=True)
            ]
        super().__init__(pairs)
        self.connection, self.fail_at, self.scramble = threading.Lock(), fail_at, scramble
        self.circuits = []
        OPENED.append(self)

    def run_sweep(self, program, params, repetitions=1):
        if self.calls == self.fail_at:
            raise OSError("the fridge is warm")
        self.circuits.append(program)
        results = super().run_sweep(program, params, repetitions)
        return results[::-1] if self.scramble and len(program) > 20 else results


def device(**options):
    return {"sampler": "tests.labs:Line", "pairs": LINE, "options": options}
