"""The confusion matrix, and undoing it."""

from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Count
from qspe_core.gates import Array
from qspe_core.preparation import BASIS_PREPS

#: A confusion matrix with a smaller determinant means a dead qubit.
_DEAD = 1e-3
#: A state that is read as one other in over this share of its shots is not just misread.
_CLEARLY = 0.6


def confusion_matrix(counts: Sequence[Count]) -> Array:
    """R[i, j], the chance of reading j after preparing i, in the order 00, 01, 10, 11.

    A state that no readout circuit prepared is taken to be read perfectly.
    """
    totals = np.zeros((4, 4))
    for count in (count for count in counts if count.setting.kind == "readout"):
        totals[BASIS_PREPS.index(count.setting.prep)] += count.outcomes
    totals += np.diag(totals.sum(axis=1) == 0)
    return totals / totals.sum(axis=1, keepdims=True)


def is_alive(counts: Sequence[Count]) -> bool:
    """Whether both qubits' readings hang on their states at all."""
    return bool(abs(np.linalg.det(confusion_matrix(counts))) >= _DEAD)


def mix_up(confusion: Array) -> str | None:
    """A sentence, if the readings are clear but stand for other states than were prepared."""
    read_as = confusion.argmax(axis=1)
    if len(set(read_as)) < 4 or confusion.max(axis=1).min() < _CLEARLY:
        return None
    inverted, of_01 = read_as[0], read_as[1] ^ read_as[0]
    if read_as[3] ^ inverted != 0b11:  # No order of its own two bits does that.
        return "The registers are swapped: these are another pair's counts."
    if of_01 == 0b10:
        return f"The bits are swapped: 01 is read as {read_as[1]:02b}."
    return f"Bits are inverted: 00 is read as {inverted:02b}." if inverted else None


def readout_errors(confusion: Array) -> tuple[float, float]:
    """For each qubit, its largest chance of being misread over the four basis states."""
    states = np.arange(4)
    flipped = states[:, None] ^ states
    a, b = ((confusion * (flipped & bit > 0)).sum(axis=1).max() for bit in (2, 1))
    return float(a), float(b)


def correct_readout(outcomes: Array, confusion: Array) -> Array:
    """The populations before readout, (Rᵀ)⁻¹q, for each row of outcomes."""
    return outcomes / outcomes.sum(axis=-1, keepdims=True) @ np.linalg.pinv(confusion)
