"""Counts that a model can fit, and that say nothing of the gate all the same."""

from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.fit.gate.start import coherences
from qspe_core.gates import Array
from qspe_core.model.gate import gate_in, steady, step_in, to_angles
from qspe_core.model.ideal import Ideal
from qspe_core.readout import confusion_matrix, correct_readout

#: The outcomes' signs in ⟨ZI⟩, ⟨IZ⟩ and ⟨ZZ⟩.
_SIGNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).T
#: The circuits of a rung; and the length and the angle of a phasor that stood still.
_RUNG, _CLEAR, _NO_TURN = 8, 0.3, 0.9


def check_z(counts: Sequence[Count]) -> None:
    """A CZ's fit would take a Z that does nothing for a phase of the cycle, and miss the swap.

    The ladder has no Z at depth 1, and Zs of 2.4 rad in all at its next rung.
    """
    ladder = [c for c in counts if c.train.cycle[:2] == ("z", True) and c.setting.kind == "ramsey"]
    ladder = [count for count in ladder if count.round == ladder[0].round]
    depths = sorted({count.train.depth for count in ladder})
    if len(depths) < 2 or depths[0] != 1 or len(ladder) < 2 * _RUNG:
        return
    confusion = confusion_matrix(counts)
    one, more = (coherences(ladder, "ramsey", confusion, depth) for depth in depths[:2])
    turn = np.mean([more[prep][0] * one[prep][0].conj() ** depths[1] for prep in ("+0", "+1")])
    if abs(turn) > _CLEAR and abs(np.angle(turn)) < _NO_TURN:
        raise ValueError("the Z does not turn the qubit; run `qspe check`, or unset physical_z")


def contrast(counts: Sequence[Count], parameters: Array) -> float:
    """The share that is seen of the faintest pattern that a noiseless pair would show.

    The patterns are those of the shallowest circuits, and each counts at its best depth.
    """
    confusion, best = confusion_matrix(counts), np.full((2, 3), np.nan)
    shallowest, wanted = min(c.train.depth or np.inf for c in counts), np.zeros((2, 3), bool)
    trains = [c for c in counts if c.train.depth and c.train.cycle.filler != "echo"]
    for cycle in {count.train.cycle for count in trains}:
        settings, outcomes = pool(count for count in trains if count.train.cycle == cycle)
        ideal = Ideal(settings, to_angles(parameters, cycle))
        gate, step = gate_in(steady(parameters), cycle), float(step_in(parameters, cycle))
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
