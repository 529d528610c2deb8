"""The transpiler picks its qubits by the measured errors."""

from math import pi

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2

import qspe
from qspe.errors import UsageError
from qspe.qiskit import updated_target
from qspe_core import Angles
from tests.stores import publish_angles

CZ, LINE = Angles(phi=pi), [[k + 1, k] for k in range(4)]


def backend(gate="cz"):
    return GenericBackendV2(5, [gate, "rz", "sx", "x"], coupling_map=LINE, seed=0)


def publish(store, pair, error, compensable=0.0, **more):
    publish_angles(store, {pair: CZ}, gate_error=error, compensable_error=compensable, **more)


@pytest.mark.parametrize("best", range(4))
def test_a_circuit_goes_to_the_best_pair(best, tmp_path):
    for k in range(4):
        publish(tmp_path, f"q{k}-q{k + 1}", 0.002 if k == best else 0.1)
    (circuit := QuantumCircuit(2)).cz(0, 1)
    target = updated_target(qspe.load(tmp_path), backend().target)
    layout = transpile(circuit, target=target, seed_transpiler=0).layout
    assert set(layout.final_index_layout()) == {best, best + 1}


def test_only_valid_figures_replace_the_targets_own(tmp_path):
    publish(tmp_path, "q0-q1", 0.02, compensable=0.015)
    publish_angles(tmp_path, {"q1-q2": None})
    publish(tmp_path, "q2-q3", 0.03, hours_ago=100)
    snapshot, old = qspe.load(tmp_path), backend().target
    own = [each.error for each in old["cz"].values()]

    def errors(**options):
        return [each.error for each in updated_target(snapshot, old, **options)["cz"].values()]

    with pytest.warns(UserWarning, match="no valid one: 1, such as q2-q3"):
        assert errors() == [0.02, 1, *own[2:]]
    assert errors(compensated=True, allow_expired=True) == pytest.approx([0.005, 1, 0.03, own[3]])
    assert [each.error for each in old["cz"].values()] == own
    with pytest.raises(UsageError, match="none of the gates"):
        updated_target(snapshot, backend("ecr").target)
    with pytest.raises(UsageError, match=r"backend\.target"):
        updated_target(snapshot, backend())


def test_a_sweep_gives_readout_errors_too_and_keeps_the_durations(tmp_path):
    device = GenericBackendV2(2, ["cz", "rz", "sx", "x"], seed=0, dt=1e-9)
    quick = {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000, "phase_model_share": 0}
    found = qspe.sweep({"protocol": quick}, sampler=device, store=tmp_path)
    target, (_, qubit) = updated_target(qspe.load(tmp_path), device.target), found.rows("qubits")
    assert target["measure"][1,].error == (qubit["readout_error_0"] + qubit["readout_error_1"]) / 2
    for order, own in target["cz"].items():
        assert own.error == found.gates["gate_error"][0]
        assert own.duration == device.target["cz"][order].duration
    with pytest.raises(UsageError, match="has 5 qubits"):
        updated_target(qspe.load(tmp_path), backend().target)
