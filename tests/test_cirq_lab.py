import cirq
import numpy as np
import pytest

from benchmarks.cirq_lab import CirqLab, noise_circuit, random_gate, realistic_pair
from qspe_core import UniformDesign
from qspe_core.circuits import pack
from qspe_core.pairs import Pair


def test_the_lab_is_cirqs_density_matrix_simulation():
    random, qubits = np.random.default_rng(0), tuple(cirq.LineQubit.range(2))
    pair = realistic_pair(random, random_gate(random), misread=((0, 0), (0, 0)))
    for batch in pack({Pair.of(*qubits): UniformDesign(max_depth=3)([])}, "cz"):
        noisy = cirq.Circuit()
        for moment in batch.circuit[:-1]:
            if moment.operations[0].gate == cirq.CZ:
                noisy += cirq.PhasedFSimGate(*pair.angles).on(*qubits)
                noisy += noise_circuit(pair, qubits, 32, pair.depolarizing)
            else:
                noisy += cirq.Circuit(moment) + noise_circuit(pair, qubits, 25, 0)
        state = cirq.DensityMatrixSimulator().simulate(noisy, batch.sweep[-1]).final_density_matrix
        chances = CirqLab({qubits: pair}).chances(batch.circuit, batch.sweep[-1], qubits)
        assert chances == pytest.approx(state.diagonal().real, abs=1e-5)
