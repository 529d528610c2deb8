"""A first guess of the gate, wherever it lies, for the fit to start from."""

from collections.abc import Sequence

import numpy as np

from qspe_core.counts import Count, pool
from qspe_core.fit.gate.swap.peak_search import unknown_cycles
from qspe_core.gates import Angles, Array, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import (
    from_angles,
    gate_in,
    steady,
    step_index,
    survival,
    to_angles,
    with_angles,
    with_survival,
)
from qspe_core.model.ideal import Ideal
from qspe_core.preparation import RAMSEY_PREPS
from qspe_core.readout import confusion_matrix, correct_readout
from qspe_core.trains import Cycle

_SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
_USUAL_SWAP, _LARGE_SWAP, _CLEAR_SWAP = 0.02, 0.09, 0.2


def coherences(
    counts: Sequence[Count], kind: str, confusion: Array, depth: int = 1
) -> dict[str, Array]:
    """⟨X⟩ + i⟨Y⟩ of qubits a and b after so many gates, for each Ramsey preparation."""
    own = (c for c in counts if c.setting.kind == kind and c.train.depth == depth)
    settings, outcomes = pool(own)
    if len(settings) < 2 * len(RAMSEY_PREPS):
        raise ValueError(f"the counts lack the Ramsey circuits of depth {depth}")
    coherence = {prep: np.zeros(2, dtype=complex) for prep in RAMSEY_PREPS}
    for setting, row in zip(settings, outcomes, strict=True):
        if setting.final and setting.prep in coherence:
            axes = np.exp(1j * (np.array([setting.final.axis_a, setting.final.axis_b]) + np.pi / 2))
            axes *= np.sin(setting.final[::2])  # A qubit that is read as it is shows none.
            coherence[setting.prep] += correct_readout(row, confusion) @ _SIGNS * axes
    return coherence


def ramsey_start(counts: Sequence[Count]) -> Array:
    """The parameters that the Ramsey circuits of depth 1 show, in each kind of cycle."""
    confusion = confusion_matrix(counts)
    parameters = _steady_start(counts, confusion)
    own = (c for c in counts if c.train.counts_swaps and c.train.depth == 1)
    settings, outcomes = pool(count for count in own if "0" in count.setting.prep)
    if not settings:
        return parameters
    # Half of such a state is |00⟩, and the other half leaves the partner in 1 if it swaps.
    signs = correct_readout(outcomes, confusion) @ _SIGNS
    swapped = np.mean([1 - row[s.prep.index("0")] for s, row in zip(settings, signs, strict=True)])
    theta = np.arcsin(np.sqrt(min(swapped, 0.99))) if swapped > _CLEAR_SWAP**2 else _USUAL_SWAP
    return with_survival(with_angles(parameters, to_angles(parameters)._replace(theta=theta)), 0.01)


def _steady_start(counts: Sequence[Count], confusion: Array) -> Array:
    cycles = {c.train.cycle for c in counts if (c.setting.kind, c.train.depth) == ("ramsey", 1)}
    cycles_in_order = sorted(cycles or [Cycle()], key=lambda cycle: cycle.is_plain)
    main, plain = (
        _ramsey_guess([c for c in counts if c.train.cycle == cycle], confusion)
        for cycle in (cycles_in_order[0], cycles_in_order[-1])
    )
    if np.cos(plain.zeta) < 0:  # The name that the parameters give this gate.
        plain = Angles(*np.add(plain, [0, np.pi, np.pi, np.pi, 0]))
    if cycles_in_order[-1].is_unamplified:
        parameters = from_angles(plain._replace(theta=main.theta, chi=main.chi), confusion)
        parameters[p.UNAMPLIFIED_SWAP] = plain.theta * np.array(
            [np.cos(plain.chi), np.sin(plain.chi)]
        )
        offsets = main.zeta - plain.zeta, main.gamma - plain.gamma, wrap(main.phi - plain.phi)
        parameters[p.OFFSETS] = offsets
        return parameters
    parameters = from_angles(plain, confusion)
    # Rotations after the gate multiply the rows of its unitary, however much it swaps.
    _, b, a, both = np.diagonal(main.unitary() @ plain.unitary().conj().T)
    zeta, gamma = np.angle(a / b) / 2, -np.angle(a * b) / 2
    zeta += np.pi * (np.real(a * np.exp(1j * (gamma - zeta))) < 0)
    parameters[p.OFFSETS] = zeta, gamma, np.angle(a * b / both)
    return parameters


def with_best_steps(counts: Sequence[Count], parameters: Array) -> Array:
    """A large swap is past the reach of the linear search, but shows its step at a glance."""
    for cycle in unknown_cycles(counts):
        angles = to_angles(parameters, cycle)
        if angles.theta < _LARGE_SWAP:
            continue
        settings, outcomes = pool(c for c in counts if c.train.cycle == cycle)
        ideal, index = Ideal(settings, angles), step_index(cycle)
        steps = parameters[index] + np.linspace(
            0, 2 * np.pi, 16 * min(ideal.depths.max(), 30), False
        )
        gate, share = gate_in(steady(parameters), cycle), min(survival(parameters, cycle), 1)
        ours, opposite = (ideal.chances(gate._replace(swap=s * gate.swap), steps) for s in (1, -1))
        expected = (ours + (1 - share) * (opposite - ours) / 2) @ p.to_confusion(parameters)
        parameters = parameters.copy()
        scores = np.sum(outcomes * np.log(expected.clip(0) + 0.03), (1, 2))
        # At depth 1 all steps tie, and the processor's rounding must not choose among them.
        parameters[index] = steps[np.argmax(scores > scores.max() - 1e-6)]
    return parameters


def _ramsey_guess(counts: Sequence[Count], confusion: Array) -> Angles:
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
