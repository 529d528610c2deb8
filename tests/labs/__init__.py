"""Samplers that the tests' configurations name."""

import os
import signal
import threading
import time
from pathlib import Path

import cirq
import numpy as np

from qspe_core import Angles
from tests.labs.lab import Lab
from tests.labs.pairs import random_stack, realistic_pair

LINE = ["q0-q1", "q1-q2", "q2-q3", "q3-q4", "q4-q5"]
TRUTH = {
    name: Angles(0.01 * (index + 1) - 0.005, 0.08, -2.0, -0.05, np.pi + 0.06)
    for index, name in enumerate(LINE)
}
#: Every sampler that was opened, and each booking of the device, for tests to look at.
OPENED, BOOKINGS = [], []
#: A test's own function of the sampler and the circuit, called before each call.
BEFORE_CALL = []


class Line(Lab):
    """Six qubits in a line, each in its own frame, behind a connection that cannot be copied."""

    def __init__(self, dead=(), scramble=False, shift=None):
        random, qubits = np.random.default_rng(0), cirq.LineQubit.range(6)
        pairs = {}
        for name, a, b in zip(LINE, qubits, qubits[1:], strict=False):
            angles = Angles(*np.add(TRUTH[name], (shift or {}).get(name, 0)))
            pair = realistic_pair(random, angles)
            pairs[a, b] = pair, random_stack(random)
            pair.misread = [
                (0.0, 1.0) if qubit.x in dead else errors
                for qubit, errors in zip((a, b), pair.misread, strict=True)
            ]
        super().__init__(pairs, len(OPENED))
        self.connection, self.scramble, self.circuits = threading.Lock(), scramble, []
        OPENED.append(self)

    def run_sweep(self, program, params, repetitions=1):
        self.circuits.append(program)
        for hook in BEFORE_CALL:
            hook(self, program)
        results = super().run_sweep(program, params, repetitions)
        return results[::-1] if self.scramble and len(program) > 20 else results


class Mortal(Line):
    """Logs its shots, and at its 25th call waits to be stopped if the file `hang` exists."""

    def run_sweep(self, program, params, repetitions=1):
        with Path("shots.log").open("a") as log:
            print(
                len(params) * repetitions * sum(len(op.qubits) // 2 for op in program[-1]), file=log
            )
        if len(self.circuits) == 24 and Path("hang").exists():
            os.kill(os.getpid(), signal.Signals[Path("hang").read_text()])
            time.sleep(60)
        return super().run_sweep(program, params, repetitions)


def leak():
    raise OSError("no AWG at http://awg/?token=s3cret")


def hang():
    time.sleep(60)


def reserve():
    BOOKINGS.append("reserve")


def release():
    BOOKINGS.append("release")


def device(**options):
    return {"sampler": "tests.labs:Line", "pairs": LINE, "options": options, "retry_delay": 0}
