import json
import re
import shlex
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from qspe.config_file import read_config
from qspe.pair_lists import pair_names
from qspe.schemas.config import Config

HEAVY = r"\| +(cirq|prefect|great_expectations)$"


@pytest.mark.slow
def test_the_manuals_first_sweep_starts_its_own_server_and_can_be_read(cli, tmp_path, prefect_home):
    home = prefect_home
    with closing(sqlite3.connect(home / "prefect.db")) as database, database:
        database.execute("delete from task_run")
    manual = (Path(__file__).parents[2] / "docs/try-it.md").read_text("utf-8")
    lines = re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines]
    new = {"sweep": []}  # A new interpreter, for the imports in the order that a user gets.
    ran = {w[0]: cli(*w, python=new.get(w[0]), PREFECT_HOME=str(home)) for w in commands}
    assert not any(each.returncode for each in ran.values()), ran
    assert "q12_6-q12_7" in (tmp_path / "report.html").read_text("utf-8")
    done = ran["sweep"]
    assert "2 pairs: 1 ok, 1 flagged" in done.stdout
    assert re.search(r"q12_6-q12_7 +flagged .* from nominal", done.stdout)
    assert "Measuring gates 100%" in done.stderr
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        tasks = dict(database.execute("select name, state_type from task_run"))
    assert set(tasks.values()) == {"COMPLETED"}
    assert {"q3_6-q3_7", "publish"} <= {re.sub(r"-\w{3}$", "", name) for name in tasks}

    status = cli("status", python=["-X", "importtime"])
    assert "cz on willow_pink (simulated)" in status.stdout
    assert not re.search(HEAVY, status.stderr, re.MULTILINE)
    assert json.loads(cli("status", "--json").stdout)["statuses"]["flagged"] == 1
    code = "import qspe, sys; qspe.load().gates; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"prefect", "great_expectations", "cirq"} & set(loaded)


@pytest.mark.slow
def test_a_rejected_sweep_in_a_hostile_place_says_why_and_exits_with_1(cli, tmp_path):
    (tmp_path / "rude.py").write_text(
        "import os\n"
        "print('a banner'); os.system('echo another'); os.chdir('/')\n"
        "class Awg:\n"
        "    def run_sweep(self, *_):\n"
        "        raise ValueError('AWG not responding at http://awg/run?token=s3cret')\n"
    )
    (tmp_path / "lab.toml").write_text(
        '[device]\nsampler = "rude:Awg"\npairs = ["q0-q1"]\n[protocol]\ndesign = "uniform"'
    )
    (home := tmp_path / "prefect").mkdir()
    (home / "prefect.db").write_text("damaged " * 99)
    retries = {f"PREFECT_{kind}_DEFAULT_RETRIES": "1" for kind in ("FLOWS", "TASKS")}
    done = cli(
        "sweep", "lab.toml", PREFECT_HOME=str(home), ALL_PROXY="socks5://127.0.0.1:1", **retries
    )
    assert (done.returncode, done.stdout.split()[0]) == (1, "Rejected:")
    assert f"database in {home} cannot be used" in done.stderr
    assert re.search("nothing is published.*AWG not responding", done.stderr)
    assert not re.search("Traceback|s3cret", done.stdout + done.stderr)
    assert len(list(tmp_path.glob("qspe-store/runs/*"))) == 1
    assert "was rejected" in cli("status").stdout
    assert json.loads(cli("plan", "lab.toml", "--json").stdout)["gates"]["pairs"] == 1


@pytest.mark.slow
def test_an_unreachable_server_is_named(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        done = cli("sweep", PREFECT_API_URL=url)
    assert done.returncode == 1
    assert f"cannot reach Prefect at {url}" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--help"], 0, "sweep"),
        (["sweep", "bad.toml"], 2, "unknown key protocol.max_dept; did you mean max_depth?"),
        (["sweep", "missing.toml"], 2, "cannot read missing.toml"),
        (["sweep", "--pairs", "q1"], 2, "'q1' is not a pair"),
        (["sweep", "--store", "bad.toml"], 2, "is a file"),
        (["status"], 2, "qspe-store is not a store"),
        (["init", "bad.toml"], 2, "File exists"),
    ],
)
def test_help_and_refusals_come_before_heavy_imports(cli, tmp_path, arguments, status, message):
    (tmp_path / "bad.toml").write_text("[protocol]\nmax_dept = 5")
    done = cli(*arguments, python=["-X", "importtime"])
    assert done.returncode == status
    assert message in done.stdout + done.stderr
    assert not re.search(HEAVY + "|Traceback", done.stderr, re.MULTILINE)


def test_init_writes_the_defaults(cli, tmp_path):
    assert cli("init").returncode == 0
    written = read_config(tmp_path / "qspe.toml").model_dump()
    assert written["device"].pop("virtual") == Config().device.processor
    assert written == Config().model_dump(exclude={"device": {"virtual"}})


def test_commas_inside_a_name_do_not_split_it():
    pairs = pair_names(["q(3, 6)-q(3, 7), 4_7-3_7,", "q1-q0"])
    assert list(map(str, pairs)) == ["q3_6-q3_7", "q3_7-q4_7", "q0-q1"]
