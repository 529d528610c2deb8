"""QSPE on any gate that maps the span of two basis states to itself."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import cirq
import cirq_google
import numpy as np
import sympy

from qspe_core.fit.gate.estimation import UNKNOWN_PHASE_STD
from qspe_core.fit.gate.swap.summary import RESOLVED_STDS
from qspe_core.gates import Array
from qspe_core.paper.fourier import SwapEstimate
from qspe_core.paper.intervals import interval_counting
from qspe_core.paper.peaks import peak_regression
from qspe_core.theory import omega_grid

#: How far θ may be from what one application of the gate shows.
_REACH = 0.4


def estimate_subspace(
    sampler: cirq.Sampler,
    operation: cirq.Operation,
    states: tuple[str, str],
    depth: int = 10,
    shots: int = 10_000,
) -> SwapEstimate:
    """θ, ζ and χ of an operation on any number of qubits, from `shots` of each circuit.

    `states` are two strings of bits, in the order of the operation's qubits. On them the operation
    is [[cos θ e^{−iζ}, −i sin θ e^{iχ}], [−i sin θ e^{−iχ}, cos θ e^{iζ}]], times any phase;
    so ζ and χ are known up to a common π.
    The states are prepared with H, X, S and CNOT. Depolarizing is corrected for by the shots that
    leave the subspace; readout errors and dephasing are not. The Z must be a real pulse, and ζ
    and χ hold only if the qubits share one frame.
    """
    qubits = operation.qubits
    if len(set(states)) != 2 or any(len(s) != len(qubits) or s.strip("01") for s in states):
        raise ValueError(f"give two different strings of {len(qubits)} bits, not {states!r}")
    if depth < 2 or shots < 1:
        raise ValueError("depth must be at least 2, and shots at least 1")
    first, second = (dict(zip(qubits, state, strict=True)) for state in states)
    pivot, *followers = (qubit for qubit in qubits if first[qubit] != second[qubit])
    to_first = [cirq.X(qubit) for qubit in qubits if first[qubit] == "1"]
    turn = cirq.Z(pivot) ** sympy.Symbol("turn")
    cycle = [cirq.Moment(op.with_tags(cirq_google.PhysicalZTag())) for op in (operation, turn)]
    sign = 1 if first[pivot] == "1" else -1
    sweep = cirq.Points("turn", [sign * 2 * omega / pi for omega in omega_grid(depth)])

    def shares(preparation: list, moments: list[cirq.Moment], points: cirq.Sweepable) -> Array:
        circuit = cirq.Circuit(preparation) + cirq.Circuit(moments)
        circuit += cirq.Moment(cirq.measure(*qubits, key="bits"))
        return np.array([_shares(r, states) for r in sampler.run_sweep(circuit, points, shots)])

    spread = [cirq.CNOT(pivot, qubit) for qubit in followers]
    grid = np.array(
        [
            shares([cirq.H(pivot), *phase, *spread, *to_first], cycle * depth, sweep)
            for phase in ([], [cirq.S(pivot)])
        ]
    )
    ((stayed, swapped),) = shares(to_first, cycle[:1], None)
    inside, mixed = grid.sum(axis=-1).mean(), 2.0 ** (1 - len(qubits))
    contrast = (inside - mixed) / (1 - mixed) if len(qubits) > 1 else 1.0
    if contrast < 0.1:
        raise ValueError(f"the operation does not keep the span of {states[0]} and {states[1]}")
    x, y = (grid[..., 0] - grid[..., 1]) / (2 * contrast)
    signal, worth = x + 1j * y, shots * contrast**2 / inside
    rough = float(np.arctan2(np.sqrt(swapped), np.sqrt(stayed)))
    bounds = max(rough - _REACH, 0.0), min(rough + _REACH, pi / 2)
    start = interval_counting(signal, worth, theta_range=bounds)
    angles = start.theta, start.zeta, start.chi
    fit = peak_regression(signal, worth, depth, omega_grid(depth), angles)
    faint = min(fit.theta, pi / 2 - fit.theta)
    if faint > RESOLVED_STDS * fit.theta_std:
        return fit
    unknown = UNKNOWN_PHASE_STD
    return replace(fit, theta_std=max(fit.theta_std, faint), zeta_std=unknown, chi_std=unknown)


def _shares(result: cirq.Result, states: Sequence[str]) -> list[float]:
    bits = np.asarray(result.measurements["bits"], dtype=int)
    return [float(np.all(bits == list(map(int, state)), axis=1).mean()) for state in states]
