"""Jobs: their limits, options and failures."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.providers import JobStatus
from qiskit_ibm_runtime.fake_provider import FakeTorino

from benchmarks.qiskit_aer import aer_chip
from qspe.device.acquisition import acquire
from qspe.device.queue import Waiting
from qspe.device.thread import DriverThread
from qspe.errors import TimedOut, UsageError
from qspe.experiments import TABLES
from qspe_core import UniformDesign
from qspe_core.batches import pack
from qspe_core.counts import Request, total_shots
from qspe_core.designs.blocks import readout_settings
from qspe_core.designs.hookup import Hookup, basics
from qspe_core.pairs import Pair
from tests.on_qiskit.labs import TRUTH, Provider, check_against, device_of, untimed

LAYER = FORWARD, BACKWARD = Pair("q0", "q1"), Pair("q2", "q3")
TARGET = untimed(["r"], dict.fromkeys(TRUTH, "cz"))
SHORT = Hookup(physical_z=False)


def measured(backend, design=SHORT, layer=LAYER, known=None, **device):
    with device_of(backend, {"retry_delay": 0, **device}).opened() as link:
        return acquire(link, layer, design, known=known)


def test_circuits_of_several_shapes_share_a_job_and_keep_their_order():
    counts = measured(backend := Provider(TARGET)).counts
    ((job, (circuits, _)),) = backend.jobs.items()
    assert {circuit.num_clbits for circuit in circuits} == {4}
    for own in counts.values():
        assert [c.setting.kind for c in own] == [setting.kind for setting, _ in SHORT([])]
        assert {(c.setting, c.shots, c.job_id) for c in own} == {(*r, job) for r in SHORT([])}
        assert [result.passed for result in basics(own)] == [True, True]


def test_jobs_keep_to_the_limits():
    backend = Provider(TARGET, max_circuits=7)
    backend.options.set_validator("shots", (1, 100))
    counts = measured(backend, simulated=True).counts
    assert max(len(circuits) for circuits, _ in backend.jobs.values()) == 7
    assert {shots for _, shots in backend.jobs.values()} == {75}
    assert {c.num_clbits for circuits, _ in backend.jobs.values() for c in circuits} == {2}
    assert [total_shots(own) for own in counts.values()] == [SHORT.shots] * 2


def test_a_pair_that_breaks_its_job_costs_only_itself():
    def refuse(circuits):
        if any(c.qubits[3] in each.qubits for c in circuits for each in c.data):
            raise ValueError("no pulse on 3")

    found = measured(Provider(TARGET, before=refuse))
    assert list(found.problems) == [BACKWARD]
    assert "no pulse on 3" in str(found.problems[BACKWARD])
    assert total_shots(found.counts[FORWARD]) == SHORT.shots


def test_the_queue_does_not_count_and_a_job_that_hangs_is_cancelled():
    states, cancelled = [JobStatus.QUEUED] * 8 + ["QUEUED"] * 8, threading.Event()
    job = SimpleNamespace(
        status=lambda: states.pop() if states else JobStatus.RUNNING,
        result=lambda: cancelled.wait(30),
        cancel=cancelled.set,
        job_id=lambda: "job",
    )
    (backend := Provider(TARGET)).run = lambda circuits, shots: job
    assert "no answer in 0.1 s" in str(measured(backend, timeout=0.1, retries=0).problems[FORWARD])
    assert cancelled.wait(30)
    assert not states


def test_a_job_that_is_sent_too_late_is_cancelled():
    given_up, cancelled = threading.Event(), threading.Event()

    def submit(batch):
        given_up.wait(30)
        return SimpleNamespace(cancel=cancelled.set)

    with pytest.raises(TimedOut):
        backend = SimpleNamespace(submit=submit, collect=print, id_of=str)
        Waiting(backend, DriverThread(), 0.02).answers([])
    given_up.set()
    assert cancelled.wait(30)


def test_a_seeded_simulator_draws_new_shots_for_each_job():
    def runs():
        with device_of(aer_chip(TRUTH, seed=1)).opened() as link:
            (job,) = pack({FORWARD: [SHORT([])[-1]._replace(shots=9999)]}, "cz")
            return [link.backend.run(job).outcomes for _ in range(2)]

    first, second = runs()
    assert first != second
    assert runs() == [first, second]


def test_options_reach_the_job_and_braket_is_refused():
    backend, given = Provider(TARGET), []
    run = backend.run
    backend.run = lambda circuits, shots, **options: given.append(options) or run(circuits, shots)
    measured(backend, run_options={"use_timeslot": True})
    assert given == [{"use_timeslot": True}]
    braket = type("BraketAwsBackend", (Provider,), {"__module__": "qiskit_braket_provider"})
    with pytest.raises(UsageError, match="Braket, which would compile the circuits anew"):
        device_of(braket(TARGET))


@pytest.mark.long
def test_a_whole_heron_chip():
    (fake := FakeTorino()).set_options(seed_simulator=0)
    stated = {Pair.of(*map(str, edge)): cz for edge, cz in fake.target["cz"].items()}
    device = device_of(Provider(fake.target), timing={})
    sound, (told,) = device.in_order(device.couplers, TABLES["gates"])
    assert set(sound) == {pair for pair in stated if stated[pair].error < 1}
    assert "left out: 11" in told and "marks its gate as faulty" in told
    config = device.configured()
    for pair in sound:
        assert config.timed_as(str(pair)).durations.gate_ns == round(stated[pair].duration * 1e9)
    (deep,) = UniformDesign(max_depth=3)([])[-1:]
    with device.opened() as link:
        for layer in device.layers.of(sound, TABLES["gates"]):
            (job,) = pack(dict.fromkeys(layer, (deep,)), "cz")
            (program,) = link.backend.programs(job)
            check_against(fake.target, circuit := program.circuit())
            assert circuit.count_ops()["cz"] == 4 * len(layer)

    # A broken pair can be asked for. The fake's own noise acts, on waits too.
    pairs, (broken, *_) = [FORWARD, Pair("q44", "q45")], set(stated).difference(sound)
    listed = device_of(fake, {"pairs": [str(broken)]})
    assert listed.in_order([broken], TABLES["gates"]) == ([broken], [])
    # The fake takes ten seconds to make the noise of all its other gates.
    fake._props_dict["gates"] = [
        g for g in fake._props_dict["gates"] if {*g["qubits"]} <= {0, 1, 44, 45}
    ]
    assert any(q.t2 > 2 * q.t1 for q in fake.target.qubit_properties[44:46])
    t1 = fake.target.qubit_properties[0].t1
    excited = readout_settings()[2]._replace(depth=1, wait_ns=round(t1 * 1e9, -2))

    class Relaxing(Hookup):
        def __call__(self, counts):
            waited = excited._replace(kind="decay", cycle=excited.cycle._replace(filler="gap"))
            return [] if counts else [Request(s, 4000) for s in (*dict(SHORT([])), waited)]

    counts = measured(fake, Relaxing(), pairs, pairs=list(map(str, pairs))).counts
    assert [result.passed for own in counts.values() for result in basics(own)] == [True] * 4
    misread = fake.target["measure"][0,].error
    ones = sum(counts[FORWARD][-1].outcomes[2:]) / 4000
    assert ones == pytest.approx(misread + (1 - 2 * misread) / np.e, abs=0.035)
