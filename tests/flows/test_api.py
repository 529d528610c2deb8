"""The front door in Python, and what an operator sees of it in Prefect."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
from prefect import flow, get_client
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.runtime import flow_run

import qspe
from qspe.backends.lab import LabFunction, lab_code
from qspe.errors import UsageError
from qspe.runtime import server
from qspe.steps.inputs import read_setup
from tests import labs

QUICK = {"protocol": {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000}}


def eventually(find):
    deadline = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


@pytest.mark.slow
def test_a_sampler_in_memory_is_swept_and_rerun(prefect_url, tmp_path):
    pairs = [cirq.LineQubit.range(2), "q3-q2"]
    first = qspe.sweep(QUICK, sampler=labs.Line(dead=[0]), store=tmp_path, pairs=pairs)
    assert (first.published, first.run_id) == (True, qspe.load(tmp_path).id)
    assert list(first.gates["status"]) == ["failed", "ok"]
    assert "1 failed, 1 ok" in repr(first)
    with pytest.raises(UsageError, match="pass it as sampler="):
        qspe.rerun(store=tmp_path)
    again = qspe.rerun(sampler=labs.Line(), store=tmp_path)
    (row,) = again.gates.itertuples()
    assert row.theta == pytest.approx(labs.TRUTH["q0-q1"].theta, abs=4 * row.theta_std)
    idle = qspe.rerun(sampler=labs.Line(), store=tmp_path)
    assert (idle.published, idle.run_id, len(idle.gates)) == (False, None, 0)


@pytest.mark.slow
def test_it_works_under_an_event_loop_and_on_threads_and_leaves_the_process_alone(
    prefect_url, tmp_path
):
    config = QUICK | {"device": {"pairs": ("q0-q1",), "retries": np.int64(1), "name": None}}

    def run(name):
        return qspe.sweep(config, sampler=labs.Line(), store=tmp_path / name).published

    async def cell():
        return run("notebook")

    def state():
        handlers = [signal.getsignal(number) for number in signal.valid_signals()]
        return list(sys.path), handlers, Path.cwd(), dict(os.environ), repr(config)

    before = state()
    assert asyncio.run(cell())
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, "ab")) == [True, True]
    assert state() == before
    assert len(server._embedded) == 1


def test_a_pair_that_is_named_for_crosstalk_gets_no_gate():
    sampler = SimpleNamespace(couplers=[cirq.LineQubit.range(2)])
    setup = read_setup({"crosstalk": {"pairs": ["q2-q0"]}}, sampler, None, ["q0-q2", "q1-q2"])
    assert setup.config.device.pairs == ["q1-q2"]


def test_one_labs_module_does_not_stand_in_for_anothers(tmp_path):
    for lab in "ab":
        (tmp_path / lab).mkdir()
        (tmp_path / lab / "namesake.py").write_text(f"def connect(): return {lab!r}")
    with lab_code(tmp_path / "a" / "qspe.toml"):
        assert LabFunction("sampler", "namesake:connect")() == "a"
    with lab_code(tmp_path / "b" / "qspe.toml"), pytest.raises(UsageError, match="rename one"):
        LabFunction("sampler", "namesake:connect")


def test_the_callers_own_alarm_goes_on(sweep):
    signal.setitimer(signal.ITIMER_REAL, 3000)
    try:
        assert sweep(device=labs.device() | {"pairs": ["q0-q1"]}, **QUICK).published
    finally:
        assert signal.setitimer(signal.ITIMER_REAL, 0)[0] > 2000


@pytest.mark.slow
def test_in_a_users_flow_it_is_a_subflow_that_tells_why_a_pair_failed(
    prefect_url, tmp_path, monkeypatch
):
    class Faulty(labs.Line):
        def run_sweep(self, program, *arguments):
            if cirq.q(4) in program.all_qubits():
                raise ValueError("no such pulse")
            return super().run_sweep(program, *arguments)

    device = labs.device(token="s3cret") | {"pairs": labs.LINE[::2], "parallel": False}
    config = QUICK | {"device": device, "limits": {"max_failed_fraction": 1}}

    @flow
    def own():
        assert qspe.sweep(config, sampler=Faulty(dead=[0]), store=tmp_path, seed=5).published
        return flow_run.id

    monkeypatch.setattr(server, "configured_url", lambda: None)  # Its server is the flow's alone.
    monkeypatch.setattr(server, "Server", None)
    monkeypatch.setattr(server, "_embedded", [])
    inside = FlowRunFilter(parent_flow_run_id={"any_": [own()]})
    with get_client(sync_client=True) as client:
        (run,) = client.read_flow_runs(flow_run_filter=inside)
        ours = {"any_": [run.id]}

        def tasks():
            found = client.read_task_runs(flow_run_filter=FlowRunFilter(id=ours))
            done = {task.name: task for task in found if task.state and task.state.is_final()}
            return len(done) == 8 and done

        def logs():
            found = client.read_logs(LogFilter(flow_run_id=ours))
            return any("Published: " in log.message for log in found) and found

        named, told = eventually(tasks), eventually(logs)

    def said_by(name):
        return " ".join(log.message for log in told if log.task_run_id == named[name].id)

    assert (run.parameters["store"], run.parameters["seed"]) == (str(tmp_path), 5)
    assert run.parameters["config"]["device"]["pairs"] == labs.LINE[::2]
    assert "s3cret" not in json.dumps(run.parameters)
    for found in ("readout_error_a = ", "theta = ", "depolarizing_rate = "):
        assert found in said_by("q2-q3")
    assert named["q4-q5"].state.is_failed()
    assert "The device failed: ValueError: no such pulse" in named["q4-q5"].state.message
    assert "q0-q1 is failed: Qubit q0 is misread" in said_by("validate-gates")
    assert "67% of the shots are saved" in said_by("Measuring gates, layers 1 to 3 of 3")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": {"protocol": {"max_dept": 3}}}, "config: unknown key protocol.max_dept"),
        ({"config": 3}, "config is int"),
        ({"config": {"device": labs.device(lock=object())}}, "must be plain values"),
        ({"sampler": cirq.Simulator()}, "does not say which pairs"),
        ({"sampler": "lab:connect", "pairs": "q0-q1"}, "sampler is str, not a cirq.Sampler"),
        ({"sampler": cirq.Simulator, "pairs": "q0-q1"}, "not a cirq.Sampler"),
        ({"config": {"device": {"virtual": "grid"}}, "sampler": 1, "pairs": "0-1"}, "not both"),
        ({"pairs": []}, "names no pair"),
        ({"pairs": [3]}, "pairs is a list of names"),
        ({"seed": -1}, "seed should be"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with pytest.raises(UsageError, match=message):
        qspe.sweep(store=tmp_path, **arguments)


@pytest.mark.slow
def test_compensate_and_load_import_no_pipeline():
    code = "import qspe, sys; qspe.load; print(*sys.modules); qspe.compensate; print(*sys.modules)"
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    for_load, for_both = (set(line.split()) for line in lines)
    assert not {"cirq", "scipy", "pydantic", "pandas"} & for_load
    assert not {"prefect", "great_expectations", "cirq_google"} & for_both
