"""The manual's examples run."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import qspe
import qspe_core
from qspe.cli.history import history_command
from qspe.cli.plan import plan_command
from qspe.cli.report import report_command
from qspe.cli.status import status_command
from qspe.config_file import read_config
from qspe.experiments import TABLES
from qspe.store import mirror
from qspe.store.layout import Store
from qspe.store.remote import RemoteStore
from qspe.store.tables import details
from qspe.store.upkeep import find_damage
from tests import manual_tables

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE, TUTORIAL = ROOT / "docs" / "architecture.md", ROOT / "docs" / "tutorial.md"


def blocks(language, pages=PAGES):
    pattern = re.compile(f"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in pages for block in pattern.findall(page.read_text("utf-8"))]


def test_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, url = {}, (tmp_path / "far").as_uri()
    for block in blocks("python", [page for page in PAGES if page not in (ARCHITECTURE, TUTORIAL)]):
        if "s3://" in block:
            mirror.copy(Store("qspe-store"), RemoteStore(url))
        exec(block.replace("s3://bucket/fridge-2", url), names)
        if "% wrong" in block:  # The README's first screen.
            plain, compensated = map(int, re.findall(r"(\d+)% wrong", capsys.readouterr().out))
            assert (plain, compensated) == (pytest.approx(42, abs=2), pytest.approx(9, abs=2))
    assert names["history"][0][1] == names["gates"]["theta"][0]


def without_figures(text):
    return [" ".join(re.sub(r"-?\d[\d.e-]*", "#", line).split()) for line in text.splitlines()]


@pytest.mark.slow
@pytest.mark.long
def test_the_tutorial_does_what_it_shows(prefect_url, cli, tmp_path):
    def run(line):
        name, *arguments = shlex.split(line)
        if name == "qspe":
            return cli(*arguments, PREFECT_API_URL=prefect_url)
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        place = {"cwd": tmp_path, "env": os.environ | path}
        return subprocess.run(line, shell=True, capture_output=True, encoding="utf-8", **place)

    said = []
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
        if kind == "sh":
            done = list(map(run, block.splitlines()))
            assert not any(each.returncode for each in done), done
            said.append("".join(each.stdout for each in done))
        elif kind == "text":
            assert set(without_figures(block)) <= {"", *without_figures(said[-1])}, said[-1]
        else:
            (tmp_path / block.split()[1]).write_text(block, "utf-8")
    fresh, drifted, refreshed = map(int, re.findall(r"compensated: (\d+)%", "".join(said)))
    assert max(fresh, refreshed) <= 3
    assert drifted > 25
    (moved,) = re.findall(r"most ζ of \S+ by (\S+)", "".join(said))
    assert float(moved) == pytest.approx(0.2, abs=0.03)
    assert "q1-q2" in (tmp_path / "report.html").read_text("utf-8")
    gates = qspe.load(tmp_path / "qspe-store").gates
    assert list(gates["status"]) == ["ok", "ok"]
    knobs = json.loads((tmp_path / "pulses.json").read_text())["q1-q2"]
    assert knobs == pytest.approx({"flux": 0, "length_ns": 30}, abs=0.2)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def example(place):
    names = {"__name__": __name__}
    exec(blocks("python", [ARCHITECTURE])[place], names)
    return names


@pytest.mark.slow
def test_the_example_of_an_experiment_joins_an_old_store(tmp_path, monkeypatch, capsys):
    added = example(0)["JOINT_READOUT"]
    monkeypatch.setitem(TABLES, added.name, added)
    store = shutil.copytree(ROOT / "tests" / "store" / "format-1", tmp_path / "store")
    assert qspe.load(store).rows(added.name) == []
    qspe.rerun(store=store, pairs=["q0_1-q0_2", "q0_2-q0_3"], seed=1)
    good, dead = qspe.load(store).rows(added.name)
    assert (good["status"], dead["reason_codes"]) == ("ok", ["readout"])
    assert 0 <= good["both_lost"] < 0.01
    status_command(store, False, False)
    history_command(store, "q0_1-q0_2", False)
    plan_command(None, ["q3_6-q3_7"], None, as_json=False)
    shown = capsys.readouterr().out
    assert "8,000 a pair" in shown
    assert "2 readout pairs: 1 ok, 1 failed" in shown
    assert added.display.concise(good, "both_lost") in shown
    report_command(store, None, tmp_path / "report.html")
    assert "Both bits lost" in (tmp_path / "report.html").read_text("utf-8")
    assert not find_damage(Store(store))


@pytest.mark.slow
def test_the_example_of_a_back_end_is_calibrated(tmp_path):
    def run_qasm(program, shots):
        circuit = circuit_from_qasm(program).map_operations(
            lambda op: cirq.FSimGate(0.04, np.pi).on(*op.qubits) if op.gate == cirq.CZ else op
        )
        bits = simulator.run(circuit, repetitions=shots).data.sort_index(axis=1)
        return Counter(bits.astype(str).agg("".join, axis=1))

    simulator, backend = cirq.Simulator(seed=0), example(1)["QasmBackend"]
    config = {"protocol": {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000}}
    (row,) = qspe.sweep(config, sampler=backend(run_qasm, ["q0-q1"]), store=tmp_path).rows("gates")
    assert row["theta"] == pytest.approx(0.04, abs=4 * row["theta_std"])
    assert row["theta_std"] < 4e-3


def test_the_tables_of_columns_are_those_of_the_records():
    text = manual_tables.PAGE.read_text("utf-8")
    assert text == manual_tables.current(text), "run: python -m tests.manual_tables"
    for name in (*TABLES, *details(), "measurements", "counts", "checks"):
        assert f"<!-- columns of {name} -->" in text


@pytest.mark.parametrize("block", blocks("toml"))
def test_configurations_are_valid(block, tmp_path):
    (tmp_path / "example.toml").write_text(block, "utf-8")
    assert read_config(tmp_path / "example.toml").model_fields_set


@pytest.mark.parametrize("package", [qspe, qspe_core])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in package.__all__:
        assert getattr(package, name)
        assert f"`{name}" in manual
