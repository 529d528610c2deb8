"""A CZ's θ, φ and leakage from its pulse, which has three knobs.

The pulse holds |11⟩ near resonance with |20⟩ for one whole Rabi cycle. Meanwhile |01⟩ and |10⟩, an
anharmonicity apart, make a whole number of small cycles. The gate is perfect only if the detuning,
the coupling and the length are all right (Barends et al., Phys. Rev. Lett. 123, 210501).
"""

from collections.abc import Mapping
from dataclasses import replace
from math import pi, sqrt

import numpy as np

from qspe.backends.virtual.chip import Coupler

#: Each knob by name, and how far its best value may be from 0 at `pulse_errors = 1`.
KNOBS = {"detuning_mhz": 1.0, "coupling_mhz": 0.15, "length_ns": 0.4}
#: Frequencies are in GHz and times in ns.
_ANHARMONICITY, _SWAP_CYCLES = 0.25, 8
_COUPLING = _ANHARMONICITY / sqrt(8 * _SWAP_CYCLES**2 - 4)
_LENGTH = 1 / (2 * sqrt(2) * _COUPLING)
#: How far the pulse takes qubit a from where it idles.
_EXCURSION = 0.1


def pulsed(coupler: Coupler, off: Mapping[str, float]) -> Coupler:
    """The coupler when each knob is this far `off` its best value."""
    detuning, coupling = off["detuning_mhz"] / 1e3, _COUPLING + off["coupling_mhz"] / 1e3
    length = _LENGTH + off["length_ns"]
    stay, leak = _rabi(sqrt(2) * coupling, detuning, length)
    _, swap = _rabi(coupling, _ANHARMONICITY + detuning, length)
    # What qubit a gains beyond the phase that the stack takes back. It moves both peaks.
    gained = 2 * pi * (detuning * length + _EXCURSION * off["length_ns"])
    angles, (axis, level_2) = coupler.angles, coupler.leakage_phases
    return replace(
        coupler,
        angles=angles._replace(
            theta=float(np.arcsin(swap)),
            zeta=angles.zeta + gained / 2,
            gamma=angles.gamma - gained / 2,
            phi=pi - float(np.angle(-stay)),
        ),
        leakage=leak**2,
        leakage_phases=(axis, level_2 + gained),
    )


def _rabi(coupling: float, detuning: float, length: float) -> tuple[complex, float]:
    """The amplitudes that stay and that leave, under H/h = coupling·X + detuning·|1⟩⟨1|."""
    rate = np.hypot(2 * coupling, detuning)
    cos, sin = np.cos(pi * rate * length), np.sin(pi * rate * length)
    stay = np.exp(-1j * pi * detuning * length) * (cos + 1j * detuning / rate * sin)
    return complex(stay), float(2 * coupling / rate * sin)
