"""One phase for each train of the timing design, from the Ramsey fringe that its bursts trace."""

from collections import defaultdict
from collections.abc import Sequence
from math import atan2, hypot, pi
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from qspe_core.circuits import GATE, Circuit, Durations, Pulses
from qspe_core.counts import Count
from qspe_core.gates import Array

#: A fringe of fewer standard errors has no phase to speak of.
_VISIBLE_STDS = 4
#: A fringe with so many bursts to spare can tell its own scatter.
_OWN_SCATTER = 8
#: Beyond this scatter of its phase, a fringe is no longer linear in it.
_MOST_SCATTER = 0.5
#: By the angles of a cycle's pulses.
_FILLERS = {(): "gap", ((0.0, 0.0),): "idle", ((pi, pi),): "echo"}
_FILLERS |= {(flip, flip): "flip" for flip in ((pi, 0.0), (0.0, pi))}


class Spacing(NamedTuple):
    """A Ramsey train of `depth` cycles, each with one gate or none, waits, and moments of pulses.

    Its `filler` is "gap" with no pulses, "idle" or "echo" with one moment, and "flip" with two.
    """

    depth: int
    filler: str
    has_gate: bool
    wait_ns: float

    @classmethod
    def of(cls, circuit: Circuit) -> "Spacing":
        depth, moments = circuit.train
        pulses = [Pulses.of(m) for m in moments if m != GATE and m[0].name != "wait"]
        angles = tuple(each[::2] for each in pulses)
        if angles not in _FILLERS or GATE in moments[1:]:
            raise ValueError(f"no Ramsey train has the circuit {circuit}")
        wait_ns = sum(moment[0].arguments[0] for moment in moments if moment[0].name == "wait")
        return cls(depth, _FILLERS[angles], GATE in moments, wait_ns)

    def period_ns(self, durations: Durations) -> float:
        pulses = {"gap": 0, "flip": 2}.get(self.filler, 1)
        return self.has_gate * durations.gate_ns + pulses * durations.pulse_ns + self.wait_ns


class Fringe(NamedTuple):
    """The phase that |1⟩ of `qubit` gains in a `train`, while its `partner` is in that state."""

    train: Spacing
    qubit: int
    partner: int
    phase: float
    std: float
    contrast: float


class _Bursts:
    """The chance of 0 is base + u·cos(azimuth) + v·sin(azimuth), and u + iv has the phase."""

    def __init__(self, counts: Sequence[Count], prep: str, train: Spacing, gate_ns: float) -> None:
        self.train, self.qubit = train, prep.index("+")
        self.partner = int(prep[1 - self.qubit])
        # Shots in which the partner has decayed, or was never prepared, have another phase.
        seen = np.reshape([count.outcomes for count in counts], (-1, 2, 2))
        zeros, ones = seen.take(self.partner, axis=2 - self.qubit).T
        shots = zeros + ones + 1e-9
        azimuths = np.array([azimuth(count.setting.circuit, self.qubit) for count in counts])
        self.basis = np.column_stack([np.ones(len(counts)), np.cos(azimuths), np.sin(azimuths)])
        weighed = self.basis.T * shots.mean()
        self.solver = np.linalg.solve(weighed @ self.basis + 1e-6 * np.eye(3), weighed)
        base, self.u, self.v = self.solver @ (zeros / shots)
        fitted = self.basis @ [base, self.u, self.v]
        self.shot_noise = (fitted.clip(0, 1) * (1 - fitted.clip(0, 1)) + 1 / shots) / shots
        self.squares = (zeros / shots - fitted) ** 2
        self.left = (np.eye(len(counts)) - self.basis @ self.solver) ** 2
        # What scatters from burst to burst: each qubit's frequency, the pull of the swap, that of
        # leakage, the ZZ of neighbours that are echoed in step, and an error of no known form.
        turned = train.filler == "flip"
        exposure = train.depth * _unechoed_ns(train, gate_ns) / 1000
        pulled = turned * train.depth**3 / 1000
        phases = [*(exposure**2 * np.eye(2)[self.qubit]), pulled, pulled * self.partner]
        phases.append((train.filler == "echo") * (train.depth * train.wait_ns / 1000) ** 2)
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
        grouped[count.setting.prep, Spacing.of(count.setting.circuit)].append(count)
    trains = [_Bursts(own, *key, gate_ns) for key, own in grouped.items() if len(own) > 3]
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


def azimuth(circuit: Circuit, qubit: int) -> float:
    """Of the state that reads 0, less the known turn of the flips."""
    depth, (*_, last) = circuit.train
    flip = last[qubit].arguments[1] if last[0].name == "pulse" else 0.0
    return Pulses.of(circuit.steps[-2])[2 * qubit + 1] + pi / 2 - 2 * depth * flip


def _unechoed_ns(train: Spacing, gate_ns: float) -> float:
    """For how long in each cycle a qubit's frequency adds to its phase."""
    if train.filler == "idle" and not train.has_gate:
        return Durations().pulse_ns
    return train.has_gate * gate_ns + train.wait_ns * (train.filler == "gap")
