"""Three qubits in a line, whose gates a test changes by hand or by one knob each."""

from dataclasses import replace
from math import pi

import numpy as np

from qspe_core import Angles
from qspe_core.gates import nominal_angles
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.pairs import random_stack, realistic_pair

PAIRS = ["q0-q1", "q1-q2"]
#: The bench that `get_flux` and `set_flux` reach is the last of these.
BENCHES = []


class Bench(Lab):
    """A flux adds to its pair's φ and its neighbour's γ. Each turn slips its own pair's γ."""

    def __init__(self, seed=0, gate="cz", backlash=0.0):
        random, theta = np.random.default_rng(seed), nominal_angles(gate).theta + 0.01
        start = Angles(theta, 0.1, 0.5, -0.1, nominal_angles(gate).phi)
        self.gate, self.backlash, self.angles = gate, backlash, dict.fromkeys(PAIRS, start)
        self.flux = {name: {"flux": 0.0} for name in PAIRS}
        self._built = {n: (realistic_pair(random, start), random_stack(random)) for n in PAIRS}
        super().__init__({}, random)
        self.move(PAIRS[0])
        BENCHES.append(self)

    def truth(self, name):
        own, other = (self.flux[n]["flux"] for n in sorted(PAIRS, key=name.__ne__))
        angles = self.angles[name]
        return angles._replace(phi=angles.phi + own, gamma=angles.gamma + other)

    def move(self, name, **changes):
        self.angles[name] = Angles(*np.add(self.angles[name], Angles(**changes)))
        for each, (pair, stack) in self._built.items():
            self.pairs[Pair.parse(each).qubits] = replace(pair, angles=self.truth(each)), stack

    def config(self, **sections):
        functions = {key: f"tests.labs.bench:{key}_flux" for key in ("get", "set")}
        knobs = {"flux": {"min": -pi, "max": pi, "step": 0.15}}
        return {
            "device": {"name": "bench", "pairs": PAIRS, "gate": self.gate, "retries": 0},
            "protocol": {"shots_per_pair": 30_000},
            "retune": functions | {"knobs": knobs, "shots_per_pair": 150_000},
        } | sections


def get_flux():
    return BENCHES[-1].flux


def set_flux(pulses):
    bench = BENCHES[-1]
    bench.flux |= pulses
    for name in pulses:
        bench.move(name, gamma=bench.backlash)
