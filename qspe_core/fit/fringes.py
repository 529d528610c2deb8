"""One phase for each train of the timing design, from the Ramsey fringe that its bursts trace."""

from collections import defaultdict
from collections.abc import Sequence
from math import atan2, hypot, pi
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from qspe_core.counts import FLIPS, Count, Setting
from qspe_core.gates import Array

#: A fringe of fewer standard errors has no phase to speak of.
_VISIBLE_STDS = 4
#: A fringe with so many bursts to spare can tell its own scatter.
_OWN_SCATTER = 8
#: Beyond this scatter of its phase, a fringe is no longer linear in it.
_MOST_SCATTER = 0.5


class Fringe(NamedTuple):
    """The phase that |1⟩ of `qubit` gains in a `train`, while its `partner` is in that state."""

    train: Setting
    qubit: int
    partner: int
    phase: float
    std: float
    contrast: float


class _Bursts:
    """The chance of 0 is base + u·cos(azimuth) + v·sin(azimuth), and u + iv has the phase."""

    def __init__(self, counts: Sequence[Count], gate_ns: float) -> None:
        self.train = train = counts[0].setting
        self.qubit = train.prep.index("+")
        self.partner = int(train.prep[1 - self.qubit])
        # Shots in which the partner has decayed, or was never prepared, have another phase.
        seen = np.reshape([count.outcomes for count in counts], (-1, 2, 2))
        zeros, ones = seen.take(self.partner, axis=2 - self.qubit).T
        shots = zeros + ones + 1e-9
        azimuths = np.array([azimuth(count.setting, self.qubit) for count in counts])
        self.basis = np.column_stack([np.ones(len(counts)), np.cos(azimuths), np.sin(azimuths)])
        weighed = self.basis.T * shots.mean()
        self.solver = np.linalg.solve(weighed @ self.basis + 1e-6 * np.eye(3), weighed)
        base, self.u, self.v = self.solver @ (zeros / shots)
        fitted = self.basis @ [base, self.u, self.v]
        self.shot_noise = (fitted.clip(0, 1) * (1 - fitted.clip(0, 1)) + 1 / shots) / shots
        self.squares = (zeros / shots - fitted) ** 2
        self.left = (np.eye(len(counts)) - self.basis @ self.solver) ** 2
        # What scatters from burst to burst: each qubit's frequency, the pull of the swap, that of
        # leakage, and an error of no known form.
        turned = train.cycle.filler in FLIPS
        exposure = train.depth * _unechoed_ns(train, gate_ns) / 1000
        pulled = turned * train.depth**3 / 1000
        phases = [*(exposure**2 * np.eye(2)[self.qubit]), pulled, pulled * self.partner]
        by_phase = np.outer((self.basis @ [0, -self.v, self.u]) ** 2, phases)
        self.scatters = np.column_stack([by_phase, np.ones(len(counts))])

    @property
    def is_calm(self) -> bool:
        excess = np.mean(self.squares - self.shot_noise)
        return bool(excess < _MOST_SCATTER**2 * (self.u**2 + self.v**2) / 2)

    def fringe(self, variances: Array) -> Fringe:
        noise, size = self.shot_noise + self.scatters @ variances, hypot(self.u, self.v) + 1e-9
        if len(noise) - 3 >= _OWN_SCATTER or not self.is_calm:
            noise = noise * max(self.squares.sum() / (np.sum(self.left @ noise) + 1e-12), 1)
        std = np.sqrt(([0, -self.v, self.u] @ self.solver) ** 2 @ noise) / size**2
        return Fringe(self.train, self.qubit, self.partner, atan2(self.v, self.u), std, 2 * size)


def fringes(counts: Sequence[Count], gate_ns: float) -> list[Fringe]:
    """Those that show a phase. Their errors hold the scatter between bursts."""
    grouped = defaultdict(list)
    for count in counts:
        grouped[count.setting._replace(omega=0.0, final=None)].append(count)
    trains = [_Bursts(own, gate_ns) for own in grouped.values() if len(own) > 3]
    if not (calm := [train for train in trains if train.is_calm]):
        return []
    # The sizes of the scatters, by weighted least squares on the squared residuals.
    floor = np.concatenate([t.left @ t.shot_noise for t in calm]) + 1e-12
    excess = np.concatenate([t.squares for t in calm]) - floor
    scatters = np.vstack([t.left @ t.scatters for t in calm])
    variances = np.zeros(scatters.shape[1])
    for _ in range(4):
        expected = floor + scatters @ variances
        variances = nnls(scatters / expected[:, None], excess / expected)[0]
    return [f for t in trains if (f := t.fringe(variances)).std < 1 / _VISIBLE_STDS]


def azimuth(setting: Setting, qubit: int) -> float:
    """Of the state that reads 0, less the known turn of the flips."""
    axis = setting.final[2 * qubit + 1] if setting.final else 0.0
    return axis + pi / 2 - 2 * setting.depth * setting.omega


def _unechoed_ns(train: Setting, gate_ns: float) -> float:
    """For how long in each cycle a qubit's frequency adds to its phase."""
    if train.cycle.filler == "echo":
        return 0.0
    return (train.wait_ns or gate_ns) + train.gap_ns * (train.cycle.filler == "gap")
