"""Correcting Qiskit's circuits."""

import subprocess
import sys
from math import pi

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, generate_preset_pass_manager

import qspe
from benchmarks.qiskit_aer import heron_like, name_of
from qspe.errors import UsageError
from qspe.qiskit import Compensate
from qspe_core import Angles
from tests.on_qiskit.labs import check_against, with_errors
from tests.stores import publish_angles

TRUTH = {(0, 1): Angles(0, 0.2, 0, -0.1, pi), (2, 1): Angles(0, -0.3, 0, 0.15, pi)}
TARGET = heron_like(3, dict.fromkeys(TRUTH, 68))


def snapshot_of(path, truth=TRUTH, **options):
    publish_angles(path, {name_of(edge): angles for edge, angles in truth.items()}, **options)
    return qspe.load(path)


def logical():
    circuit = QuantumCircuit(3, metadata={"shots": 5})
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.ry(0.4, 0)
    circuit.cx(0, 2)
    return circuit


OPTIONS = {"target": TARGET, "initial_layout": [1, 2, 0], "seed_transpiler": 0}
CIRCUIT = transpile(logical(), **OPTIONS)


def is_right(corrected, truth=TRUTH, meant=CIRCUIT):
    return Operator(with_errors(corrected, truth)).equiv(Operator(meant))


def test_it_undoes_the_errors_and_keeps_the_rest(tmp_path):
    circuit = CIRCUIT.measure_all(inplace=False)
    original, corrected = circuit.copy(), qspe.compensate(circuit, snapshot_of(tmp_path))
    assert not is_right(CIRCUIT)
    assert is_right(corrected.remove_final_measurements(inplace=False))
    check_against(TARGET, corrected)
    assert [each for each in corrected.data if not each.label] == list(circuit.data)
    assert corrected.layout.final_index_layout() == [1, 2, 0]
    assert (corrected.metadata["shots"], circuit.metadata, circuit) == (5, {"shots": 5}, original)


def test_a_gate_that_swaps_is_corrected_on_both_sides(tmp_path):
    truth = {(1, 0): Angles(pi / 4, 0.2, -0.3, 0.1, 0)}
    circuit = QuantumCircuit(2)
    circuit.unitary(Angles(pi / 4).unitary(), [1, 0])
    corrected = qspe.compensate(circuit, snapshot_of(tmp_path, truth, gate="sqrt_iswap"))
    assert is_right(corrected, truth, circuit)


def test_a_later_call_replaces_the_rotations_unless_they_were_merged(tmp_path):
    old = snapshot_of(tmp_path / "old", {edge: x._replace(zeta=1) for edge, x in TRUTH.items()})
    new, once = snapshot_of(tmp_path / "new"), qspe.compensate(CIRCUIT, old)
    assert qspe.compensate(once, old) == once
    assert qspe.compensate(once, new) == qspe.compensate(CIRCUIT, new) != once
    dead = snapshot_of(tmp_path / "dead", dict.fromkeys(TRUTH))
    assert qspe.compensate(once, dead, skip_uncalibrated=True) == once
    with pytest.raises(UsageError, match="merged or cut"):
        qspe.compensate(transpile(once, target=TARGET, initial_layout=[0, 1, 2]), new)


def test_a_block_is_corrected_on_the_qubits_that_it_is_given(tmp_path):
    body, circuit = QuantumCircuit(2, 1), QuantumCircuit(3, 1)
    body.cz(0, 1)
    circuit.measure(0, 0)
    circuit.if_test((0, 1), body, [2, 1], [0])
    corrected = qspe.compensate(circuit, snapshot := snapshot_of(tmp_path))
    (block,) = corrected.data[-1].operation.blocks
    assert is_right(
        QuantumCircuit(3, 1).compose(block, [2, 1]),
        meant=QuantumCircuit(3, 1).compose(body, [2, 1]),
    )
    assert corrected.data[-1].operation.condition == circuit.data[-1].operation.condition
    assert qspe.compensate(corrected, snapshot) == corrected


def test_it_refuses_and_warns_as_for_cirq(tmp_path):
    snapshot, stray = snapshot_of(tmp_path / "new"), QuantumCircuit(3)
    stray.cz(0, 2)
    with pytest.raises(UsageError, match="has no pair q0-q2"):
        qspe.compensate(stray, snapshot)
    assert qspe.compensate(stray, snapshot, skip_uncalibrated=True) == stray
    with pytest.warns(UserWarning, match=r"not cz, .*: 2, such as cx\(q0, q1\)"):
        qspe.compensate(logical(), snapshot)
    with pytest.raises(UsageError, match="not cz"):
        Compensate(snapshot, strict=True)(logical())
    with pytest.raises(UsageError, match="has no timing"):
        qspe.compensate(CIRCUIT, snapshot, timing=True)
    old = snapshot_of(tmp_path / "old", hours_ago=48)
    with pytest.raises(UsageError, match="expired"):
        qspe.compensate(CIRCUIT, old)
    assert is_right(Compensate(old, allow_expired=True)(CIRCUIT))


def test_the_pass_runs_in_a_pass_manager(tmp_path):
    manager = generate_preset_pass_manager(**OPTIONS)
    manager.post_optimization = alone = PassManager([Compensate(snapshot_of(tmp_path))])
    whole = manager.run(logical())
    assert whole.layout.final_index_layout() == [1, 2, 0]
    for corrected in whole, alone.run(CIRCUIT), alone.run(alone.run(CIRCUIT)):
        assert is_right(corrected)
        assert corrected.metadata == {"shots": 5, "qspe-compensation": 4}


@pytest.mark.slow
def test_qiskit_is_optional():
    code = """if True:
        import sys
        sys.modules["qiskit"] = None
        import qspe.device.device
        import qspe.qiskit"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.stderr.endswith(
        'ImportError: this needs Qiskit; in the folder of qspe, run: pip install ".[qiskit]"\n'
    )
