"""What a small swap between two states does to the phase of one, in a train of gates.

The states are |10⟩ and |01⟩, or for leakage |11⟩ and |20⟩. A cycle is the rotation by θ between
them, detuned by the step δ. After d cycles, with cos Ω = cos θ·cos(δ/2), what has stayed is

    e^{idδ/2}·(cos dΩ − i·cos θ·sin(δ/2)·sin dΩ / sin Ω).

Its phase pulls the qubit's: by about θ² a cycle for most δ, but by dθ²/π near resonance.
"""

from math import pi

import numpy as np

from qspe_core.gates import Array

#: An even grid over all steps.
STEPS = (np.arange(512) + 0.5) * pi / 256 - pi


def amplitudes(theta: Array | float, steps: Array, depth: Array | int) -> tuple[Array, Array]:
    """The amplitude above; and that which has swapped, which is θ·Σⱼ e^{ijδ} if it is small."""
    omega = np.maximum(np.arccos(np.cos(theta) * np.cos(steps / 2)), 1e-12)
    gain = np.sin(depth * omega) / np.sin(omega)
    stay = np.cos(depth * omega) - 1j * np.cos(theta) * np.sin(steps / 2) * gain
    turn = np.exp(0.5j * steps)
    return np.exp(0.5j * depth * steps) * stay, turn ** (depth - 1) * np.sin(theta) * gain


def pull(theta: Array | float, steps: Array, depth: int) -> Array:
    """The phase that the whole train gains."""
    return np.angle(amplitudes(theta, steps, depth)[0])
