"""One qubit's scan for leakage: its counts, their model, and a search over sizes and places."""

from collections.abc import Sequence
from functools import cached_property
from math import pi
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from qspe_core.circuits import GATE, IDLE, READ, Circuit, Pulses, Repeat
from qspe_core.counts import Count, distinct
from qspe_core.gates import Array
from qspe_core.model.leakage import Losses, partner_stays
from qspe_core.preparation import product_pulses

#: The steps that are tried, for each gate of the deepest train.
FINENESS = 16
#: Each of these is as likely as any other beforehand, and no leak at all is as likely as all.
LEAKAGES = np.geomspace(2e-6, 0.2, 80)
# The unknowns: λ; the step with flips, and in a plain cycle; three of the `Losses`; the partner's
# rise, as a share of its loss: none from T1, and all from random flips;
ANGLE, STEP, PLAIN_STEP, PARTNER, LEVEL_2, DEPHASING, RISE = range(7)
# the chances that the partner reads 1 at the start, and that the qubit then is in 1; and the shares
# that read 2, of what has leaked and of all else in which the partner reads 0.
START, PREPARED, AS_2, STRAY_2 = range(7, 11)
#: The means and widths of those that a scan can hardly tell.
_PRIORS = {
    LEVEL_2: (0.004, 0.005),
    DEPHASING: (0.006, 0.004),
    RISE: (0.5, 0.3),
    AS_2: (0.85, 0.12),
}
#: A qubit in 1 is misread in about this share of the shots. What more reads 0 was never in 1.
_MISREAD, _MISREAD_STD = 0.025, 0.012
#: A qubit is lost by chance in this share more of a circuit's shots; and what a unit beyond that
#: adds to the error of its partner's chance, over the error of one shot.
_LOST, _DOUBT = 0.02, 6
#: The places of `Count`'s outcomes among the numbers 3a + b.
_BY_LEVELS = [0, 1, 4, 2, 3, 5, 6, 7, 8]


class ScanPoint(NamedTuple):
    """From |11⟩, `depth` times: the gate, and π pulses on `qubit` about X and about `axis`.

    They turn its |1⟩ by the axis against its |2⟩. If `paired`, every other gate from the first is
    followed by an idle moment instead.
    """

    qubit: int
    depth: int
    axis: float
    paired: bool = False

    @classmethod
    def of(cls, circuit: Circuit) -> "ScanPoint":
        times, moments = circuit.train
        gates, back = moments.count(GATE), Pulses.of(moments[-1])
        qubit = int(bool(back.angle_b))
        found = cls(qubit, times * gates, back[2 * qubit + 1], gates > 1)
        if found.circuit != circuit:
            raise ValueError(f"a scan for leakage has no circuit {circuit}")
        return found

    @property
    def circuit(self) -> Circuit:
        flips = (Pulses.on(self.qubit, pi, axis).moment for axis in (0.0, self.axis))
        cycle = (*[GATE, IDLE] * self.paired, GATE, *flips)
        train = Repeat(self.depth // (1 + self.paired), cycle)
        return Circuit((product_pulses("11").moment, train, READ))


class Scan:
    """The circuits that flip one qubit, 0 for a and 1 for b.

    `seen` [circuit, 3] holds the shots in which its partner read 0 and it read 2, those in which it
    read less, and those in which the partner stayed up.
    """

    def __init__(self, counts: Sequence[Count], qubit: int) -> None:
        points = [ScanPoint.of(count.setting.circuit) for count in counts]
        counts = [c for c, point in zip(counts, points, strict=True) if point.qubit == qubit]
        self.qubit, (self.points, places) = qubit, distinct(p for p in points if p.qubit == qubit)
        self.depths, self.axes, self.paired = _columns(self.points)
        self.depth = int(self.depths[~self.paired].max(initial=0))
        self._is_deepest = (self.depths == self.depth) & ~self.paired
        if not 0 < self.depth < len(set(self.axes[self._is_deepest])):
            raise ValueError(f"its scan of qubit {'ab'[qubit]} has too few axes to find a peak")
        self.steps = 2 * pi * np.arange(FINENESS * self.depth) / (FINENESS * self.depth)
        totals = np.zeros((len(self.points), 9))
        np.add.at(totals, places, [(*c.outcomes, *(c.leaked or [0] * 5)) for c in counts])
        levels = totals[:, _BY_LEVELS].reshape(-1, 3, 3).swapaxes(1, 2 if qubit else 1)
        self.trust = self._trust(levels)
        levels = levels * self.trust[:, None, None]
        dropped, stayed = levels[..., 0], levels[..., 1:].sum(axis=2)
        self.seen = np.column_stack([dropped[:, 2], dropped[:, :2].sum(1), stayed.sum(1)])
        self.shots, self.reads_2 = self.seen.sum(axis=1), bool(totals[:, 4:].any())
        self.priors = dict(_PRIORS)
        self.calm, self._own_loss = self._without_leak(stayed[:, 0])

    def _trust(self, levels: Array) -> Array:
        """The share of each circuit's shots that counts.

        At some axes the flipped qubit ends in 0: its pulses' errors add up, or its partner leaks.
        A swap then drops the partner too, and the peak is no longer of one leak.
        """
        shots = levels.sum(axis=(1, 2))
        lost, excess = levels[:, 0, 1:].sum(axis=1) / shots, np.zeros(len(shots))
        for depth in np.unique(self.depths):
            usual = np.median(lost[rows := self.depths == depth])
            excess[rows] = lost[rows] - usual - _LOST - 3 * np.sqrt(usual / shots[rows])
        return 1 / (1 + shots * (_DOUBT * excess.clip(0)) ** 2)

    @property
    def spoilt(self) -> float:
        """The share of the first grid's axes at which the flips do not bring the qubit back."""
        return float(np.mean(self.trust[self._grid] < 0.5))

    @property
    def _grid(self) -> Array:
        return np.flatnonzero(self._is_deepest)[: 2 * self.depth]

    def _without_leak(self, alone: Array) -> tuple[Array, float]:
        """The unknowns, and the flipped qubit's loss. Most of the first grid misses any peak."""
        up, own = self.seen[:, 2] / self.shots, 1 - alone / (self.seen[:, 2] + 1)
        start, grid = self.depths == 0, self._grid
        up_0, own_0 = (np.mean(x[start]) if start.any() else 0.97 for x in (up, own))
        up_d, own_d = np.median(up[grid]), np.median(own[grid])
        if min(up_0, own_0) < 0.5 or min(up_d, own_d) < 0.1:
            raise ValueError("its circuits do not keep |11⟩")
        point, quiet = np.zeros(STRAY_2 + 1), self.seen[grid[up[grid] >= up_d]].sum(axis=0)
        self.priors[PREPARED] = min(own_0 + _MISREAD, 0.995), _MISREAD_STD
        point[list(self.priors)] = [mean for mean, _ in self.priors.values()]
        point[[PARTNER, START]] = 1 - (up_d / up_0) ** (1 / self.depth), up_0
        point[STRAY_2] = (quiet[0] + 1) / (quiet[:2].sum() + 2)
        point[[AS_2, STRAY_2]] *= self.reads_2
        return point, max(1 - (own_d / own_0) ** (1 / self.depth), 0.0)

    def chances(self, point: Array, circuits: Sequence[ScanPoint] | None = None) -> Array:
        """Of each column of `seen`; by default in the scan's own circuits."""
        depths, axes, paired = _columns(circuits or self.points)
        odd = point[STEP] + axes
        steps = np.array([np.where(paired, point[PLAIN_STEP], odd), odd])
        return self.read(point, depths, self.leaked(point, point[ANGLE], steps, depths)).T

    def leaked(self, point: Array, angle: Array | float, steps: Array, depths: Array) -> Array:
        """By how much the leak lowers the partner's chance to read 1."""
        rise = point[RISE] * point[PARTNER]
        losses = Losses(point[PARTNER], self._own_loss, point[LEVEL_2], point[DEPHASING], rise)
        fall = (1 - point[PARTNER]) ** depths - partner_stays(angle, steps, depths, losses)
        return point[START] * point[PREPARED] * fall

    def read(self, point: Array, depths: Array, leaked: Array, shift: Array | float = 0) -> Array:
        """The three chances, on the first axis. `shift` adds to the drops without a leak."""
        dropped = 1 - point[START] * (1 - point[PARTNER]) ** depths + shift
        # What leaks spends about a third of the train in level 2, which decays twice as fast.
        twos = point[AS_2] * leaked * (1 - self._own_loss) ** (2 * depths / 3)
        twos = twos + point[STRAY_2] * dropped
        return np.array([twos, dropped + leaked - twos, 1 - dropped - leaked])

    def residuals(self, chances: Array) -> Array:
        """Signed roots of the deviance, which are fair to rare outcomes."""
        seen, expected = self.seen + 0.1, np.maximum(chances * self.shots[:, None] + 0.1, 0.01)
        deviance = 2 * (xlogy(seen, seen / expected) - seen + expected)
        return np.sign(seen - expected) * np.sqrt(deviance.clip(0))

    @cached_property
    def gains(self) -> Array:
        """The fall of χ² [leakage, step] from a leak. Each depth has a background of its own."""
        angles, size = np.arcsin(np.sqrt([0, *LEAKAGES]))[:, None], len(self.steps)
        logs = np.zeros((len(angles), size))
        for depth in np.unique(self.depths[~self.paired & (self.depths > 0)]):
            rows = (self.depths == depth) & ~self.paired
            leaked = self.leaked(self.calm, angles, np.array([self.steps] * 2), depth)
            # A circuit's axis shifts its chances round the circle, so their sum is a correlation.
            places = np.round(self.axes[rows] / self.steps[1]).astype(int) % size
            combs = np.fft.rfft([np.bincount(places, n, size) for n in self.seen[rows].T]).conj()
            each = []
            for shift in np.linspace(-0.012, 0.012, 7):
                columns = zip(self.read(self.calm, depth, leaked, shift), combs, strict=True)
                terms = [np.fft.rfft(np.log(x.clip(1e-5))) * n for x, n in columns if n[0]]
                each.append(np.fft.irfft(np.sum(terms, axis=0), size))
            top = np.max(each, axis=0)
            logs += top + np.log(np.exp(np.maximum(each - top, -50)).sum(axis=0))
        return 2 * (logs[1:] - logs[0])

    def posterior(self, scatter: float = 1.0) -> Array:
        """The chances [leakage, step], for counts of this reduced χ². The rest is for no leak."""
        logs = self.gains / (2 * scatter)
        odds = np.exp(logs - (top := max(logs.max(), 0))) / logs.size
        return odds / (odds.sum() + np.exp(-top))

    def best(self) -> Array:
        size, place = np.unravel_index(np.argmax(self.gains), self.gains.shape)
        point = self.calm.copy()
        point[[ANGLE, STEP]] = np.arcsin(np.sqrt(LEAKAGES[size])), self.steps[place]
        return point


def _columns(points: Sequence[ScanPoint]) -> tuple[Array, Array, Array]:
    depths, axes, paired = np.reshape([point[1:] for point in points], (-1, 3)).T
    return depths.astype(int), (axes + pi) % (2 * pi) - pi, paired.astype(bool)
