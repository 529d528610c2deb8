"""A compensated circuit runs as the compensated unrolled circuit does, or is refused.

For a long run, set RANDOM_CIRCUITS to the number of circuits for each gate.
"""

import os
import warnings
from collections import Counter, defaultdict
from itertools import combinations
from math import pi
from random import Random

import cirq
import numpy as np
import pytest

import qspe
from qspe_core import Angles
from qspe_core.compensation import corrections
from qspe_core.gates import NOMINAL
from qspe_core.in_cirq import NATIVE_GATES
from tests.random_circuits import QUBITS, SPELLINGS, RandomCircuits
from tests.stores import publish_angles

CIRCUITS = int(os.environ.get("RANDOM_CIRCUITS", 20))

pytestmark = pytest.mark.filterwarnings("ignore:gates that are not")


class Recorder:
    """Stands in for a simulator's state, so Cirq itself unrolls the loops and tests the controls.

    The measurements give a seeded series of bits for each qubit.
    """

    def __init__(self, seed):
        self.classical_data = cirq.ClassicalDataDictionaryStore()
        self.bits = {qubit: Random(f"{seed} {qubit}") for qubit in QUBITS}
        self.ran = []

    def _act_on_fallback_(self, action, qubits, allow_decompose=True):
        self.ran.append(action.untagged)
        if cirq.is_measurement(action):
            bits = [self.bits[qubit].getrandbits(1) for qubit in qubits]
            self.classical_data.record_measurement(cirq.measurement_key_obj(action), bits, qubits)
        return True


def unrolled(circuit, values, seed):
    recorder = Recorder(seed)
    for op in cirq.resolve_parameters(circuit, values).all_operations():
        cirq.act_on(op, recorder)
    return recorder.ran


def is_native(op, gate):
    native = cirq.unitary(NATIVE_GATES[gate])
    return len(op.qubits) == 2 and cirq.allclose_up_to_global_phase(cirq.unitary(op), native)


def with_rotations(ops, snapshot):
    """Plain operations with their rotations, found without `compensate`."""
    for op in ops:
        layers = (), ()
        if is_native(op, snapshot.gate):
            layers = corrections(snapshot.angles(*op.qubits, allow_expired=False), snapshot.gate)
        before, after = (
            [cirq.Z(qubit) ** (angle / pi) for qubit, angle in zip(op.qubits, layer, strict=False)]
            for layer in layers
        )
        yield from (*before, op, *after)


def assert_alike(found, right):
    """Each qubit meets the same operations in the same order."""
    histories = defaultdict(list), defaultdict(list)
    for history, ops in zip(histories, (found, right), strict=True):
        for op in ops:
            for qubit in op.qubits:
                history[qubit].append(op)
    assert histories[0] == histories[1]


def under_control(circuit):
    """As a user adds controls, which drops the tags."""
    controlled = (
        cirq.Moment(op if cirq.is_measurement(op) else op.with_classical_controls("c") for op in m)
        for m in circuit
    )
    return cirq.Circuit(*controlled)


def snapshot_of(path, gate, seed):
    random = np.random.default_rng(seed)
    pairs = [f"q{a.x}-q{b.x}" for a, b in combinations(QUBITS, 2)]
    publish_angles(
        path, {p: Angles(*(NOMINAL[gate] + random.uniform(0, 0.3, 5))) for p in pairs}, gate
    )
    return qspe.load(path)


@pytest.mark.parametrize("gate", SPELLINGS)
def test_a_random_circuit_runs_as_the_compensated_unrolled_one(gate, tmp_path):
    old, new = (snapshot_of(tmp_path / str(day), gate, day) for day in range(2))
    tally = Counter()
    for seed in range(CIRCUITS):
        maker = RandomCircuits(gate, seed)
        try:
            circuit, values = maker.circuit(), maker.counts()
            plain = unrolled(circuit, values, seed)
        except (ValueError, TypeError):  # Such as a negative count of measurements.
            tally["invalid"] += 1
            continue
        try:
            with warnings.catch_warnings(record=True, action="always") as said:
                once = qspe.compensate(circuit, new)
        except qspe.QspeError:
            tally["refused"] += 1
            continue
        try:
            right = list(with_rotations(plain, new))
            assert_alike(unrolled(once, values, seed), right)
            if values["n"] > 0 and any(
                len(op.qubits) == 2 and not is_native(op, gate) for op in plain
            ):
                assert len(said) == 1
            assert qspe.compensate(once, new) == once
            earlier = qspe.compensate(circuit, old)
            assert qspe.compensate(earlier, new) == once
            twice = qspe.compensate(under_control(earlier), new)
            assert twice == qspe.compensate(under_control(circuit), new)
        except Exception as error:
            error.add_note(f"seed {seed}, {values}:\n{circuit!r}")
            raise
        tally["corrected" if len(right) > len(plain) else "ran no native gate"] += 1
    print(dict(tally))
    assert tally["refused"] <= CIRCUITS / 20
    assert tally["corrected"] > CIRCUITS / 2
