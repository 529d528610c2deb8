"""Controls, loops, second calls, gates that are left, and the noise of every spelling."""

import pickle
from math import pi

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

import qspe
from qspe_core import Angles
from qspe_core.gates import NOMINAL
from qspe_core.in_cirq import NATIVE_GATES
from tests.stores import publish_angles

A, B, C, D = (cirq.GridQubit(6, column) for column in range(4, 8))
N, T = sympy.symbols("n t")
ERRORS = np.array([0.03, 0.5, -0.4, 0.6, 0.1])
ROOT = cirq.SQRT_ISWAP_INV

pytestmark = pytest.mark.filterwarnings("error:gates that are not", "ignore:pairs whose")


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):
    def snapshot(gate):
        path = tmp_path_factory.mktemp(gate)
        angles = {"q6_4-q6_5": Angles(*(NOMINAL[gate] + ERRORS))}
        publish_angles(path, angles, gate, incoherent_error=0.01)
        return qspe.load(path)

    return {gate: snapshot(gate) for gate in NATIVE_GATES}


@pytest.fixture
def cz(snapshots):
    return snapshots["cz"]


@pytest.fixture
def root(snapshots):
    return snapshots["sqrt_iswap"]


def loop(*ops, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*ops), **options)


def compensated(snapshot, *ops, **options):
    return qspe.compensate(cirq.Circuit(*ops), snapshot, **options)


def state(*ops):
    """Of A and B, which start in a state that shows every phase."""
    circuit = cirq.Circuit(cirq.Moment(cirq.H(A), cirq.Y(B) ** 0.3), *ops)
    result = cirq.Simulator(dtype=np.complex128).simulate(circuit, qubit_order=[A, B, C, D])
    return cirq.density_matrix_from_state_vector(result.final_state_vector, [0, 1])


@pytest.mark.parametrize("outer", [[], [cirq.measure(D, key="k")]])
def test_a_controlled_gate_obeys_its_loops_own_measurement(cz, outer):
    gate = cirq.CZ(A, B).with_classical_controls("k")
    body = cirq.Circuit(cirq.X(C), cirq.measure(C, key="k"), gate)
    ids = {"repetitions": 2, "use_repetition_ids": True}
    right = pytest.approx(state(compensated(cz, cirq.CZ(A, B))))
    assert state(compensated(cz, cirq.Moment(outer), cirq.Moment(loop(body, **ids)))) == right
    assert state(cirq.Moment(outer), cirq.Moment(loop(compensated(cz, body), **ids))) == right


@pytest.mark.parametrize(("order", "runs"), [(1, 1), (-1, 0)])
@pytest.mark.parametrize("key", ["k", "mapped to k"])
def test_rotations_obey_a_measurement_in_the_gates_own_moment(root, order, runs, key):
    ops = [cirq.measure(C, key=key), ROOT(A, B).with_classical_controls("k")][::order]
    part = loop(cirq.Moment(ops), measurement_key_map={key: "k"})
    found = compensated(root, cirq.measure(C, key="k"), cirq.X(C), part)
    assert state(found) == pytest.approx(state(compensated(root, [ROOT(A, B)] * runs)))


@pytest.mark.parametrize("count", [-1, np.int64(-2)])
def test_a_gate_that_is_native_when_inverted_is_corrected(root, count):
    found = compensated(root, loop(cirq.SQRT_ISWAP(A, B).with_tags("mine"), repetitions=count))
    assert found.unitary() == pytest.approx(compensated(root, [ROOT(A, B)] * -count).unitary())
    assert "mine" in found[0][A].circuit[1][A].tags


@pytest.mark.parametrize("value", [3, 0, -2])
@pytest.mark.parametrize("symbol", [N, sympy.Symbol("n", integer=True)])
def test_a_symbolic_count_may_take_either_sign(cz, symbol, value):
    body = cirq.Circuit(cirq.X(A) ** 0.3, cirq.CZ(A, B))
    found = cirq.resolve_parameters(compensated(cz, loop(body, repetitions=symbol)), {"n": value})
    right = compensated(cz, [body if value > 0 else body**-1] * abs(value))
    flat = cirq.unroll_circuit_op(found, deep=True, tags_to_check=None)
    assert state(found) == pytest.approx(state(right))
    assert state(flat) == pytest.approx(state(right))


@pytest.mark.parametrize("count", [np.int64(3), sympy.Symbol("n", nonnegative=True)])
def test_a_loop_keeps_its_count_tags_and_maps(cz, count):
    body = cirq.FrozenCircuit(cirq.Moment(cirq.CZ(C, D) ** T, tags=("moment",)), tags=["body"])
    before = cirq.CircuitOperation(body, count, {C: A, D: B}, param_resolver={"t": 1})
    (after,) = compensated(cz, before.with_tags("loop")).all_operations()
    inner = after.untagged.circuit
    assert (after.tags, inner.tags, inner[0].tags) == (("loop",), ("body",), ("moment",))
    assert len(inner) == 2
    assert after.untagged.replace(circuit=body) == before


def test_a_loop_that_never_runs_needs_no_calibration(cz):
    circuit = cirq.Circuit(loop(cirq.CZ(C, D), cirq.CNOT(A, B), repetitions=0))
    assert qspe.compensate(circuit, cz) == circuit


@pytest.mark.parametrize(
    "change",
    [
        lambda c: cirq.Circuit(op.with_classical_controls("m") for op in c.all_operations()),
        lambda c: c.map_operations(lambda op: cirq.ClassicallyControlledOperation(op, ["m"])),
        lambda c: cirq.Circuit(loop(c).with_classical_controls("m")),
        lambda c: cirq.Circuit(loop(c, repetitions=-1)),
        lambda c: cirq.read_json(json_text=cirq.to_json(c)),
        lambda c: pickle.loads(pickle.dumps(c)),
        lambda c: c.transform_qubits({A: B, B: A}),
        cirq.inverse,
    ],
)
def test_a_changed_circuit_is_not_corrected_twice(cz, change):
    circuit = cirq.Circuit(cirq.H(A), cirq.CZ(A, B))
    again = qspe.compensate(change(qspe.compensate(circuit, cz)), cz)
    assert again == qspe.compensate(change(circuit), cz)


def test_a_control_that_is_added_may_be_measured_in_the_gates_moment(root):
    def controlled(op):
        return op if cirq.is_measurement(op) else op.with_classical_controls("k")

    circuit = cirq.Circuit(cirq.Moment(cirq.measure(C, key="k"), ROOT(A, B)))
    found, right = (
        compensated(root, [cirq.Moment(map(controlled, moment)) for moment in each])
        for each in (compensated(root, circuit), circuit)
    )
    assert found == right


def test_a_gate_that_is_native_no_more_loses_its_rotations(root):
    with pytest.warns(UserWarning, match="no correction: 1"):
        found = compensated(root, loop(compensated(root, ROOT(A, B)), repetitions=-1))
    assert found.unitary() == pytest.approx(cirq.unitary(cirq.SQRT_ISWAP))


def test_corrections_that_cannot_be_told_apart_or_are_partly_lost_are_refused(cz, tmp_path):
    once = compensated(cz, cirq.CZ(A, B))
    with pytest.raises(qspe.QspeError, match="merged"):
        compensated(cz, [op.with_classical_controls("m") for op in once.all_operations()][:-1])
    publish_angles(tmp_path, {"q6_6-q6_7": Angles(*(NOMINAL["cz"] + ERRORS))})
    with pytest.raises(qspe.QspeError, match="moved"):
        compensated(
            qspe.load(tmp_path), once, once.transform_qubits({A: C, B: D}), skip_uncalibrated=True
        )


def test_a_controlled_gate_can_be_sent_to_google(cz):
    found = compensated(cz, cirq.measure(C, key="k"), cirq.CZ(A, B).with_classical_controls("k"))
    serializer = cirq_google.CIRCUIT_SERIALIZER
    sent = serializer.deserialize(serializer.serialize(found))
    assert [len(op.classical_controls) for op in sent.all_operations()] == [0, 1, 1, 1]


def test_gates_that_are_left_give_one_warning_or_a_refusal(cz):
    circuit = cirq.Circuit(
        loop(cirq.CNOT(C, D), repetitions=5, qubit_map={C: A, D: B}),
        cirq.CZ(A, B) ** T,
        cirq.CCZ(A, B, C).with_classical_controls("m"),
        loop(cirq.X(A)).controlled_by(B),
        loop(cirq.SWAP(A, B), repetitions=N),
    )
    message = r"not cz, and get no correction: 5, such as CNOT\(q\(6, 4\), q\(6, 5\)\)"
    with pytest.warns(UserWarning, match=message) as said:
        assert qspe.compensate(circuit, cz) == circuit
    assert [warning.filename for warning in said] == [__file__]
    with pytest.raises(qspe.QspeError, match=message):
        qspe.compensate(circuit, cz, strict=True)


def test_strict_takes_all_that_needs_no_correction(root):
    idle = cirq.wait(A, B, nanos=5), cirq.IdentityGate(3)(A, B, C), cirq.CZ(A, B) ** 0
    measured = cirq.measure(A, B), cirq.measure_single_paulistring(cirq.X(A) * cirq.X(B))
    loops = loop(ROOT(A, B), repetitions=N - 1), loop(cirq.SQRT_ISWAP(A, B), repetitions=-N)
    options = {"strict": True, "skip_uncalibrated": True}
    once = compensated(root, idle, loops, ROOT(C, D), cirq.X(A) ** T, measured, **options)
    assert qspe.compensate(once, root, **options) == once


def noisy_state(noise, *ops):
    """After the key m has read 1."""
    start = cirq.X(B), cirq.measure(B, key="m"), [cirq.H(A), cirq.Y(B) ** 0.3]
    circuit = cirq.Circuit(cirq.Circuit.from_moments(*start), *ops)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(noise)
    return cirq.DensityMatrixSimulator(noise=model, seed=0).simulate(circuit).final_density_matrix


@pytest.mark.parametrize("gate", NATIVE_GATES)
@pytest.mark.parametrize(
    "spell",
    [
        lambda op, angles: cirq.FSimGate(angles.theta * np.cos(angles.chi), angles.phi).on(
            *op.qubits
        ),
        lambda op, angles: cirq.PhasedFSimGate(*angles).on(*op.qubits).with_tags("mine"),
        lambda op, angles: cirq.MatrixGate(1j * angles.unitary()).on(*op.qubits),
        lambda op, angles: loop(loop(op**-1, repetitions=-1)),
        lambda op, angles: op.with_classical_controls("m"),
        lambda op, angles: loop(op).with_classical_controls("m"),
    ],
)
def test_every_gate_that_is_corrected_gets_the_native_gates_noise(snapshots, gate, spell):
    snapshot, native = snapshots[gate], NATIVE_GATES[gate].on(B, A)
    noise, other = qspe.noise_properties(snapshot), spell(native, NOMINAL[gate])
    assert noisy_state(noise, other) == pytest.approx(noisy_state(noise, native), abs=1e-5)
    found, right = (noisy_state(noise, compensated(snapshot, op)) for op in (other, native))
    assert found == pytest.approx(right, abs=1e-5)


def test_a_gate_that_is_another_or_does_not_run_gets_no_noise(root):
    noise = qspe.noise_properties(root)
    never = ROOT(A, B).with_classical_controls(sympy.Eq(sympy.Symbol("m"), 0))
    assert noisy_state(noise, never, cirq.FSimGate(0, 2 * pi)(A, B)) == pytest.approx(
        noisy_state(noise), abs=1e-5
    )


def test_the_noise_properties_can_be_stored_and_changed(root):
    noise = qspe.noise_properties(root)
    assert cirq.read_json(json_text=cirq.to_json(noise)) == noise
    changed = pickle.loads(pickle.dumps(noise.with_params(t1_ns=1e4, gate_times_ns=30.0)))
    found = noisy_state(changed, cirq.FSimGate(pi / 4, 0)(A, B))
    assert found == pytest.approx(noisy_state(changed, ROOT(A, B)), abs=1e-5)


@pytest.mark.parametrize("gateset", [cirq.CZTargetGateset(), cirq_google.GoogleCZTargetGateset()])
def test_a_circuit_that_was_optimized_since_is_not_corrected_twice(tmp_path, gateset):
    publish_angles(tmp_path, {"q0-q1": Angles(0, 0.3, 0, 0.2, 3.0)})
    qubits, snapshot = cirq.LineQubit.range(2), qspe.load(tmp_path)
    layer = [cirq.H.on_each(qubits), cirq.CZ(*qubits)]
    once = qspe.compensate(cirq.Circuit(layer * 5, cirq.measure(*qubits)), snapshot)
    assert qspe.compensate(once, snapshot) == once == cirq.read_json(json_text=cirq.to_json(once))
    optimized = cirq.optimize_for_target_gateset(once, gateset=gateset)
    assert not any(op.tags for op in optimized.all_operations() if op.gate == cirq.CZ)
    with pytest.raises(qspe.QspeError, match="merged or cut"):
        qspe.compensate(optimized, snapshot)
