import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import chdir
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from prefect.flows import load_flow_from_entrypoint

import qspe
from qspe.config_file import parse_config
from qspe.store import files
from qspe.store.layout import Store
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


@pytest.mark.slow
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
    with chdir(tmp_path):
        if stop == "SIGKILL":
            assert qspe.sweep("lab.toml", resume=True).tally == "5 ok"
        else:
            resumed = cli("sweep", "--resume", **server)
            assert "5 pairs: 5 ok" in resumed.stdout
            assert resumed.stderr.startswith("resuming: run ")
    calls = list(map(int, (tmp_path / "shots.log").read_text().split()))
    assert len(calls) == 2 * 20 + 12 + 1  # The gates, the phase model, and one again.
    assert sum(calls) - calls[24] <= 5 * 170_000
    assert cli("status", "--check").returncode == cli("verify").returncode == 0


@pytest.mark.slow
def test_the_service_catches_up_takes_a_rerun_and_ends_with_its_server(cli, tmp_path, prefect_home):
    due = datetime.now(UTC) - timedelta(minutes=2)
    cron, store = f"{due.minute} {due.hour} * * *", Store(tmp_path / "qspe-store")
    config = '[device]\npairs = ["q3_6-q3_7", "q12_6-q12_7"]\n[protocol]\ndesign = "uniform"'
    (tmp_path / "night.toml").write_text(f'{config}\n[schedule]\ncron = "{cron}"')
    assert "nothing serves" in cli("rerun", "--submit").stderr
    store.root.mkdir()
    files.write_record(
        store.schedule, {"cron": cron, "timezone": "UTC", "since": due - timedelta(1)}
    )

    def runs(command):
        manifests = map(files.read_manifest, store.folders(store.runs))
        return [manifest for manifest in manifests if command in manifest["command"]]

    def ask(path, **body):
        return httpx.post(
            f"{address['api_url']}/{path}", json=body, auth=login, trust_env=False
        ).json()

    with subprocess.Popen(
        [sys.executable, "-m", "qspe", "serve", "night.toml", "--port", "0"],
        cwd=tmp_path,
        env=os.environ | {"PREFECT_HOME": str(prefect_home)},
        stdout=subprocess.PIPE,
        text=True,
    ) as service:
        try:
            said = [service.stdout.readline() for _ in range(4)]
            assert said[1].count(f"{due:%H:%M} UTC") == 3
            assert "starts now" in said[3]
            address = files.read_record(store.root / "serve.json")
            key = Path(address["key"])
            assert key.stat().st_mode & 0o077 == 0
            login = tuple(key.read_text().split(":"))
            assert "served already" in cli("serve", "night.toml").stderr
            assert cli("rerun", "--submit", "--pairs", "q0-q1").returncode == 2
            assert "runs only" in cli("rerun", "other.toml", "--submit").stderr
            assert "Queued" in cli("rerun", "--submit", "--pairs", "q12_6-q12_7").stdout
            assert wait_for(lambda: runs("rerun"))[0]["pairs"]["gates"] == ["q12_6-q12_7"]
            assert len(runs("sweep")) == 1
            coming = {"state": {"type": {"any_": ["SCHEDULED"]}}}
            nights = [
                run["expected_start_time"] for run in ask("flow_runs/filter", flow_runs=coming)
            ]
            assert len(nights) == len(set(nights)) >= 3
            (server,) = (
                p
                for p in psutil.Process(service.pid).children()
                if "server_process" in str(p.cmdline())
            )
            server.kill()
            assert service.wait(60) == 1
        finally:
            service.kill()
    assert "server has died" in cli("status", "--check").stderr
    assert not key.exists()
    wait_for(lambda: not processes_of(prefect_home))


@pytest.mark.slow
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
