"""A first guess of the gate, wherever it lies, for the fit to start from."""

from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.gates import Angles, Array
from qspe_core.preparation import RAMSEY_PREPS
from qspe_core.readout import correct_readout

_SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])


def coherences(counts: Sequence[Count], kind: str, confusion: Array) -> dict[str, Array]:
    """⟨X⟩ + i⟨Y⟩ of qubits a and b after one gate, for each Ramsey preparation."""
    settings, outcomes = pool(c for c in counts if (c.setting.kind, c.setting.depth) == (kind, 1))
    if len(settings) < 2 * len(RAMSEY_PREPS):
        raise ValueError("the counts lack the Ramsey circuits of depth 1")
    coherence = {prep: np.zeros(2, dtype=complex) for prep in RAMSEY_PREPS}
    for setting, row in zip(settings, outcomes, strict=True):
        if setting.final and setting.prep in coherence:
            axes = np.exp(1j * (np.array([setting.final.axis_a, setting.final.axis_b]) + np.pi / 2))
            coherence[setting.prep] += correct_readout(row, confusion) @ _SIGNS * axes
    return coherence


def ramsey_guess(counts: Sequence[Count], confusion: Array) -> Angles:
    """Read the unitary off the Ramsey circuits of depth 1, where no phase can wrap."""
    coherence = coherences(counts, "ramsey", confusion)
    # With the partner in |0⟩, the coherences are the columns of the block on |01⟩ and |10⟩.
    block = np.array([coherence["0+"][::-1], coherence["+0"][::-1]]).T
    # With it in |1⟩, they are the same columns conjugated, times the phase of |11⟩.
    corner = coherence["+1"] @ block[:, 0] + coherence["1+"] @ block[:, 1]
    gamma = -np.angle(np.linalg.det(block)) / 2
    block = block * np.exp(1j * gamma)
    stay, swap = block[0, 0] + block[1, 1].conj(), 1j * block[0, 1] + (1j * block[1, 0]).conj()
    return Angles(
        theta=float(np.arctan2(abs(swap), abs(stay))),
        zeta=float(-np.angle(stay)),
        chi=float(np.angle(swap)),
        gamma=float(gamma),
        phi=float(-np.angle(corner) - 2 * gamma),
    )
