"""Drivers that hang, leak secrets, or fail for one pair alone."""

import os
import subprocess
import sys
import threading
from asyncio import CancelledError

import cirq
import numpy as np
import pytest

from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import grid_chip
from qspe.cli.check import check_command
from qspe.config_file import read_config
from qspe.device import thread
from qspe.device.acquisition import acquire
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.device.thread import DriverThread
from qspe.errors import QspeError
from qspe.redaction import describe
from qspe.store.layout import Store
from qspe_core import AdaptiveDesign, UniformDesign, estimate
from qspe_core.counts import total_shots
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair
from tests import labs

CHIP = grid_chip(2, 8, "cz", seed=0)
LAYER = max(colour_layers(CHIP.couplers), key=len)
SMALL = UniformDesign(max_depth=2, shots=5000)


class Meddling(VirtualSampler):
    def __init__(self, meddle):
        super().__init__(CHIP, 0)
        self.meddle, self.calls = meddle, 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        results = super().run_sweep(program, params, repetitions)
        for op in program[-1]:
            self.meddle(op.qubits, [r.measurements[op.gate.key] for r in results])
        return results


@pytest.mark.parametrize(
    "fault",
    [
        *(CancelledError(), TimeoutError("AWG 2"), ValueError("\udcff"), 3),
        OSError(2, "No file", os.fsdecode(b"\xff")),
    ],
)
def test_one_pairs_fault_costs_that_pair_alone(fault):
    def meddle(qubits, results):
        if qubits == LAYER[2].qubits:
            if isinstance(fault, BaseException):
                raise fault
            results[0][0, 0] = fault

    measured = acquire(Link(CirqBackend(Meddling(meddle)), retries=1), LAYER, SMALL)
    assert list(measured.problems) == [LAYER[2]]
    assert str(measured.problems[LAYER[2]]).encode().startswith(b"The device failed")
    others = [counts for pair, counts in measured.counts.items() if pair != LAYER[2]]
    assert set(map(total_shots, others)) == {total_shots(SMALL([]))}


def test_a_device_that_is_down_is_not_searched_for_long():
    down = Meddling(lambda *_: os.stat("/nowhere"))  # noqa: PTH116
    measured = acquire(Link(CirqBackend(down), retries=2), LAYER, SMALL)
    assert {str(problem)[:26] for problem in measured.problems.values()} == {
        "The device failed 3 times:"
    }
    assert (len(measured.problems), down.calls) == (8, 3 + 8)


def test_shots_that_read_level_two_are_set_aside_and_still_paid_for():
    def meddle(qubits, results):
        for bits in results if qubits == LAYER[0].qubits else ():
            bits[:2] = [[2, 0], [1, 2]]

    sampler, design = Meddling(meddle), AdaptiveDesign(shots=50_000)
    measured = acquire(Link(CirqBackend(sampler)), LAYER[:2], design)
    leaky, sound = measured.counts.values()
    assert {count.leaked for count in leaky} == {(0, 1, 1, 0, 0)}
    assert (total_shots(leaky), sampler.calls) == (total_shots(sound), 17)
    found, truth = estimate(leaky), CHIP.couplers[LAYER[0]].angles
    assert found.angles.theta == pytest.approx(truth.theta, abs=4 * found.std.theta)


def test_every_call_of_the_driver_is_on_one_thread_of_its_own(monkeypatch):
    threads = set()

    def note(*_):
        threads.add(threading.get_ident())

    monkeypatch.setattr(labs, "reserve", note)
    monkeypatch.setattr(labs, "BEFORE_CALL", [note])
    keys = dict.fromkeys(("acquire", "release"), "tests.labs:reserve")
    with Device(read_config({"device": labs.device() | keys}), 0).opened() as link:
        assert not acquire(link, [Pair("q0", "q1")], SMALL).problems
    assert len(threads) == 1 and threading.get_ident() not in threads


def test_a_call_that_hangs_ends_the_measuring_and_keeps_later_runs_away(monkeypatch):
    monkeypatch.setattr(thread, "GRACE_SECONDS", 0.05)
    freed = threading.Event()
    sampler = Meddling(lambda *_: sampler.calls == 2 and freed.wait(60))

    def measured(timeout=1):
        link = Link(CirqBackend(sampler), 3, timeout=timeout, thread=DriverThread("fridge"))
        return acquire(link, LAYER[:2], SMALL)

    for _ in range(2):
        assert ["hangs" in str(x) for x in measured().problems.values()] == [True] * 2
        assert sampler.calls == 2
    monkeypatch.setattr(thread, "GRACE_SECONDS", 30)
    freed.set()
    assert not measured(timeout=60).problems


def test_a_command_ends_though_a_driver_has_left_a_thread():
    code = """if True:
        import concurrent.futures, time, qspe.cli.main, qspe.runtime.leaving
        qspe.runtime.leaving.GRACE_SECONDS = 0.1
        concurrent.futures.ThreadPoolExecutor().submit(time.sleep, 600)
        qspe.cli.main.main()"""
    ended = subprocess.run([sys.executable, "-c", code, "seep"], capture_output=True, timeout=120)
    assert ended.returncode == 2


def test_acquire_and_release_have_limits():
    def opened(**keys):
        device = labs.device() | {"timeout": 1, **keys}
        return Device(read_config({"device": device}), 0).opened()

    with (
        pytest.warns(UserWarning, match="may still be held.*no answer in 1 s"),
        opened(release="tests.labs:hang"),
    ):
        pass
    hung = opened(acquire="tests.labs:hang", acquire_timeout=0.1)
    with pytest.raises(QspeError, match=r"hang failed: .* in 0\.1 s"), hung:
        pass


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (
            "GET https://awg.lab/run?id=7&token=s3cr3t99 failed",
            "https://awg.lab/run?id=***&token=*** failed",
        ),
        ("postgres://ann:s3cr3t99@db/cal refused", "@db/cal refused"),
        ("headers {'Authorization': 'Bearer s3cr3t99', 'a': 1}", "'a': 1}"),
        ("Authorization: Bearer s3cr3t99 is stale", "is stale"),
        ('{"api_key": "s3cr3t99 x", "port": 5}', '"port": 5}'),
        (r'{"error": "{\"token\": \"s3cr3t99\", \"port\": 5}"}', r'\"port\": 5}"}'),
        ("at /login%3Ftoken%3Ds3cr3t99 today", "%3Ftoken%3D*** today"),
        ("[('x-api-key', 's3cr3t99'), ('host', 'awg')]", "('host', 'awg')]"),
        ("sent Bearer secretabcdefghi twice", "Bearer *** twice"),
        ("postgres://ann:a/s3cr3t99@db/cal refused", "@db/cal refused"),
        ("postgres://ann:a@s3cr3t99@db/cal refused", "@db/cal refused"),
        ("login(password=s3cr3t99, user=ann)", "user=ann"),
        ("Command ['awg', '--token', 's3cr3t99'] failed", "] failed"),
        ("invalid token s3cr3t99abcdef.", "invalid token"),
        ("fridge-pass-s3cr3t99 was refused", "was refused"),
        ("x" * 480 + "?token=s3cr3t99" * 9, "xxx"),
        (
            "token expired; key 'pair0' on q3_6 at 1/2=0.5?",
            "token expired; key 'pair0' on q3_6 at 1/2=0.5?",
        ),
    ],
)
def test_a_secret_in_an_exception_is_left_out(text, kept, monkeypatch):
    monkeypatch.setenv("FRIDGE_PASSWORD", "fridge-pass-s3cr3t99")
    told = describe(RuntimeError(text))
    assert "s3cr" not in told
    assert kept in told


class LastInverted(labs.Line):
    def run_sweep(self, program, params, repetitions=1):
        results = super().run_sweep(program, params, repetitions)
        for op in program[-1]:
            for result in results if cirq.q(4) in op.qubits else ():
                bits = result.measurements[op.gate.key]
                bits[:, 1] = np.logical_not(bits[:, 1])
        return results


def test_a_check_covers_every_qubit(tmp_path, monkeypatch):
    monkeypatch.setattr(labs, "LastInverted", LastInverted, raising=False)
    device = {"sampler": "tests.labs:LastInverted", "pairs": labs.LINE[:4], "physical_z": False}
    with pytest.raises(QspeError, match="q3-q4: Bits are inverted"):
        check_command({"device": device}, None, Store(tmp_path))


def test_results_that_say_they_are_of_other_points_are_refused():
    (problem,) = acquire(
        Link(CirqBackend(labs.Line(scramble=True))), [Pair("q0", "q1")], UniformDesign()
    ).problems.values()
    assert "keep the sweep's order" in str(problem)
