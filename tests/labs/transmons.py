"""One pair of three-level transmons in the laboratory's frame, for tests."""

from dataclasses import replace

import cirq
import numpy as np

from benchmarks import transmons as drawn
from qspe_core import Angles
from tests.labs.lab import Lab
from tests.labs.pairs import Physics, random_stack, realistic_pair, true_figures

QUBITS = tuple(cirq.LineQubit.range(2))
GATE = Angles(0.01, 0.3, 1.0, -0.2, np.pi + 0.05)
SURROUNDINGS = {"detuning_hz": (2e5, -1.2e5), "zz_hz": -9e4, "tail": (0.03, -0.025)}


def transmons(seed=0, gate=GATE, over_rotation=0.0, scatter_hz=0.0, **physics):
    """A lab with no physical Z, and the columns that it should give."""
    random = np.random.default_rng(seed)
    pair = realistic_pair(random, gate, over_rotation=(over_rotation,) * 2)
    parts = pair, random_stack(random, physical_z=False, scatter_hz=scatter_hz), Physics(**physics)
    return Lab({QUBITS: parts}, random), true_figures(*parts)


def leak_at_plain_step(step, seed=0, **physics):
    """The same, with |11⟩ gaining this phase on |20⟩ in each plain cycle."""
    _, stack, usual = transmons(seed)[0].pairs[QUBITS]
    first, second = stack.frequencies_hz
    nanos = (first - second) * (stack.gate_ns + stack.pulse_ns)
    turned = 2e-9 * np.pi * (nanos + usual.anharmonicity_hz * stack.pulse_ns)
    own = turned + stack.inner_zs[0] - stack.inner_zs[1] - step
    return transmons(seed, leak_phases=(own, 0.0), **physics)


def swapping(random, theta, step):
    """In shared frames the step is 2ζ."""
    pair, stack, physics = drawn.transmons(drawn.Case(), random)
    angles = pair.angles._replace(theta=theta, zeta=step / 2)
    return replace(pair, angles=angles), replace(stack, shared_frames=True), physics
