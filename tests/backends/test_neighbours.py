"""The virtual chip's neighbours, against one state vector for all qubits."""

from dataclasses import replace
from functools import reduce

import cirq
import numpy as np
import pytest

import qspe
from benchmarks.neighbours import BUSY, chip_of, trotter_circuit
from qspe.backends.virtual.chip import QubitNoise
from qspe.backends.virtual.sampler import VirtualSampler
from qspe_core import UniformDesign
from qspe_core.batches import pack
from qspe_core.designs.phase_model import PhaseModelDesign
from qspe_core.layers import colour_layers
from qspe_core.region import Region
from tests.labs.grid import Grid


def noiseless(grid, **faults):
    chip = chip_of(grid, BUSY | {"frames": "shared", "tail": 0.03} | faults, seed=3)
    return replace(
        chip,
        qubits={
            q: QubitNoise(detuning_hz=x.detuning_hz, tail=x.tail) for q, x in chip.qubits.items()
        },
        couplers={p: replace(c, pauli_error=0) for p, c in chip.couplers.items()},
    )


def worst_miss(chip, batches, virtual=None):
    """Of any chance of any pair's outcomes."""
    truth, misses = Grid(chip), []
    for batch in batches:
        exact = abs(truth.states(batch.circuit, list(batch.sweep))) ** 2
        for names, chances in VirtualSampler(virtual or chip).probabilities(
            batch.circuit, batch.sweep
        ):
            outcome = reduce(lambda x, name: 2 * x + truth.n[name], names, 0)
            own = exact @ (outcome[:, None] == np.arange(chances.shape[1]))
            misses.append(abs(own - chances).max())
    return max(misses)


def without_neighbours(chip):
    quiet = {"zz_hz": 0, "neighbour_phases": {}, "neighbour_zz": {}}
    return replace(chip, couplers={p: replace(c, **quiet) for p, c in chip.couplers.items()})


def test_the_circuits_of_a_phase_model_agree_with_one_state_vector():
    chip = noiseless((2, 3), zz_hz=150e3)
    region, layers = Region.around(dict.fromkeys(chip.couplers, "cz")), colour_layers(chip.couplers)
    assert worst_miss(chip, PhaseModelDesign(region, layers, 5000, 10).whole()) < 0.006


def test_the_mean_field_holds_for_entangled_neighbours_too():
    chip = noiseless((2, 3))
    layer = max(colour_layers(chip.couplers), key=len)
    batches = list(pack(dict.fromkeys(layer, UniformDesign()([])), "cz"))
    with_them = worst_miss(chip, batches)
    assert with_them < 0.01
    assert worst_miss(chip, batches, without_neighbours(chip)) > 4 * with_them


def test_a_circuit_that_joins_all_qubits_is_exact():
    chip = noiseless((2, 3))
    circuit = trotter_circuit(chip, steps=3, gap_ns=200)
    ((_, (chances,)),) = VirtualSampler(chip).probabilities(circuit, None)
    assert chances == pytest.approx(abs(Grid(chip).states(circuit)[0]) ** 2, abs=1e-4)


def test_users_run_their_own_circuits_on_it():
    a, b, beside = cirq.GridQubit.rect(1, 3)
    config = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 3], "neighbour_phase": 0.5}}
    gates = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.CZ(a, b)), repetitions=8)
    flipped = []
    for middle in ([], gates):
        circuit = cirq.Circuit.from_moments(
            cirq.H(beside), middle, cirq.H(beside), cirq.measure(beside, key="m")
        )
        flipped.append(qspe.virtual_sampler(config).run(circuit, repetitions=1000).data["m"].mean())
    assert flipped[0] < 0.03 < 0.1 < flipped[1]
    with pytest.raises(qspe.QspeError, match="not a virtual device"):
        qspe.virtual_sampler({"device": {"sampler": "lab:connect", "pairs": ["q0-q1"]}})
