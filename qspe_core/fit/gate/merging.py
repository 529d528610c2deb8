"""The outcomes that a fit does not tell apart, since leakage moves shots between them.

A gate that leaks takes |11⟩ to |02⟩ or |20⟩, which are read as 01 or 10. That has a peak in ω too,
and would pass for a swap in the circuits that count populations.
"""

from collections.abc import Sequence

import numpy as np

from qspe_core.gates import Array
from qspe_core.trains import Train

#: By the prepared state: where the shots of each outcome go. From one excitation, a leak fills the
#: swapped outcome in only one of the two states, so half of the loss from 11 makes up for it.
_HALVES = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0.5, 0.5, 0]])
_MERGES = {
    "basis_01": _HALVES,
    "basis_10": _HALVES,
    "+1": np.eye(4)[[1, 1, 3, 3]],
    "1+": np.eye(4)[[2, 3, 2, 3]],
}


class Merging:
    """Called on these circuits' values [circuit, outcome, …], it merges their outcomes."""

    def __init__(self, settings: Sequence[Train]) -> None:
        self._rows = [row for row, s in enumerate(settings) if s.prep in _MERGES and s.counts_swaps]
        self._merges = np.reshape([_MERGES[settings[row].prep].T for row in self._rows], (-1, 4, 4))
        self.degrees_of_freedom = 3 * len(settings) - np.sum(~self._merges.any(axis=2))

    def __call__(self, values: Array) -> Array:
        if not self._rows:
            return values
        merged, own = values.copy(), values[self._rows]
        merged[self._rows] = (self._merges @ own.reshape(len(own), 4, -1)).reshape(own.shape)
        return merged
