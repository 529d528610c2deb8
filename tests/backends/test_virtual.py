from dataclasses import replace

import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import create_device_from_processor_id, load_device_noise_properties

from qspe.backends.virtual.chip import google_chip
from qspe.backends.virtual.frames import Stack
from qspe.backends.virtual.sampler import VirtualSampler
from qspe_core import UniformDesign
from qspe_core.batches import pack
from qspe_core.in_cirq import NATIVE_GATES
from qspe_core.layers import colour_layers
from tests.backends.trains import circuits

CHIPS = [("willow_pink", "cz"), ("weber", "sqrt_iswap"), ("rainbow", "sycamore")]
#: The physical Z and the gate, in the devices' specifications.
SPECIFIED_NS = {"cz": (22, 42), "sqrt_iswap": (20, 32), "sycamore": (20, 12)}


def cirq_chances(noisy):
    """Exact outcome chances of a circuit that already holds its noise."""
    end = next(i for i, moment in enumerate(noisy) if any(map(cirq.is_measurement, moment)))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(noisy[:end], qubit_order=sorted(noisy.all_qubits()))
    return state.final_density_matrix.diagonal().real


@pytest.mark.parametrize(("processor", "gate"), CHIPS)
def test_matches_cirq_with_googles_noise_in_shared_frames(processor, gate):
    chip = replace(google_chip(processor, gate), stack=Stack(shared_frames=True))
    z_ns, gate_ns = SPECIFIED_NS[gate]
    noise = load_device_noise_properties(processor)
    # Cirq takes the first class that matches, and a Sycamore is an FSimGate.
    times = {cirq.ZPowGate: z_ns, cirq.FSimGate: gate_ns, type(NATIVE_GATES[gate]): gate_ns}
    noise = replace(noise, gate_times_ns=noise.gate_times_ns | times)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(noise)
    worst = max(chip.couplers, key=lambda pair: abs(chip.couplers[pair].angles.zeta))
    for pair in {worst, max(chip.couplers)}:
        for name in ("z", "tagged z", "tagged pulses", "idle", "echo"):
            circuit = circuits(gate, pair, turn=0.3)[name]
            ((_, (ours,)),) = VirtualSampler(chip).probabilities(circuit, None)
            assert ours == pytest.approx(cirq_chances(circuit.with_noise(model)), abs=2e-6), name


@pytest.mark.parametrize(("processor", "gate"), CHIPS)
def test_circuits_are_valid_and_serializable(processor, gate):
    device = create_device_from_processor_id(processor)
    layer = colour_layers(google_chip(processor, gate).couplers)[0][:3]
    for batch in pack(dict.fromkeys(layer, UniformDesign(gate)([])), gate):
        device.validate_circuit(batch.circuit)
        serializer = cirq_google.CIRCUIT_SERIALIZER
        arrived = serializer.deserialize(serializer.serialize(batch.circuit))
        turns = [op for op in arrived.all_operations() if isinstance(op.gate, cirq.ZPowGate)]
        assert all(cirq_google.PhysicalZTag() in op.tags for op in turns)
        assert [op.tags for op in arrived.all_operations() if len(op.qubits) == 2] == [
            op.tags for op in batch.circuit.all_operations() if len(op.qubits) == 2
        ]
        assert len(arrived) == len(batch.circuit)
        cirq_google.api.v2.sweep_to_proto(batch.sweep)


@pytest.fixture(scope="module")
def willow():
    return google_chip("willow_pink", "cz")


def test_samples_follow_the_chances_in_the_order_measured(willow):
    a, b = cirq.GridQubit(3, 6), cirq.GridQubit(3, 7)
    c = cirq.GridQubit(4, 7)
    circuit = cirq.Circuit(
        [cirq.X(a) ** 0.3, cirq.H(b), cirq.H(c)], cirq.CZ(b, a), cirq.CZ(b, c), cirq.H(c)
    )
    circuit.append(cirq.Moment(cirq.measure(c, a, b, key="m")))
    device = VirtualSampler(willow, seed=1)
    ((_, chances),) = device.probabilities(circuit, None)
    bits = device.run(circuit, repetitions=100_000).measurements["m"]
    assert np.bincount(bits @ [1, 4, 2]) / 100_000 == pytest.approx(chances[0], abs=0.006)


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.CNOT(cirq.q(3, 6), cirq.q(3, 7))], "cannot run"),
        ([cirq.CZ(cirq.q(3, 6), cirq.q(4, 7))], "no coupler on q3_6-q4_7"),
        ([cirq.X(cirq.q(99, 9))], "no qubit q99_9"),
        ([cirq.measure(cirq.q(3, 6)), cirq.X(cirq.q(3, 6))], "terminal measurements"),
    ],
)
def test_refuses_what_hardware_would(willow, operations, message):
    with pytest.raises(ValueError, match=message):
        VirtualSampler(willow).run(cirq.Circuit(operations))
