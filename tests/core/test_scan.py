"""The proof's scan, on counts from a state vector."""

import cirq
import numpy as np
import pytest
from scipy.linalg import expm

from qspe_core.counts import Count
from qspe_core.designs.proof import ProofDesign
from qspe_core.fit.proof.scan import THETAS, chances_of, read_scans

X, Z = cirq.unitary(cirq.X), cirq.unitary(cirq.Z)


@pytest.mark.parametrize("theta", [0.015, 0.06])
@pytest.mark.parametrize("pulse_error", [0, 0.15, 0.3])
def test_errors_of_the_pulses_that_add_up_at_the_peak_do_not_rule_out_the_true_swap(
    theta, pulse_error
):
    random, counts = np.random.default_rng(0), []
    gate = cirq.unitary(cirq.FSimGate(theta, np.pi))
    for train in ProofDesign("cz", [], 0)._scan():
        turn = expm(1j * train.omega * Z) @ expm(0.5j * pulse_error * X)
        state = np.linalg.matrix_power(np.kron(turn, np.eye(2)) @ gate, train.depth)[:, 2]
        outcomes = random.multinomial(90, 0.94 * abs(state) ** 2 + 0.015)
        counts.append(Count(train, tuple(outcomes.tolist())))
    chances = chances_of(read_scans(counts))
    near = chances[abs(THETAS - theta) < 0.003].sum()
    assert near > (0.003 if pulse_error else 0.5)  # Under the first, a proof contradicts θ.
