"""Trains that amplify leakage: from |11⟩, the gate and two π pulses on one qubit, d times.

The pulses leave level 2 alone, so the angle between their axes is the ω of the paper, on any stack.
Each qubit is flipped in turn, and its partner is watched: the pulses' own errors flip only the
qubit that they act on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

import numpy as np

from qspe_core.counts import Count, Request, Setting, total_shots
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import share_out
from qspe_core.fit.leakage.scan import FINENESS, LEAKAGES, Scan, ScanPoint
from qspe_core.gates import Array, wrap

#: Shares of the shots: for |11⟩ itself, and for the paired trains.
_START, _PAIRED = 0.03, 0.12
#: What each round may have spent at its end.
_ROUNDS = (0.3, 0.5, 1.0)
#: Where an aimed round's circuits lie, in widths 2π/d from the peak: its top, flanks and foot.
_AROUND = (0, 1, 0.35, 0, -2, -0.35, 0, -1, 0, 2, 0, 3)
_PAIRED_DEPTH = 10


@dataclass(frozen=True)
class LeakageDesign(Design):
    """A grid over the whole circle, and if it is `adaptive` two rounds where a peak may be."""

    gate: str = "cz"
    max_depth: int = 20
    shots: int = 100_000
    adaptive: bool = True

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        rounds = _ROUNDS if self.adaptive else _ROUNDS[-1:]
        if (done := len({count.round for count in counts})) >= len(rounds):
            return []
        shots, qubits = rounds[done] * self.shots - total_shots(counts), [0, 1]
        if done:
            try:
                stakes = np.array([LEAKAGES @ Scan(counts, qubit).posterior() for qubit in qubits])
            except ValueError:  # The estimate will say why.
                return []
            qubits = [int(np.argmax(stakes.sum(axis=1)))]
        others = [] if done else share_out(_trains(qubits, 0, [0.0]), _START * self.shots)
        if done == len(rounds) - 1:
            paired = _trains(qubits, _PAIRED_DEPTH, _circle(_PAIRED_DEPTH), paired=True)
            others += share_out(paired, _PAIRED * self.shots)
        depth, left = self.max_depth, shots - total_shots(others)
        if not done:
            return others + share_out(_trains(qubits, depth, _circle(2 * depth)), left)
        deep, shallow = (self._aimed(stakes, d, n) for d, n in ((depth, 24), (depth // 2, 12)))
        return others + share_out(deep, 0.75 * left) + share_out(shallow, 0.25 * left)

    def _aimed(self, stakes: Array, depth: int, circuits: int) -> list[Setting]:
        """Thompson sampling at even quantiles of the leakage that is expected [qubit, step]."""
        quantiles = (np.arange(circuits) + 0.5) / circuits * stakes.sum()
        qubits, places = np.divmod(np.searchsorted(stakes.cumsum(), quantiles), stakes.shape[1])
        apart = (places - places[0] + FINENESS) % stakes.shape[1]
        is_clear = len(set(qubits)) == 1 and apart.max() < 2 * FINENESS
        offsets = np.resize(_AROUND, circuits) * is_clear * stakes.shape[1] / depth
        axes = 2 * pi * (offsets.round() - places) / stakes.shape[1]
        return [_trains([q], depth, [axis])[0] for q, axis in zip(qubits, axes, strict=True)]


def _circle(points: int) -> list[float]:
    return [2 * pi * point / points for point in range(points)]


def _trains(
    qubits: Sequence[int], depth: int, axes: Sequence[float], paired: bool = False
) -> list[Setting]:
    points = (ScanPoint(qubit, depth, wrap(axis), paired) for axis in axes for qubit in qubits)
    return [Setting("leakage", "basis_11", point.circuit) for point in points]
