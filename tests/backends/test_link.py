import time
from asyncio import CancelledError
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
from cirq_google.engine import EngineException
from google.api_core.exceptions import InvalidArgument, ServiceUnavailable
from google.auth.exceptions import RefreshError

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.simulation import grid_chip
from qspe.device.link import DeviceFailure, Link
from qspe_core import UniformDesign, measure
from qspe_core.batches import pack
from qspe_core.designs import hookup
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair
from qspe_core.sampling import Answer, BadResultError, run_on_cirq, to_counts
from tests.labs.lab import Lab
from tests.labs.measuring import with_z_times
from tests.labs.pairs import random_gate, random_stack, realistic_pair

PAIR = Pair("q0", "q1")
CALL = list(pack({PAIR: [UniformDesign()([])[0]._replace(shots=5)]}, "cz"))


class Moody(CirqBackend):
    """Fails once in the given way, and then answers with bools."""

    def __init__(self, mood):
        super().__init__(self)
        self.mood, self.calls = mood, 0

    def run_sweep(self, *_):
        self.calls += 1
        if self.calls == 1 and isinstance(self.mood, BaseException):
            raise self.mood
        if self.calls == 1 and self.mood == "late":
            time.sleep(0.6)
        shots = 4 if self.calls == 1 else 5
        return [cirq.ResultDict(measurements={"pair0": np.ones((shots, 2), bool)})]


@pytest.mark.parametrize(
    "mood",
    [
        "late",
        "short",
        OSError(),
        CancelledError(),
        EngineException("busy", 429),
        RuntimeError("Job failed."),
    ],
)
@pytest.mark.parametrize("on_main_thread", [True, False])
def test_passing_errors_are_retried(mood, on_main_thread):
    link = Link(Moody(mood), retries=1, timeout=0.3)
    with ThreadPoolExecutor() as pool:
        counts = link.run(CALL) if on_main_thread else pool.submit(link.run, CALL).result()
    assert counts[PAIR][0].outcomes == (0, 0, 0, 5)


@pytest.mark.parametrize(
    "mood",
    [
        ValueError(),
        SystemExit(0),
        EngineException("no", 403),
        InvalidArgument("no"),
        RuntimeError("INVALID_PROGRAM: no"),
        RuntimeError("Job j on processor p failed. FAILED_PRECONDITION: no reservation"),
        RefreshError("expired"),
        ServiceUnavailable("Getting metadata from plugin failed: invalid_grant"),
    ],
)
def test_hopeless_errors_are_not(mood):
    sampler = Moody(mood)
    with pytest.raises(DeviceFailure, match=type(mood).__name__):
        Link(sampler, retries=3).run(CALL)
    assert sampler.calls == 1


def test_an_interruption_is_no_failure_of_the_device():
    with pytest.raises(KeyboardInterrupt):
        Link(Moody(KeyboardInterrupt()), retries=3).run(CALL)


@pytest.mark.parametrize("value", [np.nan, 0.5, 3, -1, "1"])
def test_only_bits_are_counted(value):
    result = cirq.ResultDict(measurements={"pair0": np.full((5, 2), value)})
    with pytest.raises(BadResultError, match="other than 0, 1 and 2"):
        run_on_cirq(SimpleNamespace(run_sweep=lambda *_: [result]), *CALL)


@pytest.mark.parametrize(
    "rows", [[], [[5, 0, 0]], [[4, 0, 0, 0]], [[6, -1, 0, 0]], [[5, 0, 0, 0]] * 2]
)
def test_a_back_end_must_account_for_every_shot(rows):
    with pytest.raises(BadResultError, match="q0-q1 needs 1 rows of four counts, each of sum 5"):
        to_counts(*CALL, Answer({PAIR: rows}))


def test_the_delay_doubles_and_each_retry_is_told(monkeypatch):
    slept, told = [], []
    monkeypatch.setattr(time, "sleep", slept.append)
    down = CirqBackend(SimpleNamespace(run_sweep=lambda *_: Path("/nowhere").read_text()))
    with pytest.raises(DeviceFailure, match="failed 4 times: FileNotFoundError"):
        Link(down, retries=3, retry_delay=20, on_retry=told.append).run(CALL)
    assert (slept, len(told)) == ([20, 40, 60], 3)


@pytest.mark.slow
def test_a_faint_swap_under_a_physical_z_is_never_called_virtual():
    random, verdicts = np.random.default_rng(0), set()
    for theta in (0.003, 0.005, 0.015):
        pair = realistic_pair(random, random_gate(random, "cz", (theta, theta)))
        lab = Lab({PAIR.qubits: (pair, random_stack(random))})
        verdicts.add(findings(lab, hookup.Hookup(physical_z=True))["physical Z"].passed)
    assert verdicts == {True, None}


class Miswired(Lab):
    fault = None

    def chances(self, program, points, qubits, repetitions=0):
        each = [self._miswired(cirq.resolve_parameters(program, p), qubits[0]) for p in points]
        chances = np.vstack([Lab.chances(self, circuit, None, qubits) for circuit in each])
        return chances[:, [0, 2, 1, 3]] if self.fault == "swapped" else chances

    def _miswired(self, circuit, qubit):
        if self.fault == "sign":
            return with_z_times(-1, circuit)
        return self._with_frames(circuit, qubit) if self.fault == "virtual" else circuit

    def _with_frames(self, circuit, qubit):
        """Each Z only turns the axes of later pulses."""
        frame, moments = 0, []
        for moment in circuit:
            op = moment[qubit]
            if isinstance(op.gate, cirq.ZPowGate):
                frame, op = frame + op.gate.exponent, cirq.Z(qubit) ** 0
            elif isinstance(op.gate, cirq.PhasedXZGate):
                op = cirq.phase_by(op, -frame / 2, 0)
            moments.append(moment.without_operations_touching([qubit]).with_operation(op))
        return cirq.Circuit(moments)


def findings(lab, check):
    results = hookup.basics(measure(lab, *PAIR.qubits, check))
    if all(result.passed for result in results):
        results += check.stack([measure(lab, *PAIR.qubits, probe) for probe in check.probes])
    return {result.test: result for result in results}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "fault", "test", "finding"),
    [
        ("sqrt_iswap", None, "physical Z", "modulates"),
        ("cz", "swapped", "bit order", "swapped"),
        ("cz", "sign", "sign of Z", "wrong sign"),
        ("sycamore", "sign", "sign of Z", "wrong sign"),
        ("cz", "virtual", "physical Z", "virtual"),
        ("sycamore", "virtual", "physical Z", "virtual"),
    ],
)
def test_a_check_names_the_fault(gate, fault, test, finding):
    random = np.random.default_rng(0)
    lab = Miswired({PAIR.qubits: realistic_pair(random, random_gate(random, gate, (0.02, 0.02)))})
    lab.fault = fault
    results = findings(lab, hookup.Hookup(gate, physical_z=True))
    assert finding in results[test].finding
    assert [name for name, r in results.items() if r.passed is False] == [test] * bool(fault)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stack", "frames", "passed", "finding"),
    [
        ({"physical_z": False}, "unknown", True, "own frame"),
        ({}, "shared", False, "own frame"),
        ({"honours_tags": True}, "shared", True, "look shared"),
    ],
)
def test_a_check_says_whether_the_frames_are_shared(stack, frames, passed, finding):
    random = np.random.default_rng(0)
    pair = realistic_pair(random, random_gate(random, "cz", (0.02, 0.02)))
    lab = Lab({PAIR.qubits: (pair, random_stack(random, **stack))})
    results = findings(lab, hookup.Hookup("cz", frames))
    assert (results["frames"].passed, finding in results["frames"].finding) == (passed, True)
    assert results["physical Z"].passed
    assert ("virtual" in results["physical Z"].finding) == ("physical_z" in stack)


@pytest.mark.parametrize("distance", [2, 3])
def test_pairs_of_a_layer_keep_their_distance(distance):
    pairs = [pair for pair in grid_chip(6, 6, "cz", 0).couplers if pair.a[1] == pair.b[1]]
    for layer in colour_layers(pairs, distance):
        for one, other in combinations(layer, 2):
            steps = np.abs(np.array(one.coordinates)[:, None] - other.coordinates).sum(axis=-1)
            assert steps.min() >= distance
