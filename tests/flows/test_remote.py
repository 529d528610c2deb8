"""Quantum Engine's simulator, and a Dask cluster on loopback."""

import json
import os
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import cirq
import cirq_google
import dask
import numpy as np
import pytest
from cirq_google.cloud.quantum import ExecutionStatus
from cirq_google.engine import SimulatedLocalProcessor, create_device_from_processor_id
from cirq_google.engine import engine_validator as limits
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.utils import get_mp_context

import qspe
from qspe.backends import engine as engine_module
from qspe.backends.virtual.chip import google_chip
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.config_file import parse_config
from qspe.device.device import Device
from qspe.device.queue import Waiting
from qspe.device.thread import DriverThread
from qspe.errors import TimedOut, UsageError
from qspe.experiments import TABLES
from qspe.schemas.device import Engine
from qspe_core import UniformDesign
from qspe_core.batches import pack
from qspe_core.counts import Request
from qspe_core.cycles import cycles_for
from qspe_core.designs.candidates import candidates
from qspe_core.gates import NOMINAL
from qspe_core.model.gate import from_angles
from qspe_core.pairs import Pair

ENGINE = {"project": "lab", "processor": "willow_pink"}
NIGHT = ENGINE | {"device_config": "night"}
SENT = []


class Processor(SimulatedLocalProcessor):
    """Its default configuration lacks a qubit, and each look at it finds a newer snapshot."""

    looks = 0

    def get_config(self, revision, name):
        self.looks += 1
        device = self.get_device()
        if not name:
            pairs = [
                tuple(pair) for pair in device.metadata.qubit_pairs if cirq.q(3, 6) not in pair
            ]
            device = SimpleNamespace(
                metadata=cirq.GridDeviceMetadata(pairs, device.metadata.gateset)
            )
        own = {"snapshot_id": f"s{self.looks}", "config_name": name or "usual"}
        return None if name == "day" else SimpleNamespace(effective_device=device, **own)

    def run_sweep(self, **job):
        SENT.append((job["device_config_name"], job["snapshot_id"]))
        return super().run_sweep(**job)


@pytest.fixture
def engine(monkeypatch):
    chip = google_chip("willow_pink", "cz")
    processor = Processor(
        processor_id="willow_pink",
        sampler=VirtualSampler(chip, 0),
        device=create_device_from_processor_id("willow_pink"),
        validator=limits.create_engine_validator(),
        program_validator=limits.create_program_validator(),
    )
    fake = cirq_google.engine.SimulatedLocalEngine([processor])
    monkeypatch.setattr(cirq_google, "Engine", lambda project_id: fake)
    return chip


def test_engine_jobs_pass_its_validators_and_are_recorded(engine, sweep):
    device = {"engine": ENGINE | {"device_config": "night", "run_name": "current"}}
    pair = Pair.parse("q3_6-q3_7")
    SENT.clear()
    outcome = sweep(device=device, protocol={"shots_per_pair": 20_000_000}, pairs=[pair])
    (row,) = outcome.rows("gates")
    assert row["theta"] == pytest.approx(engine.couplers[pair].angles.theta, abs=1e-4)
    manifest = json.loads((outcome.folder / "manifest.json").read_text())
    assert len(manifest["job_ids"]) > 20
    assert set(SENT) == {tuple(manifest["backend"].values())} == {("night", "s1")}
    with pytest.raises(UsageError, match="device_config night, not of the default"):
        sweep(device={"engine": ENGINE})


@pytest.mark.parametrize("state", ["READY", "RUNNING"])
def test_time_in_the_queue_is_no_hang_and_a_hung_job_is_cancelled(engine, state):
    backend, finished = (
        engine_module.EngineBackend(Engine(**NIGHT), ["cz"]),
        threading.Event(),
    )
    (batch,) = pack({Pair.parse("q3_6-q3_7"): UniformDesign()([])[:1]}, "cz")
    results, polls = (
        VirtualSampler(engine).run_sweep(batch.circuit, batch.sweep, batch.repetitions),
        [],
    )

    def execution_status():
        polls.append(state)
        if len(polls) == 12:  # Three timeouts later.
            finished.set()
        return ExecutionStatus.State[state]

    job = SimpleNamespace(
        results=lambda: finished.wait() and results,
        execution_status=execution_status,
        cancel=finished.set,
        id=lambda: "job",
    )
    backend._processor = SimpleNamespace(run_sweep=lambda **_: job)
    if state == "READY":
        assert Waiting(backend, DriverThread(), 0.2).answers([batch])[0].outcomes
    else:
        with pytest.raises(TimedOut):
            Waiting(backend, DriverThread(), 0.2).answers([batch])
        assert finished.is_set() and len(polls) < 12


def test_circuits_that_are_too_long_for_the_engine_are_refused(engine):
    crosstalk = {"pairs": ["q3_6-q4_7"], "wait_ns": 10_000}
    with pytest.raises(UsageError, match=r"crosstalk cannot run: they last 50 µs.* limit is 40"):
        Device(parse_config({"device": {"engine": NIGHT}, "crosstalk": crosstalk}, "test"), 0)


def test_engine_gives_the_pairs_and_its_deepest_program_fits(engine):
    config = parse_config({"device": {"engine": NIGHT}, "protocol": {"max_depth": 300}}, "test")
    device = Device(config, 0)
    assert device.couplers == sorted(engine.couplers)
    layer = max(device.layers.of(device.couplers, TABLES["gates"]), key=len)
    parameters = from_angles(NOMINAL["cz"], np.eye(4))
    settings = candidates("cz", parameters, cycles_for("cz").main, 300, 0)[:8]
    (batch,) = pack({pair: [Request(s, 100) for s, _ in settings] for pair in layer}, "cz")
    limits.validate_program([batch.circuit], [batch.sweep], 100, cirq_google.CIRCUIT_SERIALIZER)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"engine": ENGINE, "gate": "sycamore"}, "has no sycamore gate"),
        ({"engine": ENGINE | {"device_config": "day"}}, "has no configuration day"),
        ({"engine": ENGINE, "pairs": ["q3_6-q3_7"]}, "no coupler on q3_6-q3_7"),
    ],
)
def test_engine_refuses_what_it_lacks(engine, device, message):
    with pytest.raises(UsageError, match=message):
        Device(parse_config({"device": device}, "test"), 0)


@pytest.fixture
def forked_workers():
    """A worker and its replacement then share the imports, which take longer than their work."""
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context().set_forkserver_preload(["distributed", "qspe.steps.examine"])
        yield


@pytest.mark.slow
def test_dask_gives_the_same_table_though_a_worker_is_killed(sweep, tmp_path, forked_workers):
    class KillOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                time.sleep(0.1)
                os.kill(os.getpid(), signal.SIGKILL)

    grid = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 3]}}
    sweep(tmp_path / "threads", **grid)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **loopback) as cluster:
        with Client(cluster) as client:
            client.register_plugin(KillOnce())
        sweep(tmp_path / "dask", compute={"dask": cluster.scheduler_address}, **grid)
    assert (tmp_path / "killed").exists()
    ours, theirs = (
        qspe.load(tmp_path / n).gates.select_dtypes("number") for n in ("threads", "dask")
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-9, nan_ok=True)


@pytest.mark.slow
def test_a_local_cluster_leaves_the_sampler_where_it_is(prefect_url, cli, tmp_path):
    config = '[device]\nsampler = "tests.labs:Line"\npairs = ["q0-q1"]\n[compute]\ndask = "local"'
    (tmp_path / "lab.toml").write_text(f"{config}\nworkers = 1")
    root = str(Path(__file__).parents[2])
    done = cli("sweep", "lab.toml", PREFECT_API_URL=prefect_url, PYTHONPATH=root)
    assert "1 pair: 1 ok" in done.stdout, done.stderr
    assert "Traceback" not in done.stderr
