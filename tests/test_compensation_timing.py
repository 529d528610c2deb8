"""Compensation that follows a circuit's timing, against a simulator that shares no code with it."""

from collections import defaultdict
from functools import cache
from itertools import count, pairwise
from math import exp, pi
from random import Random

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from scipy.linalg import expm, logm
from scipy.optimize import minimize

import qspe
from qspe_core import Angles
from tests.stores import publish_angles

A, B, C = LINE = cirq.LineQubit.range(3)
STRANGER = cirq.NamedQubit("no-pair")
PHYSICAL = cirq_google.PhysicalZTag()
PULSE_NS = 25
EXCITED = {q: np.array([(n >> (2 - q.x)) & 1 for n in range(8)]) for q in LINE}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Chip:
    """Three qubits in a line. A detuning acts all the time, so it tilts the axis of a pulse."""

    def __init__(self, detuned=1, zz=0, sudden=False):
        self.detuning = {A: 2e5 * detuned, B: -1.3e5 * detuned, C: 0.7e5 * detuned}
        self.zz = {(A, B): 1e5 * zz, (B, C): -0.6e5 * zz}
        self.alone = {(A, B): (0.5, -0.3, pi + 0.02 * zz), (B, C): (-2.9, 1.1, pi - 0.03 * zz)}
        self.gate_ns = {(A, B): 32, (B, C): 44}
        #: A and τ for each qubit of the gate that suffers them.
        self.tails = {(A, B): [(0.03, 100), (-0.02, 60)], (B, C): [(0.025, 140), (0.01, 80)]}
        #: Whether a pulse acts all at once, in its middle.
        self.sudden = sudden

    def columns(self, pair):
        (zeta, gamma, phi), period = self.alone[pair], self.gate_ns[pair] + PULSE_NS
        found = {"zeta_alone": zeta, "gamma_alone": gamma, "phi_alone": phi, "zz_hz": self.zz[pair]}
        for x, qubit, (size, tau) in zip("ab", pair, self.tails[pair], strict=True):
            found[f"detuning_{x}_hz"], found[f"detuning_{x}_hz_std"] = self.detuning[qubit], 100
            found[f"tail_{x}"] = sum(size * exp(-n * period / tau) for n in range(1, 200))
            found[f"tail_{x}_ns"] = tau
        return found | {"gate_ns": self.gate_ns[pair], "pulse_ns": PULSE_NS}

    def publish(self, path, changes=(), **options):
        """ζ and γ are those of a settled cycle of gate and pulse. A change of None drops timing."""
        rows = {}
        for pair in self.alone:
            (zeta, gamma, phi), known, turn = (
                self.alone[pair],
                self.columns(pair),
                2e-9 * pi * PULSE_NS,
            )
            a, b = (known[f"tail_{x}"] - turn * known[f"detuning_{x}_hz"] for x in "ab")
            cycle = zeta + (a - b) / 2, 0, gamma - (a + b) / 2, phi + turn * self.zz[pair]
            angles = Angles(0, *cycle).canonical(pi)
            change = dict(changes).get(pair, {})
            own = {} if change is None else self.columns(pair) | change
            rows[f"q{pair[0].x}-q{pair[1].x}"] = Row(angles._asdict() | own)
        publish_angles(path, rows, **options)
        return qspe.load(path)

    def length(self, op):
        if isinstance(op.gate, cirq.WaitGate):
            return op.gate.duration.total_nanos()
        if isinstance(op.gate, cirq.ZPowGate):
            return PULSE_NS * (PHYSICAL in op.tags)
        return self.gate_ns[tuple(sorted(op.qubits))] if op.gate == cirq.CZ else PULSE_NS

    def unitary(self, circuit):
        total, now, starts = np.eye(8), 0, defaultdict(list)
        for moment in circuit:
            ops = {op.untagged: self.length(op) for op in moment}
            gates = {tuple(sorted(op.qubits)): ns for op, ns in ops.items() if op.gate == cirq.CZ}
            for pair in gates:
                zeta, gamma, phi = self.alone[pair]
                total = embedded(cirq.PhasedFSimGate(0, zeta, 0, gamma, phi).on(*pair)) @ total
                for qubit, (size, tau) in zip(pair, self.tails[pair], strict=True):
                    tail = sum(size * exp((start - now) / tau) for start in starts[qubit])
                    total = np.diag(np.exp(1j * tail * EXCITED[qubit])) @ total
                    starts[qubit].append(now)
            pulses = {op: ns for op, ns in ops.items() if op.gate != cirq.CZ}
            for begin, end in pairwise(
                [0, *sorted({0, *ops.values(), *(ns / 2 for ns in ops.values())})]
            ):
                busy = [pair for pair, ns in gates.items() if begin < ns]
                hz = sum(f * EXCITED[q] for q, f in self.detuning.items() if q not in sum(busy, ()))
                hz = hz + sum(
                    f * EXCITED[a] * EXCITED[b] * ((a, b) not in busy)
                    for (a, b), f in self.zz.items()
                )
                exponent = np.diag(-2j * pi * hz * 1e-9 * (end - begin))
                for op, ns in pulses.items():
                    if ns and end <= ns and not self.sudden:
                        exponent += logarithm(op) * (end - begin) / ns
                total = expm(exponent) @ total
                for op, ns in pulses.items():
                    if end == ns / 2 and (self.sudden or not ns):
                        total = embedded(op) @ total
            now += max(ops.values(), default=0)
        return total

    def error(self, compensated, circuit):
        """The distance between the states that this chip and a perfect one reach from |000⟩."""
        found, right = self.unitary(compensated)[:, 0], circuit.unitary(qubit_order=LINE)[:, 0]
        return np.linalg.norm(found - right * np.exp(1j * np.angle(np.vdot(right, found))))


class Row(dict):
    """Passes for `Angles`, so that each pair has columns of its own."""

    __getattr__ = dict.__getitem__

    def _asdict(self):
        return dict(self)


@cache
def embedded(op):
    return cirq.Circuit(op).unitary(qubit_order=LINE)


@cache
def logarithm(op):
    return logm(embedded(op))


def circuit_of(*moments):
    return cirq.Circuit.from_moments(*moments)


def train(gap_ns, pulse):
    """Gates on both pairs and in both orders, with pulses and gaps between them."""
    gap = cirq.wait(A, nanos=gap_ns)
    cycle = [cirq.CZ(A, B), gap, pulse.on_each(A, B), cirq.CZ(C, B), gap, cirq.CZ(B, A)]
    return circuit_of(cirq.H.on_each(LINE), *cycle * 3)


def timed(circuit, snapshot, **options):
    return qspe.compensate(circuit, snapshot, timing=True, **options)


def added(circuit):
    """The angles of the rotations, by their moments and qubits."""
    return {
        (index, op.qubits[0]): op.gate.exponent * pi
        for index, op in circuit.findall_operations(
            lambda op: any("timing" in str(tag) for tag in op.tags)
        )
    }


def loop(*moments, **options):
    return cirq.CircuitOperation(circuit_of(*moments).freeze(), **options)


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    return Chip().publish(tmp_path_factory.mktemp("store"))


@pytest.fixture
def publish(tmp_path):
    names = count()
    return lambda chip, *args, **options: chip.publish(
        tmp_path / str(next(names)), *args, **options
    )


@pytest.mark.parametrize("chip", [Chip(sudden=True), Chip(detuned=0)])
def test_nothing_is_left_where_the_model_is_exact(chip, publish):
    snapshot = publish(chip)
    for gap_ns in (0, 10, 60, 400):
        circuit = train(gap_ns, cirq.X**0.5)
        assert chip.error(timed(circuit, snapshot), circuit) < 1e-9
        assert chip.error(qspe.compensate(circuit, snapshot, timing=False), circuit) > 1e-2
        assert chip.error(qspe.compensate(circuit, snapshot), circuit) < 1e-9


@pytest.mark.parametrize("gap_ns", [0, 60, 400])
def test_pulses_that_take_time_leave_only_the_tilt_of_their_axes(snapshot, gap_ns):
    circuit = train(gap_ns, cirq.Y**0.5)
    found, plain = timed(circuit, snapshot), qspe.compensate(circuit, snapshot, timing=False)
    assert Chip().error(found, circuit) < min(0.02, Chip().error(plain, circuit) / 5)


def test_no_z_rotations_do_better_against_zz(publish):
    chip, circuit = Chip(zz=1), train(150, cirq.I)[1:]
    circuit.insert(0, cirq.Moment(cirq.I.on_each(LINE)))
    left = (chip.unitary(timed(circuit, publish(chip))) @ circuit.unitary().conj().T).diagonal()

    def infidelity(turns):
        return 1 - abs(np.mean(left * np.exp(1j * turns @ np.array([*EXCITED.values()])))) ** 2

    assert infidelity(np.zeros(3)) == pytest.approx(minimize(infidelity, np.ones(3) / 9).fun)
    assert infidelity(np.zeros(3)) > 1e-3


def random_circuit(random):
    def one_qubit(q):
        z, wait = cirq.rz(random.random()).on(q), cirq.wait(q, nanos=random.uniform(0, 400))
        pulse = cirq.PhasedXPowGate(phase_exponent=random.random(), exponent=random.random())
        return random.choice(
            [[], [], z, z.with_tags(PHYSICAL), wait, cirq.I(q), pulse(q), cirq.X(q)]
        )

    def moment():
        pair = random.choice([(), (), (A, B), (B, A), (B, C), (C, B)])
        return [cirq.CZ(*pair) if pair else [], *(one_qubit(q) for q in LINE if q not in pair)]

    return circuit_of(*(moment() for _ in range(12)))


def test_a_random_circuit_is_right_and_is_never_corrected_twice(snapshot, publish):
    chip, old = Chip(sudden=True), publish(Chip(detuned=-1, zz=1))
    for seed in range(10):
        circuit = random_circuit(Random(seed))
        once, plain = timed(circuit, snapshot), qspe.compensate(circuit, snapshot, timing=False)
        assert chip.error(once, circuit) < 1e-9, seed
        for earlier in (timed(circuit, old), qspe.compensate(circuit, old)):
            assert timed(earlier, snapshot) == once, seed
            assert qspe.compensate(earlier, snapshot, timing=False) == plain, seed


def test_rotations_are_few_and_the_moments_stay(snapshot):
    moments = [cirq.H(A)], [], [cirq.H(B)], *[[cirq.CZ(A, B)]] * 3, [cirq.H(A)], [cirq.measure(A)]
    circuit = cirq.Circuit([cirq.Moment(ops, tags=("m",)) for ops in moments], tags=["whole"])
    found = timed(circuit, snapshot, strict=True)
    assert list(added(found)) == [(9, A), (11, A), (11, B)]
    assert [[op.untagged for op in m] for m in found if m.tags] == list(moments)
    assert found.tags[0] == "whole"
    late = timed(circuit_of(cirq.H.on_each(A, B), cirq.measure(A), cirq.wait(B, nanos=9)), snapshot)
    assert list(added(late)) == [(1, A), (4, B)]
    assert timed(cirq.Circuit(), snapshot) == cirq.Circuit()


def test_detunings_are_averaged_by_precision_and_zz_needs_both_qubits(publish):
    readings = {(A, B): {"detuning_b_hz": 1e5}, (B, C): {"detuning_a_hz": 2e5}}
    readings[B, C]["detuning_a_hz_std"] = 200
    snapshot, wait = publish(Chip(zz=1), readings), cirq.wait(B, nanos=1000)
    assert added(timed(circuit_of(wait), snapshot))[1, B] == pytest.approx(2 * pi * 0.12)
    both = timed(circuit_of([wait, cirq.I(A)]), snapshot)
    assert added(both)[1, B] == pytest.approx(2 * pi * (0.12 + 0.1 / 2))


def test_subcircuits_are_unrolled_side_by_side(snapshot):
    inner = loop(cirq.CZ(A, C), cirq.X(A) ** -0.5, repetitions=sympy.Symbol("n"))
    outer = loop(inner, qubit_map={C: B}, param_resolver={"n": -2})
    circuit = circuit_of([outer, loop(cirq.H(C), cirq.Y(C))], loop(cirq.X(A), repetitions=0))
    x, cz = cirq.X(A) ** 0.5, cirq.CZ(A, B) ** -1
    right = timed(circuit_of([x, cirq.H(C)], [cz, cirq.Y(C)], x, cz, []), snapshot)
    assert timed(circuit, snapshot) == right
    assert timed(qspe.compensate(circuit, snapshot), snapshot) == right


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c + c,
        lambda c: circuit_of(loop(*c, repetitions=2)),
        lambda c: cirq.read_json(json_text=cirq.to_json(c)),
        lambda c: cirq_google.CIRCUIT_SERIALIZER.deserialize(
            cirq_google.CIRCUIT_SERIALIZER.serialize(c)
        ),
        cirq.inverse,
    ],
)
@pytest.mark.parametrize("timing", [False, True])
def test_a_changed_circuit_is_not_corrected_twice(snapshot, change, timing):
    circuit = circuit_of(cirq.X(A) ** 0.5, cirq.CZ(A, B), cirq.Y(B))
    found, right = (
        qspe.compensate(change(each), snapshot, timing=timing)
        for each in (timed(circuit, snapshot), circuit)
    )
    assert found == right


@pytest.mark.parametrize("timing", [False, True])
def test_rotations_that_were_merged_or_cut_are_refused(snapshot, timing):
    once = timed(circuit_of(cirq.H.on_each(A, B), cirq.CZ(A, B), cirq.H.on_each(A, B)), snapshot)
    merged = cirq.merge_single_qubit_gates_to_phxz(once)
    for damaged in (merged, once[:-1], once + merged):
        with pytest.raises(qspe.QspeError, match="merged or cut"):
            qspe.compensate(damaged, snapshot, timing=timing)


@pytest.mark.parametrize(
    ("op", "cause"),
    [
        (cirq.wait(A, nanos=sympy.Symbol("t")), "length is a symbol"),
        (loop(cirq.X(A), repetitions=sympy.Symbol("n")), "count is not known"),
        (
            loop(
                cirq.measure(A, key="m"), repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m"))
            ),
            "count",
        ),
        (cirq.CZ(A, B).with_classical_controls("m").with_tags("mine"), "classically controlled"),
        (loop([], [], cirq.X(A).with_classical_controls("m")), "classically controlled"),
        (cirq.CZ(A, C), "no pair q0-q2"),
    ],
)
def test_what_cannot_be_timed_is_refused_with_its_place(snapshot, op, cause):
    with pytest.raises(qspe.QspeError, match=f"in moment 1: .*{cause}"):
        timed(circuit_of(cirq.H(A), op), snapshot)


@pytest.mark.parametrize(
    ("op", "message"),
    [
        (cirq.CNOT(A, B), "not cz.*CNOT"),
        (cirq.measure(B), "mid-circuit.* in moment 1"),
        (cirq.reset(A), "mid-circuit.* in moment 1"),
        (cirq.X(STRANGER), "keep their detuning: 1, such as no-pair"),
    ],
)
def test_what_is_guessed_gives_a_warning_or_a_refusal(snapshot, op, message):
    circuit = circuit_of(cirq.H(A), op, cirq.H(A))
    with pytest.warns(UserWarning, match=message) as said:
        timed(circuit, snapshot)
    assert [warning.filename for warning in said] == [__file__]
    with pytest.raises(qspe.QspeError, match=message):
        timed(circuit, snapshot, strict=True)


def test_a_wait_gives_the_length_of_a_measurement(snapshot):
    middle = cirq.measure(B), cirq.wait(A, nanos=500)
    pulses = cirq.H.on_each(A, B)
    found = timed(circuit_of(cirq.reset_each(A, B), pulses, middle, pulses), snapshot)
    assert list(added(found)) == [(2, B), (4, A), (6, A), (6, B)]
    assert added(found)[4, A] == pytest.approx(2 * pi * 2e5 * 525e-9)


def test_a_pair_without_timing_is_refused_or_skipped_and_still_leaves_a_tail(publish):
    chip = Chip(sudden=True)
    chip.alone[B, C], chip.gate_ns[B, C], chip.detuning[C] = (0, 0, pi), 32, 0
    chip.tails[B, C] = [(0, 1)] * 2
    snapshot, circuit = publish(chip, {(B, C): None}), train(10, cirq.X)
    with pytest.raises(qspe.QspeError, match=r"moment 4: q1-q2 has no timing; add a \[timing\]"):
        timed(circuit, snapshot)
    with pytest.warns(UserWarning, match="q1-q2 has no timing"):
        found = timed(qspe.compensate(circuit, snapshot), snapshot, skip_uncalibrated=True)
    assert chip.error(found, circuit) < 1e-9
    with pytest.warns(UserWarning) as said:
        timed(circuit[:2], snapshot)
    assert "keep their ZZ: 1. For example, q1-q2" in str(said[1].message)
    timed(circuit[:2], snapshot, skip_uncalibrated=True, strict=True)


def test_a_store_that_cannot_time_the_circuit_is_refused(publish, snapshot):
    circuit, chip = circuit_of(cirq.CZ(A, B)), Chip()
    expired = publish(chip, hours_ago=25)
    stores = {
        r"has no timing; add a \[timing\]": publish(chip, dict.fromkeys(chip.alone)),
        "q0-q1 has no tail_b_ns": publish(chip, {(A, B): {"tail_b_ns": None}}),
        "25 for q0-q1, 30 for q1-q2": publish(chip, {(B, C): {"pulse_ns": 30}}),
        "does not swap": publish(chip, gate="sqrt_iswap"),
        "expired": expired,
    }
    for message, store in stores.items():
        with pytest.raises(qspe.QspeError, match=message):
            timed(circuit, store)
    assert timed(circuit, expired, allow_expired=True) == timed(circuit, snapshot)
    assert timed(circuit, expired, skip_uncalibrated=True) == circuit
