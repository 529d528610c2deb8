"""Counts that a model can fit, and that say nothing of the gate all the same."""

from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.gates import Array
from qspe_core.model.gate import gate_in, step_in, to_angles
from qspe_core.model.ideal import Ideal
from qspe_core.readout import confusion_matrix, correct_readout

#: The outcomes' signs in ⟨ZI⟩, ⟨IZ⟩ and ⟨ZZ⟩.
_SIGNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).T
#: A good transmon's gates leak a few percent in a train of 30.
_MOST_LEAKED = 0.15


def check_leakage(counts: Sequence[Count]) -> None:
    leaked = sum(sum(count.leaked) for count in counts)
    share = leaked / max(leaked + sum(count.shots for count in counts), 1)
    if share > _MOST_LEAKED:
        raise ValueError(f"{share:.0%} of the shots read level 2")


def contrast(counts: Sequence[Count], parameters: Array) -> float:
    """The share that is seen of the faintest pattern that a noiseless pair would show.

    The patterns are those of the shallowest circuits, and each counts at its best depth.
    """
    confusion, best = confusion_matrix(counts), np.full((2, 3), np.nan)
    shallowest, wanted = min(c.setting.depth or np.inf for c in counts), np.zeros((2, 3), bool)
    trains = [c for c in counts if c.setting.depth and c.setting.cycle.filler != "echo"]
    for cycle in {count.setting.cycle for count in trains}:
        settings, outcomes = pool(count for count in trains if count.setting.cycle == cycle)
        ideal = Ideal(settings, to_angles(parameters, cycle))
        gate, step = gate_in(parameters, cycle), float(step_in(parameters, cycle))
        populations = ideal.without_phases(gate, step) @ _SIGNS
        patterns = np.array([populations, ideal.chances(gate, step) @ _SIGNS - populations])
        seen = correct_readout(outcomes, confusion) @ _SIGNS
        at_depth = np.unique(ideal.depths)[:, None] == ideal.depths
        overlaps, strengths = (at_depth @ (patterns * other) for other in (seen, patterns))
        telling = (at_depth @ (abs(patterns) > 0.6).astype(float)) > 0
        contrasts = np.where(telling, overlaps / np.maximum(strengths, 0.1), np.nan)
        best = np.fmax(best, np.fmax.reduce(contrasts, axis=1))
        wanted |= telling[:, 0] & (ideal.depths.min() == shallowest)
    return max(float(np.min(best[wanted], initial=1.0)), 0.0)
