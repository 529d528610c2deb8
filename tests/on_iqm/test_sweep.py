"""IQM's own adapter and client, with a stand-in for the server. It needs the extra `iqm`."""

from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pytest

import qspe
from tests.labs.gate_level import CZ, chances, readings

iqm = pytest.importorskip("iqm.qiskit_iqm")
client = pytest.importorskip("iqm.iqm_client")
Status = iqm.iqm_job.IQMJobStatus
QUICK = {"protocol": {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000}}


class Server(client.IQMClient):
    """It connects to nothing."""

    quantum_computer_name = "stand-in"

    def __init__(self, chip=iqm.IQMFakeAdonis, status=Status.COMPLETED):
        self.architecture, self.status, self.sent = chip().architecture, status, []
        self.random = np.random.default_rng(0)

    def __del__(self):
        pass

    def get_dynamic_quantum_architecture(self, calibration_set_id=None):
        return self.architecture

    def submit_circuit_job(self, definition, *, use_timeslot=False):
        self.sent.append((definition, use_timeslot))
        return SimpleNamespace(
            job_id=uuid4(),
            status=self.status,
            errors=[],
            update=lambda: self.status,
            payload=lambda: definition,
            result=lambda: [self._run(each, definition.shots) for each in definition.circuits],
            job_data=SimpleNamespace(timeline=[], compilation=None),
        )

    def _run(self, circuit, shots):
        read = {x.args["key"]: x.locus[0] for x in circuit.instructions if x.name == "measure"}
        gates = (x for x in circuit.instructions if x.name in ("prx", "cz"))
        steps = [(prx(**x.args) if x.name == "prx" else None, x.locus) for x in gates]
        bits = readings(chances(steps, [*read.values()]), shots, self.random)
        return {key: bits[:, [place]].tolist() for place, key in enumerate(read)}


def prx(angle, phase):
    cos, flip = np.cos(angle / 2), -1j * np.sin(angle / 2)
    return np.array([[cos, flip * np.exp(-1j * phase)], [flip * np.exp(1j * phase), cos]])


def test_a_whole_default_sweep_a_refresh_and_a_proof_in_a_booked_slot(tmp_path):
    backend = iqm.IQMBackend(server := Server())
    config = {"device": {"run_options": {"use_timeslot": True}}}
    result = qspe.sweep(config, sampler=backend, store=tmp_path)
    assert (result.jobs, len(result.gates), len(result.qubits)) == (len(server.sent), 4, 5)
    for row in result.rows("gates") + qspe.refresh(sampler=backend, store=tmp_path).rows("gates"):
        assert row["status"] == "ok"
        for name in ("theta", "zeta", "gamma", "phi"):
            assert abs(row[name] - getattr(CZ, name)) < 4.5 * row[f"{name}_std"] < 0.02, name
    proofs = qspe.prove(sampler=backend, store=tmp_path, seed=1).proofs
    assert list(proofs["verdict"]) == ["confirmed"] * 4
    assert all(in_slot for _, in_slot in server.sent)


def test_an_option_of_the_back_end_reaches_its_job_and_a_cancelled_one_ends_the_run(tmp_path):
    backend = iqm.IQMBackend(server := Server(status=Status.CANCELLED))
    backend.options.update_options(use_timeslot=True)
    with pytest.warns(UserWarning, match="was cancelled"), pytest.warns(qspe.RejectedRun):
        qspe.sweep(QUICK, sampler=backend, store=tmp_path)
    assert [in_slot for _, in_slot in server.sent] == [True]


def test_a_star_chip_is_refused(tmp_path):
    star = iqm.fake_backends.fake_deneb.IQMFakeDeneb
    with pytest.raises(qspe.QspeError, match="star chip"):
        qspe.sweep(QUICK, sampler=iqm.IQMBackend(Server(star)), store=tmp_path)
