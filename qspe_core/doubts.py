"""Counts that a model can fit, and that say nothing of the gate all the same."""

from collections.abc import Sequence

import numpy as np

from qspe_core import parameters as p
from qspe_core.counts import Count, pool
from qspe_core.gates import Array
from qspe_core.ideal import Ideal
from qspe_core.readout import confusion_matrix, correct_readout

#: The outcomes' signs in ⟨ZI⟩, ⟨IZ⟩ and ⟨ZZ⟩.
_SIGNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).T
_LEAST_CONTRAST = 0.25
#: A good transmon's gates leak a few percent in a train of 30.
_MOST_LEAKED = 0.15


def check_leakage(counts: Sequence[Count]) -> None:
    leaked = sum(sum(count.leaked) for count in counts)
    share = leaked / max(leaked + sum(count.shots for count in counts), 1)
    if share > _MOST_LEAKED:
        raise ValueError(f"{share:.0%} of the shots read level 2")


def check_signal(counts: Sequence[Count], parameters: Array) -> None:
    """At some depth, each pattern that a noiseless pair would show must be there."""
    confusion, best = confusion_matrix(counts), np.full((2, 3), np.nan)
    trains = [c for c in counts if c.setting.depth and c.setting.cycle.filler != "echo"]
    for cycle in {count.setting.cycle for count in trains}:
        settings, outcomes = pool(count for count in trains if count.setting.cycle == cycle)
        ideal = Ideal(settings, p.to_angles(parameters, cycle))
        gate, step = p.gate_in(parameters, cycle), float(p.step_in(parameters, cycle))
        populations = ideal.without_phases(gate, step) @ _SIGNS
        patterns = np.array([populations, ideal.chances(gate, step) @ _SIGNS - populations])
        seen = correct_readout(outcomes, confusion) @ _SIGNS
        at_depth = np.unique(ideal.depths)[:, None] == ideal.depths
        overlaps, strengths = (at_depth @ (patterns * other) for other in (seen, patterns))
        telling = (at_depth @ (abs(patterns) > 0.6).astype(float)) > 0
        contrasts = np.where(telling, overlaps / np.maximum(strengths, 0.1), np.nan)
        best = np.fmax(best, np.fmax.reduce(contrasts, axis=1))
    if (contrast := np.fmin.reduce(best, axis=None)) < _LEAST_CONTRAST:
        share = f"{max(contrast, 0):.0%} of a working pair's contrast"
        raise ValueError(f"the counts hold no signal, with {share}")
