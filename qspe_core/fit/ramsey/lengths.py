"""How long a moment of pulses and the gate last, where nobody has said."""

from collections.abc import Sequence
from math import pi

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.fit.ramsey.fringes import fringes
from qspe_core.fit.ramsey.timing import TimingFit, estimate_timing
from qspe_core.gates import Array, Measured

#: The prior on the log of a length is this wide, around the typical one.
_WIDTH = 0.6


def pulse_length(counts: Sequence[Count], rough: TimingFit) -> Measured:
    """A qubit's phase grows through idle moments at the rate that the waits have shown.

    So the length is known well just where it matters: where that rate is large.
    """
    lengths, costs = _prior(Durations().pulse_ns, 1000)
    for each in fringes(counts, rough.durations.gate_ns):
        if each.train.filler == "idle":
            hertz = np.array([rough.detunings_hz[each.qubit], rough.zz_hz]).T * [1, each.partner]
            turns = 2e-9 * pi * lengths * each.train.depth
            # Between the middles of the first and the last pulse, a circuit has one moment more.
            offset, zz = rough.offsets[each.qubit], hertz[0, 1] * turns / each.train.depth
            miss = (each.phase - offset.value + turns * hertz[0].sum() + zz + pi) % (2 * pi) - pi
            variance = each.std**2 + offset.std**2 + turns**2 * np.sum(hertz[1] ** 2)
            costs += miss**2 / variance + np.log(variance)
    return _mean(lengths, costs)


def gate_length(counts: Sequence[Count], gate: str, pulse_ns: float, theta: float) -> Measured:
    """Only tails show it: those of earlier gates have that much longer to fade."""
    lengths, costs = _prior(Durations().gate_ns, 9)
    fits = (estimate_timing(counts, gate, Durations(ns, pulse_ns), theta) for ns in lengths)
    chi2 = np.array([each.reduced_chi2 * each.degrees_of_freedom for each in fits])
    mean, std = _mean(lengths, costs + chi2)
    return Measured(mean, max(std, mean * _WIDTH / 4))  # The grid is coarse.


def _prior(typical: float, points: int) -> tuple[Array, Array]:
    stds = np.linspace(-2.5, 2.5, points)
    return typical * np.exp(_WIDTH * stds), stds**2


def _mean(lengths: Array, costs: Array) -> Measured:
    weights = np.exp((costs.min() - costs) / 2)
    mean = np.exp(np.average(np.log(lengths), weights=weights))
    return Measured(float(mean), float(np.average((lengths - mean) ** 2, weights=weights) ** 0.5))
