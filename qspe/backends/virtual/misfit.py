"""Two ways in which real counts miss a model: at random, and the same way each time."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from qspe.backends.virtual.operations import Moment
from qspe_core.gates import Array


def frequency_offsets(
    scatter_hz: float, qubits: Sequence[str], points: int, random: np.random.Generator
) -> dict[str, Array]:
    """How far each qubit is from its drive [point]. Slow noise holds for all a circuit's shots."""
    return {name: random.normal(0, scatter_hz, points) for name in qubits} if scatter_hz else {}


def population_flips(
    most: float, moments: Sequence[Moment], group: Sequence[str], points: int
) -> Array:
    """The chances [point, qubit, from 0 or 1] that a prepared qubit is found flipped.

    They hang only on what the group's own qubits do, with every symbol resolved. So a circuit has
    the same error in any sweep and beside any neighbours.
    """
    ours = [op for moment in moments for op in moment if op.qubits[0] in group]
    shape = repr([(op.kind, op.qubits, op.tagged, op.wait_ns) for op in ours])
    angles = np.empty((points, len(ours), 3))
    for index, op in enumerate(ours):
        angles[:, index, 0], angles[:, index, 1], angles[:, index, 2] = op.angle, op.axis, op.turn
    # Adding zero turns −0 into 0.
    texts = [shape.encode() + row.tobytes() for row in angles.round(9) + 0.0]
    digests = [blake2b(t + name.encode(), digest_size=8).digest() for t in texts for name in group]
    return most * np.frombuffer(b"".join(digests), "<u4").reshape(points, len(group), 2) / 2**32
