"""A drives' phase that differs from shot to shot, and what that leaves of the linear signal.

The phase β turns χ in every gate of a circuit. A chance is then a sum of harmonics of β, up to the
second. In a share s of the shots β is taken to repeat, and in the rest to be anything, which
leaves s of each harmonic. So the mean over shots is a weighted mean over three values of β.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import LEAST_SWAP, steady
from qspe_core.model.tape import NUDGE, Stage
from qspe_core.trains import Train

#: The entries of a Pauli vector that hold qubit b's phase.
_PHASE_OF_B = np.tile([0.0, 1, 1, 0], 4)


class Runs(NamedTuple):
    """The runs of some `circuits`, each at one of the `phases`, and their weights in the mean.

    A weight is `constants` + s·`by_survival`. A circuit that reads qubit b as it is runs once, from
    a state in which b has `faded` by s, since only b's phase at the start can meet β.
    """

    circuits: Array
    phases: Array
    constants: Array
    by_survival: Array
    faded: Array
    starts: Array

    @classmethod
    def of(cls, settings: Sequence[Train], varies: bool) -> "Runs":
        rows = []
        for place, s in enumerate(settings):
            if varies and s.depth and (s.cycle.filler == "echo" or (s.final and s.final.angle_b)):
                rows += [(place, 2 * pi * k / 3, 1 / 3, (k == 0) - 1 / 3, 0) for k in range(3)]
            else:
                rows.append((place, 0, 1, 0, varies and s.depth))
        circuits, phases, constants, by_survival, faded = np.array(rows, float).T
        starts = np.flatnonzero(phases == 0)
        return cls(
            circuits.astype(int), phases, constants, by_survival, np.flatnonzero(faded), starts
        )

    def summed(self, weights: Array, values: Array) -> Array:
        """Over each circuit's runs."""
        weighed = weights.reshape(-1, *[1] * (values.ndim - 1)) * values
        sums, triples = weighed[self.starts], np.flatnonzero(self.by_survival > 0)
        sums[self.circuits[triples]] += weighed[triples + 1] + weighed[triples + 2]
        return sums


def fading(share: float) -> Stage:
    """Its slope by the share has the place of the swap's square, until `by_own_parameters`."""
    matrix = np.diag(1 + (share - 1) * _PHASE_OF_B)
    return Stage(matrix, [p.SWAP_SQUARE], lambda states: (states * _PHASE_OF_B)[:, None])


def by_own_parameters(
    parameters: Array, chances: Array, slopes: Array, by_survival: Array
) -> tuple[Array, Array]:
    """From slopes [circuit, outcome, parameter] by the `steady` gate's, to those by `parameters`.

    `by_survival` [main or unamplified, circuit, outcome] holds the slopes by each cycle's s.
    """
    whole, by_size = steady(parameters), []
    for own, by_share in zip((p.SWAP, p.UNAMPLIFIED_SWAP), by_survival, strict=True):
        size, mean = np.hypot(*whole[own]), max(np.hypot(*parameters[own]), 1e-7)
        along = whole[own] / size
        across = np.array([-along[1], along[0]])
        by_size.append(slopes[..., own] @ along - by_share * mean / size**2)
        by_mean = np.stack([by_share / size, slopes[..., own] @ across * size / mean], axis=-1)
        slopes[..., own] = by_mean @ [along, across]
    # The unamplified swap is as large as the main one, whose θ hangs on v's z too.
    z, nudged = p.SWAP.stop, parameters.copy()
    nudged[p.SWAP_SQUARE] = (np.hypot(*whole[p.SWAP]) + NUDGE) ** 2
    sizes = [np.hypot(*steady(x)[p.UNAMPLIFIED_SWAP]) for x in (parameters, nudged)]
    nudged = parameters + NUDGE * (np.arange(len(parameters)) == z)
    slopes[..., z] += (
        by_size[1] * (np.hypot(*steady(nudged)[p.UNAMPLIFIED_SWAP]) - sizes[0]) / NUDGE
    )
    by_main = by_size[0] + by_size[1] * (sizes[1] - sizes[0]) / NUDGE
    slopes[..., p.SWAP_SQUARE] = by_main / (2 * np.hypot(*whole[p.SWAP]))
    below = min(parameters[p.SWAP_SQUARE] - LEAST_SWAP**2, 0)
    return chances + below * slopes[..., p.SWAP_SQUARE], slopes
