"""Three-level transmons whose pulses have knobs, mixed at random. It shares no model with qspe."""

from dataclasses import replace
from math import pi

import numpy as np

from benchmarks.transmons import Case, transmons
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.pairs import true_figures

KNOBS = {
    "flux": {"min": -1.0, "max": 1.0, "step": 0.1},
    "length_ns": {"min": 20.0, "max": 40.0, "step": 1.0},
    "drag": {"min": -2e-3, "max": 2e-3, "step": 2e-4},
}
#: The lab that `get_pulses` and `set_pulses` reach is the last of these.
LABS = []


class Pulse:
    """The swap's amplitude, δφ and the leak's amplitude, by the knobs' steps from the middle.

    Every knob moves all three, the two amplitudes are complex, and none is quite linear.
    """

    def __init__(self, random, knobs):
        normal, uniform = random.normal, random.uniform
        self.steps, self.best = (
            np.zeros(knobs),
            uniform(1, 3, knobs) * random.choice([-1, 1], knobs),
        )
        own = np.eye(knobs)[random.permutation(3) % knobs]
        self.mix = (
            own + normal(0, 0.3, (3, knobs)) + normal(0, 0.15, (3, knobs)) * [[1j], [0], [1j]]
        )
        self.bend, self.scale = normal(0, 0.01, (3, knobs, knobs)), 1
        start = uniform(0.01, 0.03), uniform(0.02, 0.1), uniform(4e-4, 4e-3) ** 0.5
        self.scale = start / np.maximum(abs(self.amplitudes()), 0.7)
        #: What a step adds to ζ, γ and the phase of level 2, so that both peaks move.
        self.turns, self.phases = normal(0, 0.15, (3, knobs)), np.zeros(3)

    def amplitudes(self):
        off = self.steps - self.best
        return self.scale * (self.mix @ off + self.bend @ off @ off)

    @property
    def infidelity(self):
        return np.dot([0.4, 0.05, 0.25], abs(self.amplitudes()) ** 2)


class KnobLab(Lab):
    """It keeps each pair's shots, its calls, and every value that was set."""

    def __init__(self, pairs, seed=0, knobs=3, case=None):
        random = np.random.default_rng([seed, 15])
        self.knobs = dict(list(KNOBS.items())[:knobs])
        self.names = [f"q{2 * k}-q{2 * k + 1}" for k in range(pairs)]
        self._built = {name: transmons(case or Case(leaks=True), random) for name in self.names}
        self.pulses = {name: Pulse(random, knobs) for name in self.names}
        self.values = {
            name: {knob: (k["min"] + k["max"]) / 2 for knob, k in self.knobs.items()}
            for name in self.names
        }
        self.shots, self.calls, self.sets = dict.fromkeys(self.names, 0), 0, []
        super().__init__({}, random)
        self.rebuild()
        LABS.append(self)

    def rebuild(self):
        for name, (pair, stack, physics) in self._built.items():
            pulse = self.pulses[name]
            pulse.steps = np.array(
                [
                    (self.values[name][knob] - (k["min"] + k["max"]) / 2) / k["step"]
                    for knob, k in self.knobs.items()
                ]
            )
            swap, phi, leak = pulse.amplitudes()
            zeta, gamma, level_2 = pulse.turns @ pulse.steps + pulse.phases
            old, phases = pair.angles, (physics.leak_phases[0] + level_2, np.angle(leak))
            angles = Angles(
                abs(swap), old.zeta + zeta, np.angle(swap), old.gamma + gamma, pi + phi.real
            )
            self.pairs[Pair.parse(name).qubits] = (
                replace(pair, angles=angles),
                stack,
                replace(physics, leakage=abs(leak) ** 2, leak_phases=phases),
            )

    def truth(self, name):
        return true_figures(*self.pairs[Pair.parse(name).qubits])

    def run_sweep(self, program, params, repetitions=1):
        for readout in program[-1]:
            self.shots[str(Pair.of(*readout.qubits))] += len(params) * repetitions
        return super().run_sweep(program, params, repetitions)

    def config(self, **retune):
        functions = {key: f"tests.labs.knobs:{key}_pulses" for key in ("get", "set")}
        return {
            "device": {"name": "knobs", "layers": [self.names], "retries": 0},
            "leakage": {},
            "limits": {"max_theta_error": 0.008, "max_phi_error": 0.03, "max_leakage": 3e-4},
            "retune": functions | {"knobs": self.knobs} | retune,
        }


def get_pulses():
    return LABS[-1].values


def set_pulses(pulses):
    lab = LABS[-1]
    lab.sets.append(pulses)
    lab.values |= pulses
    lab.rebuild()
