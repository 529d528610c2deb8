"""What a proof's estimates have in common."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Pulses
from qspe_core.counts import Count
from qspe_core.gates import Array, Measured


class Curve(NamedTuple):
    x: Array
    y: Array
    std: Array


class Group(NamedTuple):
    """Circuits of one depth: their `pulses` [circuit, moment, qubit, angle or axis], and their
    `chances` [circuit, outcome] with the readout's errors undone.
    """

    depth: int
    pulses: Array
    chances: Array
    shots: float


def by_depth(counts: Iterable[Count], kind: str, way: str, confusion: Array) -> list[Group]:
    found, unfolding = defaultdict(list), np.linalg.inv(confusion)
    for count in counts:
        if count.setting[:2] == (kind, way) and count.shots:
            found[count.setting.depth].append(count)
    return [
        Group(
            depth,
            np.reshape([_pulses(count) for count in own], (len(own), -1, 2, 2)),
            np.array([np.divide(count.outcomes, count.shots) for count in own]) @ unfolding,
            float(np.mean([count.shots for count in own])),
        )
        for depth, own in sorted(found.items())
    ]


def _pulses(count: Count) -> list[Pulses]:
    return [Pulses.of(m) for m in count.setting.circuit.moments if m[0].name == "pulse"]


def posterior(chi2: Array, freedom: float) -> Array:
    """The chance of each point of a grid, with the errors widened by the best one's misfit."""
    least = chi2.min()
    weights = np.exp((least - chi2) / (2 * max(least / max(freedom, 1), 1)))
    return weights / weights.sum()


def moments(values: Array, chances: Array) -> Measured:
    mean = float(np.sum(chances * values))
    return Measured(mean, float(np.sqrt(np.sum(chances * (values - mean) ** 2))))


def decay_rate(curve: Curve, shape: Array, floor: float, bends: Sequence[float] = (0,)) -> Measured:
    """r of floor + A·(shape − floor)·(1 − r)ˣ·exp(−q·x²), with A near 1 and q among the `bends`."""
    x, y, std = curve
    rates = np.geomspace(2e-4, 3, 400)[:, None]
    model = (
        (shape - floor) * np.exp(-rates[..., None] * x - np.reshape(bends, (-1, 1)) * x**2) / std
    )
    seen, prior = (y - floor) / std, 0.05**-2
    pull, weight = model @ seen + prior, np.sum(model**2, axis=-1) + prior
    chances = posterior(seen @ seen + prior - pull**2 / weight, len(x) - 1) * rates
    return moments(1 - np.exp(-rates), chances / chances.sum())
