import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import psutil
import pytest
import yaml
from prefect.flows import load_flow_from_entrypoint

from qspe.config_file import parse_config
from tests import labs

ROOT = Path(__file__).parents[2]
MORTAL = f'[device]\nsampler = "tests.labs:Mortal"\npairs = {json.dumps(labs.LINE)}\n'


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


def processes_of(home):
    marked = psutil.process_iter(["environ"])
    return [p for p in marked if (p.info["environ"] or {}).get("PREFECT_HOME") == str(home)]


@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_sweep_leaves_nothing_running_and_resumes(
    cli, tmp_path, prefect_url, prefect_home, stop
):
    (tmp_path / "lab.toml").write_text(MORTAL)
    (tmp_path / "hang").write_text(stop)
    home, server = prefect_home, {"PREFECT_API_URL": prefect_url, "PYTHONPATH": str(ROOT)}
    own = {"PREFECT_HOME": str(home), "PYTHONPATH": str(ROOT)}
    stopped = cli("sweep", "lab.toml", **own if stop == "SIGKILL" else server)
    assert stopped.returncode in (-signal.SIGKILL, 130)
    assert "Traceback" not in stopped.stderr
    wait_for(lambda: not processes_of(home))
    assert "was interrupted" in cli("status").stdout
    (tmp_path / "hang").unlink()
    resumed = cli("sweep", "lab.toml", "--resume", **server)
    assert "5 pairs: 5 ok" in resumed.stdout, resumed.stderr
    calls = list(map(int, (tmp_path / "shots.log").read_text().split()))
    assert len(calls) == 2 * 17 + 1
    assert sum(calls) - calls[24] <= 5 * 400_000
    assert cli("status", "--check").returncode == cli("verify").returncode == 0


def test_the_schedule_fires_takes_a_rerun_and_stops(cli, tmp_path, prefect_home):
    config = '[device]\npairs = ["q3_6-q3_7", "q12_6-q12_7"]\n[schedule]\ncron = "* * * * *"'
    (tmp_path / "night.toml").write_text(config)
    home = prefect_home
    assert "nothing serves" in cli("rerun", "--submit").stderr

    def runs(command):
        manifests = sorted(tmp_path.glob("qspe-store/runs/*/manifest.json"))
        return [
            m for m in (json.loads(p.read_text()) for p in manifests) if command in m["command"]
        ]

    with subprocess.Popen(
        [sys.executable, "-m", "qspe", "serve", "night.toml", "--port", "0"],
        cwd=tmp_path,
        env=os.environ | {"PREFECT_HOME": str(home)},
        stdout=subprocess.PIPE,
        text=True,
    ) as service:
        try:
            assert "http://127.0.0.1:" in service.stdout.readline()
            assert "served already" in cli("serve", "night.toml").stderr
            assert cli("rerun", "--submit", "--pairs", "q0-q1").returncode == 2
            assert "Queued" in cli("rerun", "--submit", "--pairs", "q12_6-q12_7").stdout
            assert wait_for(lambda: runs("rerun"))[0]["pairs"]["gates"] == ["q12_6-q12_7"]
            wait_for(lambda: runs("sweep"))
        finally:
            service.terminate()
        assert service.wait(120) == 0
    times = [m[key] for m in runs("") for key in ("started_at", "finished_at")]
    assert times == sorted(times)
    wait_for(lambda: not processes_of(home))


def test_check_passes_the_virtual_device_and_stores_nothing(cli, tmp_path):
    done = cli("check", "--pairs", "q3_6-q4_6,q12_6-q12_7")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "The hook-up is right.")
    assert not list(tmp_path.iterdir())


def test_the_shipped_deployments_load():
    for path in (ROOT / "deployments").glob("*.toml"):
        assert parse_config(tomllib.loads(path.read_text()), path.name).model_fields_set
    for deployment in yaml.safe_load((ROOT / "deployments/prefect.yaml").read_text())[
        "deployments"
    ]:
        flow = load_flow_from_entrypoint(deployment["entrypoint"], use_placeholder_flow=False)
        assert flow.validate_parameters(deployment["parameters"])
