"""A gate's leakage, from a scan on each qubit.

A peak that stands clear is fitted, with the losses that lower it. Otherwise the leak is published
as its posterior mean, with an error that covers what could be hiding.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np
from scipy.optimize import least_squares

from qspe_core.counts import Count
from qspe_core.fit.leakage import scan as unknown
from qspe_core.fit.leakage.scan import LEAKAGES, Scan
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, Measured
from qspe_core.model.swap_pull import pull

#: The gain in χ² that a search does not reach by chance.
_FOUND = 30
#: Slow noise and tails move a peak by about this, in radians a cycle.
_PEAK_WANDER = 0.02
#: What the model of the losses leaves uncertain, as a share of the leakage.
_MODEL_ERROR = 0.01
_BY_BOTH = 4
#: Pulses that are 10% too long spoil about this share of a scan, and can then hide its peak.
_MOST_SPOILT = 0.22


@dataclass(frozen=True)
class Leak:
    """The leak into level 2 of one qubit. `point` is the best fit of its `scan`."""

    scan: Scan
    point: Array
    leakage: Measured
    reduced_chi2: float
    degrees_of_freedom: int
    found: bool = False
    #: If no peak is found: a leakage that the counts rule out, at odds of 1,000 to 1.
    limit: float = 0.0
    #: The chance of each of the scan's steps in a plain cycle, if it was looked for.
    plain_steps: Array | None = None

    @property
    def misfit(self) -> float:
        """The RMS error of the partner's chance, beyond shot noise."""
        scan, rows = self.scan, ~self.scan.paired
        up = scan.seen[:, 2] / scan.shots
        excess = (up - scan.chances(self.point)[:, 2]) ** 2 - up * (1 - up) / scan.shots
        return sqrt(max(np.average(excess[rows], weights=scan.trust[rows]), 0))

    def pull_on_phi(self, depth: int) -> Measured:
        """By how much a train of this depth reads φ high, since what leaks out comes back."""
        pulls = pull(np.arcsin(np.sqrt(self.leakage.value)), self.scan.steps, depth) / depth
        mean = np.average(pulls, weights=self.plain_steps)
        spread, size = (np.average(x**2, weights=self.plain_steps) for x in (pulls - mean, pulls))
        doubt = self.leakage.std / max(self.leakage.value, 1e-12)
        return Measured(float(mean), sqrt(spread + size * doubt**2))


@dataclass(frozen=True)
class LeakageFit:
    """The chance that one gate takes |11⟩ to |20⟩ or |02⟩, whose `channels` are in that order."""

    channels: Sequence[Leak]

    @property
    def total(self) -> Measured:
        value, std = _sum([channel.leakage for channel in self.channels])
        if any(channel.found for channel in self.channels):
            # Errors that differ between circuits have a mean too, which lowers the peak.
            misfit = 2 * min(channel.misfit for channel in self.channels)
            # A gate that leaks both ways joins |20⟩ to |02⟩ too, about as much as the lesser leak.
            least, most = sorted(channel.leakage.value for channel in self.channels)
            both = _BY_BOTH * least * sqrt(most)
            return Measured(value, hypot(std, _MODEL_ERROR * value, misfit * value, both))
        # What is not clearly there may not be there at all, or be as large as the counts allow.
        hiding = max(channel.limit for channel in self.channels) - value
        return Measured(value, max(std, value / 2, hiding / 3))

    @property
    def circuit_error(self) -> float:
        return max(channel.misfit for channel in self.channels)

    def pull_on_phi(self, depth: int) -> Measured:
        """By how much a train of plain cycles reads φ high."""
        return _sum([channel.pull_on_phi(depth) for channel in self.channels])


def _sum(parts: Sequence[Measured]) -> Measured:
    return Measured(sum(part.value for part in parts), hypot(*(part.std for part in parts)))


@one_blas_thread()
def estimate_leakage(counts: Sequence[Count]) -> LeakageFit:
    channels = [_channel(Scan(counts, qubit)) for qubit in (0, 1)]
    # A leak spoils the scan of its partner too, which does no harm.
    leaking = sorted((each for each in channels if each.found), key=lambda each: each.leakage)[-1:]
    for scan in (each.scan for each in leaking or channels):
        if scan.spoilt > _MOST_SPOILT:
            raise ValueError(
                f"two π pulses do not bring qubit {'ab'[scan.qubit]} back, in {scan.spoilt:.0%} "
                "of its scan; calibrate them first"
            )
    return LeakageFit(channels)


def _channel(scan: Scan) -> Leak:
    calm = _fitted(scan, scan.calm, [unknown.PARTNER, unknown.START])
    if scan.gains.max() > _FOUND / 2:
        free = [unknown.ANGLE, unknown.STEP, unknown.PARTNER, unknown.START, *scan.priors]
        peak = _fitted(scan, scan.best(), free)
        gain = (calm.reduced_chi2 - peak.reduced_chi2) * calm.degrees_of_freedom
        if gain > _FOUND * max(peak.reduced_chi2, 1):
            return _with_plain_step(replace(peak, found=True))
    chances = scan.posterior(max(calm.reduced_chi2, 1)).sum(axis=1)
    mean, limit = chances @ LEAKAGES, LEAKAGES[::-1][np.argmax(np.cumsum(chances[::-1]) > 1e-3)]
    std = sqrt(max(chances @ LEAKAGES**2 - mean**2, 0))
    return replace(calm, leakage=Measured(float(mean), std), limit=float(limit))


def _with_plain_step(channel: Leak) -> Leak:
    """Paired circuits peak where the steps of their two kinds of cycle cancel."""
    scan, point, rows = channel.scan, channel.point.copy(), channel.scan.paired
    if rows.sum() < 3:
        return channel
    steps = np.broadcast_arrays(scan.steps[:, None], point[unknown.STEP] + scan.axes[rows])
    leaked = scan.leaked(point, point[unknown.ANGLE], np.array(steps), scan.depths[rows])
    level = (scan.seen[rows, 2] + 1) / (scan.shots[rows] + 2)
    weights, misses = scan.shots[rows] / (level * (1 - level)), level + leaked
    misses -= np.average(misses, 1, weights, keepdims=True)  # They have a background of their own.
    costs = misses**2 @ weights
    chances = np.exp((costs.min() - costs) / (2 * max(costs.min() / (rows.sum() - 2), 1)))
    blur = np.exp((np.cos(scan.steps) - 1) / _PEAK_WANDER**2)
    chances = np.fft.irfft(np.fft.rfft(chances) * np.fft.rfft(blur), len(blur)).clip(0)
    point[unknown.PLAIN_STEP] = scan.steps[np.argmin(costs)]
    return replace(channel, point=point, plain_steps=chances)


def _fitted(scan: Scan, start: Array, free: list[int]) -> Leak:
    """By maximum likelihood, to the circuits that are not paired. λ comes first, if it is free."""
    free = [*free, unknown.STRAY_2] if scan.reads_2 else [i for i in free if i != unknown.AS_2]
    priors, rows = [index for index in free if index in scan.priors], ~scan.paired
    means, widths = np.reshape([scan.priors[index] for index in priors], (-1, 2)).T

    def point_of(values: Array) -> Array:
        point = start.copy()
        point[free] = values
        return point

    def misses(values: Array) -> Array:
        point = point_of(values)
        return np.append(
            scan.residuals(scan.chances(point))[rows], (point[priors] - means) / widths
        )

    fit = least_squares(misses, start[free], x_scale="jac", method="lm", ftol=1e-4)
    freedom = max(int(rows.sum()) * (1 + scan.reads_2) - len(free) + len(priors), 1)
    chi2, point = 2 * fit.cost / freedom, point_of(fit.x)
    std = sqrt(np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0] * max(chi2, 1))
    angle = point[unknown.ANGLE]
    leakage = Measured(float(np.sin(angle) ** 2), float(abs(np.sin(2 * angle)) * std))
    return Leak(scan, point, leakage, chi2, freedom)
