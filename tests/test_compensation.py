import csv
import io
import json
import re
from dataclasses import replace
from math import pi

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from cirq.experiments.z_phase_calibration import CalibrationTransformer
from cirq_google.engine import create_device_from_processor_id, load_device_noise_properties
from scipy.optimize import minimize

import qspe
from qspe.backends.virtual.chip import google_chip
from qspe.backends.virtual.frames import Stack
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.deployments import downstream_job
from qspe_core import Angles
from qspe_core.compensation import coherent_error, retune_error
from qspe_core.gates import NOMINAL
from qspe_core.in_cirq import NATIVE_GATES
from tests.stores import publish_angles

A, B, C, D, E = (cirq.GridQubit(6, column) for column in range(4, 9))
ERRORS = np.array([-0.03, 0.5, -0.4, 0.6, 0.3])
CZ = Angles(0.03, 0.5, -0.4, 0.6, pi + 0.3)


def infidelity(circuit, gate, truth):
    """Of the circuit on a device whose gate on A and B is `truth`."""
    real = circuit.map_operations(
        lambda op: cirq.PhasedFSimGate(*truth).on(A, B) if len(op.qubits) == 2 else op
    )
    overlap = np.trace(cirq.unitary(NATIVE_GATES[gate]).conj().T @ real.unitary())
    return (16 - abs(overlap) ** 2) / 20


@pytest.fixture
def snapshot(tmp_path):
    publish_angles(tmp_path, {"q6_4-q6_5": CZ, "q6_6-q6_7": CZ, "q6_7-q6_8": None})
    return qspe.load(tmp_path)


@pytest.mark.parametrize("gate", NATIVE_GATES)
@pytest.mark.parametrize("qubits", [(A, B), (B, A)])
def test_no_z_rotations_do_better(gate, qubits, tmp_path):
    truth = Angles(*(NOMINAL[gate] + ERRORS)).canonical(NOMINAL[gate].phi)
    publish_angles(tmp_path, {"q6_4-q6_5": truth}, gate)
    circuit = cirq.Circuit(NATIVE_GATES[gate].on(*qubits))

    def with_turns(turns):
        zs = [cirq.rz(turn).on(qubit) for turn, qubit in zip(turns, (A, B, A, B), strict=True)]
        return infidelity(cirq.Circuit(zs[:2], circuit, zs[2:]), gate, truth)

    best = minimize(with_turns, np.zeros(4)).fun
    corrected = qspe.compensate(circuit, qspe.load(tmp_path))
    assert infidelity(corrected, gate, truth) == pytest.approx(best, abs=1e-8)
    assert retune_error(truth, gate) == pytest.approx(best, abs=1e-8)
    assert coherent_error(truth, gate) == pytest.approx(infidelity(circuit, gate, truth))


@pytest.mark.filterwarnings("ignore:gates that are not")
def test_moments_and_tags_stay_and_nothing_is_corrected_twice(snapshot):
    layer = cirq.Moment(cirq.CZ(A, B).with_tags("mine"), cirq.FSimGate(0, pi).on(D, C), cirq.X(E))
    circuit = cirq.Circuit(cirq.Moment(), layer, cirq.Moment(cirq.CNOT(A, B)), tags=["whole"])
    once = qspe.compensate(circuit.freeze(), snapshot)
    assert [cirq.Moment(op.untagged for op in once[i]) for i in (0, 1, 3)] == [
        cirq.Moment(op.untagged for op in moment) for moment in circuit
    ]
    assert "mine" in once[1][A].tags
    assert once[2].qubits == {A, B, C, D}
    assert "whole" in once.tags
    assert qspe.compensate(once, snapshot) == once
    with pytest.raises(qspe.QspeError, match="merged"):
        qspe.compensate(
            cirq.merge_single_qubit_gates_to_phxz(once + cirq.Circuit(cirq.X(C))), snapshot
        )


def test_the_result_is_valid_on_the_device(snapshot):
    corrected = qspe.compensate(cirq.Circuit(cirq.CZ(A, B)), snapshot)
    create_device_from_processor_id("willow_pink").validate_circuit(corrected)
    serializer = cirq_google.CIRCUIT_SERIALIZER
    assert (
        len(qspe.compensate(serializer.deserialize(serializer.serialize(corrected)), snapshot)) == 2
    )


def test_subcircuits_and_controlled_gates_are_corrected(snapshot):
    x, y = cirq.LineQubit.range(2)
    body = cirq.FrozenCircuit(cirq.CZ(x, y) ** sympy.Symbol("t"))
    loop = cirq.CircuitOperation(body, 2, qubit_map={x: B, y: A}, param_resolver={"t": 1})
    inverse = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(cirq.S(A)), -1))
    assert qspe.compensate(inverse, snapshot) == inverse
    corrected = qspe.compensate(cirq.Circuit(loop), snapshot)
    flat = qspe.compensate(cirq.Circuit([cirq.CZ(A, B)] * 2), snapshot)
    assert corrected.unitary() == pytest.approx(flat.unitary())
    assert qspe.compensate(corrected, snapshot) == corrected
    controlled = cirq.Circuit(cirq.CZ(A, B).with_classical_controls("m"))
    added = qspe.compensate(controlled, snapshot)[1]
    assert [cirq.control_keys(op) for op in added] == [{cirq.MeasurementKey("m")}] * 2


@pytest.mark.parametrize(("qubits", "message"), [((B, C), "no pair"), ((E, D), "is failed")])
def test_a_pair_without_values_is_refused_or_skipped(snapshot, qubits, message):
    circuit = cirq.Circuit(cirq.CZ(*qubits))
    with pytest.raises(qspe.QspeError, match=message):
        qspe.compensate(circuit, snapshot, allow_expired=True)
    assert qspe.compensate(circuit, snapshot, skip_uncalibrated=True) == circuit


def test_old_values_and_null_angles_are_refused(tmp_path):
    publish_angles(tmp_path, {"q6_4-q6_5": CZ, "q6_6-q6_7": CZ._replace(gamma=None)}, hours_ago=25)
    snapshot, circuit = qspe.load(tmp_path), cirq.Circuit(cirq.CZ(A, B))
    with pytest.raises(qspe.QspeError, match="expired"):
        qspe.compensate(circuit, snapshot)
    assert len(qspe.compensate(circuit, snapshot, allow_expired=True)) == 2
    with pytest.raises(qspe.QspeError, match="has no gamma"):
        qspe.compensate(cirq.Circuit(cirq.CZ(C, D)), snapshot, allow_expired=True)


def test_cirqs_transformer_takes_the_export_in_either_order(cli, tmp_path):
    truth = CZ._replace(theta=0, phi=pi)
    publish_angles(tmp_path / "qspe-store", {"q6_4-q6_5": truth, "q6_7-q6_8": None})
    assert "left out: q6_7-q6_8 is failed" in cli("export", "--format=cirq", "--out=c.json").stderr
    gates = {op.qubits: op.gate for op in cirq.read_json(tmp_path / "c.json")}
    for qubits in ((A, B), (B, A)):
        corrected = CalibrationTransformer(cirq.CZ, gates)(cirq.Circuit(cirq.CZ(*qubits)))
        assert infidelity(corrected, "cz", truth) < 1e-9


def test_json_and_csv_hold_the_table_and_text_stays_text(cli, tmp_path):
    publish_angles(tmp_path / "qspe-store", {"q0-q1": CZ, "q1-q2": None}, device="=1+1")
    good, bad = json.loads(cli("export", "--format", "json").stdout)["gates"]
    assert (good["chi"], bad["chi"]) == (CZ.chi, None)
    good, bad = csv.DictReader(io.StringIO(cli("export", "--format", "csv").stdout))
    assert (float(good["chi"]), bad["chi"], good["device"]) == (CZ.chi, "", "'=1+1")
    assert cli("export", "--out", "qspe-store/current/gates.parquet").returncode == 2


@pytest.fixture(scope="module", params=[("willow_pink", "cz"), ("weber", "sqrt_iswap")], ids=str)
def swept(request, tmp_path_factory):
    (processor, gate), store = request.param, tmp_path_factory.mktemp("store")
    device = {"virtual": processor, "gate": gate, "pairs": ["q4_5-q5_5"]}
    alone = {"zz_hz": 0, "neighbour_phase": 0, "neighbour_zz": 0}  # As `google_chip` is.
    qspe.sweep({"device": device, "simulation": alone}, store=store, seed=1)
    return processor, gate, qspe.load(store)


@pytest.mark.parametrize("with_base", [False, True])
def test_the_noise_properties_simulate_the_chip(swept, with_base):
    a, b = cirq.GridQubit(4, 5), cirq.GridQubit(5, 5)
    processor, gate, snapshot = swept
    base = load_device_noise_properties(processor) if with_base else None
    noise = qspe.noise_properties(snapshot, base)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(noise)
    device = VirtualSampler(
        replace(google_chip(processor, gate), stack=Stack(shared_frames=True)), 0
    )
    for order in ((a, b), (b, a)):
        # The measured noise is that of a cycle of the gate and one moment. A Z**0 would be dropped.
        pause = cirq.Moment((cirq.Z(a) ** 1e-6).with_tags(cirq_google.PhysicalZTag()))
        circuit = cirq.Circuit([[m, pause] for m in downstream_job.echo(gate, *order)])[:-1]
        ours, theirs = (
            np.bincount(sampler.run(circuit, repetitions=50_000).measurements["m"] @ [2, 1])
            for sampler in (cirq.DensityMatrixSimulator(noise=model, seed=0), device)
        )
        assert ours / 50_000 == pytest.approx(theirs / 50_000, abs=0.015 if with_base else 0.03)


@pytest.mark.filterwarnings("ignore:gates that are not")
def test_a_second_call_leaves_the_corrections_that_it_does_not_replace(tmp_path):
    def snapshot(gate, name):
        angles = Angles(*(NOMINAL[gate] + ERRORS))
        publish_angles(tmp_path / f"{gate}{name}", {name: angles}, gate)
        return qspe.load(tmp_path / f"{gate}{name}")

    first, second = "q6_4-q6_5", "q6_6-q6_7"
    stores = snapshot("cz", first), snapshot("cz", second), snapshot("sqrt_iswap", first)
    noise = cirq.KrausChannel.from_channel(cirq.depolarize(0.01, 2)).on(A, B)
    gates = [cirq.CZ(A, B), cirq.CZ(C, D), NATIVE_GATES["sqrt_iswap"](A, B)]
    alone = [qspe.compensate(cirq.Circuit(g), s) for g, s in zip(gates, stores, strict=True)]
    circuit = cirq.Circuit(gates, cirq.Moment(noise))
    for store in stores * 2:
        circuit = qspe.compensate(circuit, store, skip_uncalibrated=True)
    assert circuit[-1].operations == (noise,)
    assert circuit[:-1].unitary() == pytest.approx(sum(alone, cirq.Circuit()).unitary())


def test_the_downstream_job_shows_a_gain(sweep, tmp_path, capsys):
    faults = {"grid": [1, 2], "angle_errors": {"q0_0-q0_1": {"zeta": 0.3}}}
    sweep(device={"virtual": "grid"}, simulation=faults)
    (row,) = qspe.load(tmp_path).gates.itertuples()
    parts = row.compensable_error, row.retune_error, row.incoherent_error
    assert row.gate_error == pytest.approx(sum(parts))
    assert parts[0] > 0.015 > parts[2] > parts[1]
    downstream_job.main(tmp_path)
    before, after = map(float, re.findall(r"\d\.\d{3}", capsys.readouterr().out))
    assert before < 0.5 < 0.85 < after


def test_the_downstream_job_passes_over_a_gate_that_needs_a_retune(sweep, tmp_path):
    faults = {"grid": [1, 2], "angle_errors": {"q0_0-q0_1": {"zeta": 0.3, "phi": 0.5}}}
    sweep(device={"virtual": "grid"}, simulation=faults)
    assert qspe.load(tmp_path).gates["retune_error"].notna().all()
    with pytest.raises(qspe.QspeError, match="near nominal"):
        downstream_job.main(tmp_path)
