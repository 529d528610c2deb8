"""What a back end is sent."""

from collections import Counter
from math import pi

import cirq
import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from benchmarks.qiskit_aer import heron_like
from qspe.backends.qiskit.backend import QiskitBackend
from qspe.errors import UsageError
from qspe.schemas.device import DeviceSection
from qspe.steps.selection import working
from qspe_core import UniformDesign
from qspe_core.batches import Batch
from qspe_core.circuits import Durations
from qspe_core.designs.leakage import LeakageDesign
from qspe_core.designs.proof import ProofDesign, Rotations
from qspe_core.designs.timing import TimingDesign
from qspe_core.pairs import Pair
from qspe_core.preparation import superposition
from qspe_core.trains import Cycle
from tests.on_qiskit.labs import TRUTH, Provider, check_against, device_of, untimed, with_errors

FORWARD, BACKWARD = Pair("q0", "q1"), Pair("q2", "q3")
CZS = dict.fromkeys(TRUTH, "cz")
HERON = heron_like(4, {(0, 1): 68, (3, 2): 72})
#: It needs a pulse of an odd angle.
TILTED = superposition("cz", TRUTH[3, 2], 0.7, tilt=0.2)._replace(
    depth=3, omega=0.4, cycle=Cycle("pulses")
)
DESIGNS = UniformDesign(max_depth=3), TimingDesign(), LeakageDesign(max_depth=4, adaptive=False)
SETTINGS = [TILTED, *{s.circuit.shape: s for design in DESIGNS for s, _ in design([])}.values()]


def circuit_of(target, point):
    backend = QiskitBackend(Provider(target), DeviceSection())
    (program,) = backend.programs(Batch([point], 1, "cz"))
    return program.circuit()


@pytest.mark.parametrize("pulses", ["u", "r", "rz sx x id", "rz rx", "rz sx id", None])
def test_each_spelling_does_what_cirqs_circuit_does(pulses):
    target = untimed([*pulses.split(), "delay"], CZS) if pulses else HERON
    true = cirq.PhasedFSimGate(*TRUTH[3, 2])
    for setting in (each for each in SETTINGS if each.depth <= 4):
        circuit = circuit_of(target, {BACKWARD: setting})
        check_against(target, circuit)
        circuit = with_errors(circuit.remove_final_measurements(inplace=False), TRUTH)
        meant = Batch([{BACKWARD: setting}], 1, "cz").circuit[:-1]
        meant = meant.map_operations(lambda op: true(*op.qubits) if len(op.qubits) == 2 else op)
        chances = abs(meant.final_state_vector(dtype=np.complex128)) ** 2
        assert Statevector(circuit).probabilities([3, 2]) == pytest.approx(chances, abs=1e-9)


@pytest.mark.parametrize("pulses", ["u", "r", "rz sx x id", "rz rx", None])
def test_a_proofs_zs_are_run_with_or_without_rz(pulses):
    target = untimed([*pulses.split(), "delay"], CZS) if pulses else HERON
    layer = {BACKWARD: [Rotations((), (0.3, -0.7))] * 30}
    design = ProofDesign("cz", [layer], 1000, depth=6, random=np.random.default_rng(0))
    for point in (point for batch in design.batches() for point in batch.points[:4]):
        check_against(target, circuit := circuit_of(target, point))
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        meant = Batch([point], 1, "cz").circuit[:-1].final_state_vector(dtype=np.complex128)
        # Cirq's circuit has `LEAST_Z` for each Z of 0.
        assert state.probabilities([3, 2]) == pytest.approx(abs(meant) ** 2, abs=1e-4)


def moments(circuit, target):
    """Between barriers: each qubit's time in ns, its real pulses, and the sum of its virtual Zs."""
    time, pulses, turns = Counter(), Counter(), Counter()
    for each in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        if each.name == "barrier":
            yield time, pulses, turns
            time, pulses, turns = Counter(), Counter(), Counter()
        elif each.name == "delay":
            time[on[0]] += 4 * each.params[0]
            assert each.params[0] >= target.min_length
        elif each.name == "rz":
            turns[on[0]] += each.params[0]
        else:
            time.update(dict.fromkeys(on, round(target[each.name][on].duration * 1e9)))
            pulses.update(on if len(on) == 1 else ())


def test_moments_last_alike_and_leave_the_frames_alone():
    for setting in SETTINGS:
        waits = {op.arguments[0] for (op, *_) in setting.circuit.moments if op.name == "wait"}
        first, *rest, _ = moments(circuit_of(HERON, {FORWARD: setting}), HERON)
        assert first[0] == {0: 64, 1: 64}
        for time, pulses, _ in rest:
            assert time[0] == time[1] in (32, 68, *waits)
            assert max(pulses.values(), default=0) <= 1
        for _, _, turns in first, *rest:
            assert [turns[0], turns[1]] == pytest.approx([0, 0], abs=1e-12)
        whole = 32 + sum(time[0] for time, _, _ in rest)
        assert whole == setting.circuit.nanos(Durations(68, 32))


@pytest.mark.parametrize(("depth", "alignment"), [(0, 1), (3, 1), (3, 16)])
def test_pairs_start_together_and_are_read_together(depth, alignment):
    (target := heron_like(4, {(0, 1): 68, (3, 2): 72})).acquire_alignment = alignment
    point = dict.fromkeys((FORWARD, BACKWARD), TILTED._replace(depth=depth))
    times = [time for time, _, _ in moments(circuit_of(target, point), target)]
    assert [next(time[q] for time in times if time[q]) for q in range(4)] == [64] * 4
    (end,) = set(sum(times, Counter()).values())
    assert end % (4 * alignment) == 0


def coarse():
    (target := heron_like(2, {(0, 1): 68})).pulse_alignment = 8
    return Provider(target)


@pytest.mark.parametrize(
    ("backend", "sections", "words"),
    [
        (Provider(untimed(["r"], {(1, 0): "ecr"})), {}, "has ecr on q0-q1, and no cz.* no fSim"),
        (Provider(untimed(["r"], {(0, 1): "cx"})), {}, "has cx on q0-q1, and no cz"),
        (Provider(untimed(["h"], CZS)), {}, "must offer .* sx with rz"),
        (Provider(untimed(["rz", "sx"], CZS)), {}, "needs id, or delay"),
        (Provider(untimed(["r"], CZS)), {"timing": {}}, "timing cannot run: provider has no delay"),
        (Provider(HERON), {"device": {"gate": "iswap"}}, "has cz on q0-q1, and no iswap"),
        (Provider(HERON), {"device": {"physical_z": True}}, "physical_z: every Z .* is virtual"),
        (Provider(HERON), {"device": {"pairs": ["q1-q2"]}}, "has no coupler on q1-q2"),
        (Provider(HERON), {"crosstalk": {"pairs": ["q1-q2"], "wait_ns": 201}}, "next is 204"),
        (coarse(), {"timing": {}}, "in steps of 32 ns, so not for 48 ns"),
        (AerSimulator(), {}, "device.pairs is required"),
        (AerSimulator(), {"device": {"pairs": ["q0_1-q0_2"]}}, "names like q3, not q0_1"),
        (AerSimulator(), {"device": {"pairs": ["q0-q999"]}}, "has the qubits q0 to .*, not q999"),
        (cirq.Simulator(), {}, "device.pairs is required"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(backend, sections, words):
    with pytest.raises(UsageError, match=words):
        device = device_of(backend, **sections)
        working(device.couplers, device, print)


def test_a_pair_with_another_gate_can_be_excluded_and_a_free_angle_is_bound():
    target = untimed(["r"], {(0, 1): "cp", (1, 2): "ecr", (3, 2): "xx_plus_yy"})
    gates = {"q0-q1": "fsim(0, 1.0)", "q2-q3": "sqrt_iswap"}
    with device_of(Provider(target), {"gates": gates, "exclude": ["q1-q2"]}).opened() as link:
        for pair, angles in (FORWARD, [-1]), (BACKWARD, [pi / 2, 0]):
            (program,) = link.backend.programs(Batch([{pair: TILTED}], 1, gates[str(pair)]))
            sent = [op for op in program.circuit().data if op.name in ("cp", "xx_plus_yy")]
            assert [op.params for op in sent] == [pytest.approx(angles)] * 4
