"""The frames of a virtual chip's qubits, and the control stack that keeps them.

A qubit's frame turns by its frequency × the time since the circuit began, plus every virtual Z so
far. A flux pulse is one fixed matrix in the laboratory, so its swap feels how far one frame leads
the other, unless the stack matches the two.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import pi

import numpy as np

from qspe_core.gates import Array, swaps
from qspe_core.pairs import Pair

_MIDDLE_HZ = 5e9
#: A lattice's two colours lie this far above and below the middle, and a recalibration moves each
#: qubit by up to `_RETUNE_HZ`. So neighbours are 50 to 250 MHz apart.
_OFFSET_HZ, _RETUNE_HZ = (35e6, 115e6), 10e6


@dataclass(frozen=True)
class Stack:
    """How a chip is driven. What is left out of the two tables is zero."""

    frequencies_hz: Mapping[str, float] = field(default_factory=dict)
    #: The virtual Zs on a and b that end each gate, in radians. The gate's angles include them.
    inner_zs: Mapping[Pair, tuple[float, float]] = field(default_factory=dict)
    #: Every gate and wait is matched, as in a gate-level simulator.
    shared_frames: bool = False
    #: A CZ or a wait is not matched even when it carries `PhysicalZTag`.
    ignore_tags: bool = False
    #: A Z is virtual even when it carries `PhysicalZTag`.
    virtual_z: bool = False
    #: The qubits of an idle coupling are each driven at their own frequency, and not at their mean.
    own_drives: bool = True
    #: The drives' oscillators run on, so their phases are new in each "shot", "circuit" or "call".
    #: The stack does not know those phases, so matching the frames does not remove them.
    new_phase: str = "never"
    #: The standard deviation of such a phase, in radians; None if it can be anything.
    phase_scatter: float | None = None
    #: The frames' clocks read zero at the readout, and not at a circuit's start.
    aligned_to_readout: bool = False

    def apart_hz(self, pair: Pair) -> float:
        """How much faster a's drive is than b's."""
        return self.frequencies_hz.get(pair.a, 0.0) - self.frequencies_hz.get(pair.b, 0.0)

    def matches(self, gate: str, tagged: bool) -> bool:
        """Google's rule. A gate that is meant to swap would not work between different frames."""
        return self.shared_frames or swaps(gate) or (tagged and not self.ignore_tags)


def lattice_stack(couplers: Iterable[Pair], chip_seed: int = 0, frame_seed: int = 0) -> Stack:
    """Own frames on a square lattice. Another `frame_seed` is the same chip, recalibrated."""
    built, tuned = (np.random.default_rng([chip_seed, *key]) for key in ([3], [4, frame_seed]))
    pairs = sorted(couplers)
    colours = {
        name: (-1) ** (sum(site) % 2)
        for pair in pairs
        for name, site in zip((pair.a, pair.b), pair.coordinates, strict=True)
    }
    frequencies = {
        name: _MIDDLE_HZ + colour * built.uniform(*_OFFSET_HZ) + _RETUNE_HZ * tuned.uniform(-1, 1)
        for name, colour in colours.items()
    }
    inner_zs = {pair: (tuned.uniform(-pi, pi), tuned.uniform(-pi, pi)) for pair in pairs}
    return Stack(frequencies, inner_zs)


class Frames:
    """Where the frames stand as a circuit runs, at each point of a sweep or at all."""

    def __init__(self, start_ns: Array) -> None:
        self.nanos = start_ns
        self._virtual: dict[str, Array | float] = defaultdict(float)

    def wait(self, nanos: Array | float) -> None:
        self.nanos = self.nanos + nanos

    def turn(self, name: str, radians: Array | float) -> None:
        """A virtual Z."""
        self._virtual[name] = self._virtual[name] + radians

    def lead(self, pair: Pair, apart_hz: float) -> Array:
        """How far a's frame is ahead of b's, in radians, when its drive is this much faster."""
        return 2e-9 * pi * apart_hz * self.nanos + (self._virtual[pair.a] - self._virtual[pair.b])
