"""Jobs: their limits, their failures, and IBM's way to send them."""

import threading
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit.providers import JobStatus
from qiskit_ibm_runtime.fake_provider import FakeTorino

from benchmarks.qiskit_aer import aer_chip, heron_like
from qspe.device.acquisition import acquire
from qspe.device.queue import awaited
from qspe.device.thread import DriverThread
from qspe.errors import TimedOut
from qspe.experiments import TABLES
from qspe_core import UniformDesign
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
    assert {shots for _, shots in backend.jobs.values()} == {100, 50}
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
        awaited(SimpleNamespace(submit=submit, collect=print), None, DriverThread(), 0.02, inf)
    given_up.set()
    assert cancelled.wait(30)


def test_a_seeded_simulator_draws_new_shots_for_each_job():
    def runs():
        with device_of(aer_chip(TRUTH, seed=1)).opened() as link:
            (job,) = link.backend.pack({FORWARD: [SHORT([])[-1]._replace(shots=9999)]}, "cz")
            return [link.backend.run(job).outcomes for _ in range(2)]

    first, second = runs()
    assert first != second
    assert runs() == [first, second]


class Cloud(qiskit_ibm_runtime.IBMBackend):
    """With no service behind it."""

    name, coupling_map, target = (
        "ibm",
        TARGET.build_coupling_map(),
        heron_like(4, dict.fromkeys(TRUTH, 68)),
    )
    options, max_shots = qiskit_ibm_runtime.IBMBackend._default_options(), 100_000

    def __init__(self):
        self._configuration = SimpleNamespace()


def test_ibms_back_ends_get_parameters_through_the_sampler(monkeypatch):
    sent = []

    class Local(qiskit_ibm_runtime.SamplerV2):
        """IBM's own, in its local mode, as if its defaults were on."""

        def __init__(self, mode):
            assert isinstance(mode, Cloud)
            super().__init__(aer_chip(TRUTH, 0), {"simulator": {"seed_simulator": 0}})
            self.options.twirling.enable_gates = self.options.twirling.enable_measure = True
            self.options.dynamical_decoupling.enable = True

        def run(self, pubs, shots):
            sent.append((pubs, self.finalize_options()))
            return super().run(pubs, shots=shots)

    class Precise(Hookup):
        def __call__(self, counts):
            twice = [readout_settings()[0], *(setting for setting, _ in SHORT([]))]
            return [] if counts else [Request(setting, 2000) for setting in twice]

    monkeypatch.setattr(qiskit_ibm_runtime, "SamplerV2", Local)
    found, meant = (measured(each, Precise()) for each in (Cloud(), aer_chip(TRUTH, 1)))
    assert not found.problems
    for pair in LAYER:
        got, wanted = (np.array([c.outcomes for c in x.counts[pair]]) for x in (found, meant))
        assert (abs(got - wanted) <= 4.5 * np.sqrt(got + wanted)).all()
    ((pubs, options),) = sent
    assert any(circuit.num_parameters for circuit, _ in pubs)
    assert not (options.twirling.enable_gates or options.twirling.enable_measure)
    assert not options.dynamical_decoupling.enable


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
        for layer in device.layers(sound, TABLES["gates"]):
            (job,) = link.backend.pack(dict.fromkeys(layer, (deep,)), "cz")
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
