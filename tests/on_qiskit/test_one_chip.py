"""A store belongs to one chip, whose provider may break, renumber or recalibrate its qubits."""

from itertools import pairwise

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Annotation, Measure
from qiskit.circuit.library import CZGate, IGate, RGate, RZGate, SXGate, XGate
from qiskit.circuit.parameter import Parameter
from qiskit.transpiler import PassManager, Target
from qiskit_aer import AerSimulator

import qspe
from qspe.backends.qiskit.runners import Runner
from qspe.errors import UsageError
from qspe.qiskit import Compensate
from qspe_core import Angles
from tests.on_qiskit.labs import Provider
from tests.stores import publish_angles

QUICK = {"protocol": {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000}}
GAMMAS = {("QB1", "QB2"): 0.1, ("QB2", "QB3"): -0.3, ("QB3", "QB4"): 0.5}


def line(qubits, pulses, broken=()):
    target = Target(num_qubits=qubits)
    for op in (*pulses, Measure()):
        on = [q for q in range(qubits) if q not in broken or op.name not in ("sx", "x")]
        target.add_instruction(op, {(qubit,): None for qubit in on})
    target.add_instruction(CZGate(), {(q, q + 1): None for q in range(qubits - 1)})
    return target


class Renumbering(Provider):
    def __init__(self, names, calibration):
        edges = enumerate(pairwise(names))
        truth = {(k, k + 1): Angles(0, 0, 0, GAMMAS[edge], 3.14) for k, edge in edges}
        super().__init__(line(len(names), [RGate(Parameter("a"), Parameter("b"))]), truth)
        self.index_to_qubit_name, self.calibration_set_id = names.__getitem__, calibration


def cz(qubits, *on):
    (circuit := QuantumCircuit(qubits)).cz(*on)
    return circuit


def turns(circuit):
    return [each.params[0] for each in circuit.data if each.name == "rz"]


def test_qubits_are_followed_by_name_and_values_by_calibration(tmp_path):
    whole, fewer = (
        Renumbering(["QB1", "QB2", "QB3", "QB4"], "a"),
        Renumbering(["QB2", "QB3", "QB4"], "b"),
    )
    qspe.sweep(QUICK, sampler=whole, store=tmp_path)
    old = qspe.load(tmp_path)
    assert turns(qspe.compensate(cz(4, 0, 1), old, backend=whole)) == pytest.approx(
        [0.1] * 2, abs=0.07
    )
    with pytest.raises(UsageError, match="another calibration"):
        qspe.compensate(cz(3, 0, 1), old, backend=fewer)
    found = qspe.compensate(cz(3, 0, 1), old, backend=fewer, allow_expired=True)
    assert turns(found) == pytest.approx([-0.3] * 2, abs=0.07)

    qspe.refresh(sampler=fewer, store=tmp_path)
    new = qspe.load(tmp_path)
    assert list(new.gates["gamma"]) == pytest.approx([*GAMMAS.values()], abs=0.05)
    assert set(new.gates["status"]) == {"ok"}
    for given in ({}, {"backend": fewer}):
        assert turns(qspe.compensate(cz(3, 1, 2), new, **given)) == pytest.approx(
            [0.5] * 2, abs=0.07
        )
    with pytest.raises(UsageError, match="numbered differently"):
        qspe.compensate(cz(4, 1, 2), new)

    fewer.name, sent = "another", len(fewer.jobs)
    with pytest.raises(UsageError, match="results of provider, not of another"):
        qspe.refresh(sampler=fewer, store=tmp_path)
    with pytest.raises(UsageError, match="results of provider, not of another"):
        qspe.compensate(cz(3, 1, 2), new, backend=fewer)
    assert len(fewer.jobs) == sent
    other = qspe.sweep(QUICK, sampler=fewer, store=tmp_path / "other", pairs="q0-q1")
    with pytest.raises(UsageError, match="results of provider, not of another"):
        qspe.refit(other.folder, store=tmp_path, publish=True)


def test_aer_is_simulated_without_being_told(tmp_path):
    aer = AerSimulator(coupling_map=[[0, 1]], basis_gates=["cz", "u"], seed_simulator=1)
    for command in (qspe.sweep, qspe.refresh):
        assert command(QUICK, sampler=aer, store=tmp_path).gates["simulated"].all()
    assert qspe.load(tmp_path).owner.simulated


def test_a_qubit_without_pulses_costs_its_own_pairs(tmp_path, recwarn):
    target = line(3, [SXGate(), XGate(), IGate(), RZGate(Parameter("a"))], broken=[2])
    chip = Provider(target, {(0, 1): Angles(phi=3.14)})
    qspe.sweep(QUICK, sampler=chip, store=tmp_path, pairs="q0-q1")
    assert not [each for each in recwarn if "left out" in str(each.message)]
    with pytest.warns(UserWarning, match="left out: 1, such as q1-q2, since provider must offer"):
        assert list(qspe.sweep(QUICK, sampler=chip, store=tmp_path).gates["status"]) == ["ok"]
    with pytest.raises(UsageError, match=r"no pair is left to measure.*q1-q2, since"):
        qspe.sweep(QUICK, sampler=chip, store=tmp_path, pairs="q1-q2")


@pytest.mark.parametrize(
    "keys", [["0", "1", "110"], ["0x0", "0x1", "0x6"], ["00 00", "00 01", "01 10"]]
)
def test_counts_are_read_however_their_keys_are_spelt(keys):
    class Job:
        def result(self):
            return self

        success = True

        def get_counts(self):
            return dict(zip(keys, [5, 7, 11], strict=True))

    ((bits, shots),) = Runner(AerSimulator(), {}).bits(Job(), [4], [23])
    assert (bits.tolist(), shots) == ([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0]], [5, 7, 11])


@pytest.fixture
def snapshot(tmp_path):
    publish_angles(tmp_path, dict.fromkeys(["q0-q1", "q1-q2"], Angles(0, 0, 0, 0.2, 3.14)))
    return qspe.load(tmp_path)


def test_a_circuit_that_is_not_on_the_chips_qubits_is_refused(snapshot):
    with pytest.raises(UsageError, match="no layout, and 2 qubits where the chip has 3"):
        qspe.compensate(cz(2, 0, 1), snapshot)
    with pytest.raises(UsageError, match="after layout"):
        PassManager([Compensate(snapshot)]).run(cz(2, 0, 1))


def test_lists_loops_and_schedules(snapshot):
    looping = QuantumCircuit(3)
    with looping.for_loop(range(3)):
        looping.cz(0, 1)
        looping.break_loop()
    (scheduled := cz(3, 1, 2))._op_start_times = [0]
    loop, plain = qspe.compensate([looping, scheduled], snapshot, strict=True)
    assert len(turns(loop.data[0].operation.blocks[0])) == len(turns(plain)) == 2
    assert not hasattr(plain, "op_start_times") and scheduled.op_start_times == [0]


def test_a_gate_that_will_be_twirled_is_not_corrected(snapshot):
    class Twirl(Annotation):
        namespace = "samplomatic.twirl"

    circuit = cz(3, 1, 2)
    with circuit.box([Twirl()]):
        circuit.cz(0, 1)
    with pytest.warns(UserWarning, match="will be twirled"):
        found = qspe.compensate(circuit, snapshot)
    assert (len(turns(found)), turns(found.data[-1].operation.blocks[0])) == (2, [])
