"""A back end on which time passes: Qiskit's own scheduler says when each instruction runs."""

from math import pi

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ASAPScheduleAnalysis

import qspe
from benchmarks.qiskit_aer import heron_like
from tests.on_qiskit.labs import Provider, check_against

GATE_NS, DT_NS = {(0, 1): 68, (2, 1): 96, (2, 3): 68}, 4
TARGET = heron_like(4, GATE_NS)
BITS = np.arange(16) >> np.arange(4)[:, None] & 1
DETUNINGS_HZ, ZZ_HZ = np.array([150e3, -200e3, 90e3, -120e3]), 8e3
HERTZ = DETUNINGS_HZ @ BITS + sum(ZZ_HZ * BITS[a] * BITS[b] for a, b in GATE_NS)
#: What each gate adds to each qubit.
PHASES = {
    (0, 1): [0.1, -0.05, 0.03, 0],
    (2, 1): [-0.03, 0.08, 0.1, 0.02],
    (2, 3): [0, 0.03, -0.1, 0],
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def as_it_runs(circuit, scheduler=ALAPScheduleAnalysis):
    """Each instruction acts at its middle, and the phases run on between those."""
    timed = PassManager([scheduler(target=TARGET)]).run(circuit)
    events, result, now = [], circuit.copy_empty_like(), 0
    for each, start in zip(timed.data, timed.op_start_times, strict=True):
        on = tuple(timed.find_bit(qubit).index for qubit in each.qubits)
        if each.name not in ("barrier", "delay"):
            nanos = TARGET[each.name][on].duration * 1e9 * (each.name != "measure")
            events.append((round(start * DT_NS + nanos / 2), each, on))
    for time, each, on in sorted(events, key=lambda event: event[0]):
        phases = np.dot(PHASES.get(on, [0] * 4), BITS) - 2e-9 * pi * HERTZ * (time - now)
        if phases.any() and each.name != "measure":
            result.append(DiagonalGate(np.exp(1j * phases)), range(4))
        result.append(each.operation, on, [timed.find_bit(bit).index for bit in each.clbits])
        now = time
    return result


class Timed(Provider):
    def as_it_runs(self, circuit):
        return as_it_runs(circuit)


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    protocol = {"design": "uniform", "shots_per_pair": 200_000, "phase_model_share": 0.5}
    qspe.sweep(
        {"protocol": protocol}, sampler=Timed(TARGET), store=(store := tmp_path_factory.mktemp("s"))
    )
    return qspe.load(store)


def uneven(waits):
    """Qubits idle for different times, since the gates come one after another."""
    circuit = QuantumCircuit(4)
    for _ in range(3):
        circuit.ry(1.1, range(4))
        for edge in GATE_NS:
            circuit.cz(*edge)
        circuit.sx(0)
        circuit.x(0)
        for ticks in waits:
            circuit.delay(ticks, 2)
    circuit.h(range(4))
    return transpile(circuit, target=TARGET, initial_layout=range(4), optimization_level=0)


def wrong(circuit, meant, scheduler=ALAPScheduleAnalysis):
    return 1 - state_fidelity(Statevector(as_it_runs(circuit, scheduler)), Statevector(meant))


def test_a_sweep_finds_the_detunings_and_the_phases_on_neighbours(snapshot):
    assert set(snapshot.gates["status"]) == {"ok"}
    for row, true in zip(snapshot.rows("qubits"), DETUNINGS_HZ, strict=True):
        assert abs(row["detuning_hz"] - true) < 4 * row["detuning_hz_std"] < 8e3
    by_name = {"q{}-q{}".format(*sorted(edge)): own for edge, own in PHASES.items()}
    assert len(snapshot.neighbours) == 4
    for row in snapshot.rows("neighbours"):
        true = by_name[row["pair"]][int(row["qubit"][1:])]
        assert abs(row["phase"] - true) < 4 * row["phase_std"] < 0.01


@pytest.mark.parametrize("waits", [[], [100]])
@pytest.mark.parametrize("scheduler", [ALAPScheduleAnalysis, ASAPScheduleAnalysis])
def test_the_correction_holds_under_either_scheduler(snapshot, waits, scheduler):
    circuit = uneven(waits)
    corrected = qspe.compensate(circuit, snapshot, backend=Timed(TARGET))
    check_against(TARGET, corrected)
    assert wrong(qspe.compensate(circuit, snapshot, timing=False), circuit, scheduler) > 0.01
    assert wrong(corrected, circuit, scheduler) < 1e-3
    assert wrong(qspe.compensate(circuit, snapshot), circuit, scheduler) < 1e-3


def test_a_second_call_changes_nothing_and_takes_no_time(snapshot):
    circuit = uneven([]).measure_all(inplace=False)
    once = qspe.compensate(circuit, snapshot)
    assert qspe.compensate(once, snapshot) == once
    assert once.estimate_duration(TARGET) == pytest.approx(circuit.estimate_duration(TARGET))


def test_a_readout_in_the_middle_needs_the_back_end(snapshot):
    circuit = QuantumCircuit(4, 1).compose(uneven([]))
    circuit.measure(3, 0)
    circuit.compose(uneven([]), inplace=True)
    with pytest.warns(UserWarning, match="measure on q3. Pass backend="):
        qspe.compensate(circuit, snapshot)
    timed = qspe.compensate(circuit, snapshot, backend=Timed(TARGET))
    assert timed.estimate_duration(TARGET) == pytest.approx(circuit.estimate_duration(TARGET))


@pytest.mark.parametrize("scheduler", [ALAPScheduleAnalysis, ASAPScheduleAnalysis])
def test_gates_beside_a_wait_keep_their_place(snapshot, scheduler):
    circuit = QuantumCircuit(4)
    for _ in range(2):
        circuit.delay(400, 1)
        circuit.sx(1)
    for _ in range(10):
        circuit.cz(2, 3)
    assert wrong(qspe.compensate(circuit, snapshot), circuit, scheduler) < 1e-3
