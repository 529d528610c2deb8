"""The manual's examples run."""

import re
import shutil
from collections import Counter
from pathlib import Path

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import qspe
import qspe_core
from qspe.cli.plan import plan_command
from qspe.cli.queries import history_command
from qspe.cli.report import report_command
from qspe.cli.status import status_command
from qspe.config_file import read_config
from qspe.experiments import EXPERIMENTS
from qspe.store.layout import Store
from qspe.store.tables import details
from qspe.store.upkeep import find_damage
from tests import manual_tables

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = ROOT / "docs" / "architecture.md"


def blocks(language, pages=PAGES):
    pattern = re.compile(f"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in pages for block in pattern.findall(page.read_text("utf-8"))]


def test_python_examples_run(prefect_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python", [page for page in PAGES if page != ARCHITECTURE]):
        exec(block, names)
    assert names["history"][0][1] == names["gates"]["theta"][0]


def example(place):
    names = {"__name__": __name__}
    exec(blocks("python", [ARCHITECTURE])[place], names)
    return names


def test_the_example_of_an_experiment_joins_an_old_store(
    prefect_url, tmp_path, monkeypatch, capsys
):
    added = example(0)["JointReadout"]()
    monkeypatch.setitem(EXPERIMENTS, added.name, added)
    store = shutil.copytree(ROOT / "tests" / "store" / "format-1", tmp_path / "store")
    assert qspe.load(store).rows(added.name) == []
    qspe.rerun(store=store, pairs=["q0_1-q0_2", "q0_2-q0_3"], seed=1)
    good, dead = qspe.load(store).rows(added.name)
    assert (good["status"], dead["reason_codes"]) == ("ok", ["readout"])
    assert 0 <= good["both_lost"] < 0.01
    status_command(store, False, False)
    history_command(store, "q0_1-q0_2", False)
    plan_command(None, ["q3_6-q3_7"], None, 1e-4, 1, as_json=False)
    shown = capsys.readouterr().out
    assert "8,000 a pair" in shown
    assert "2 readout pairs: 1 ok, 1 failed" in shown
    assert f"{good['both_lost']:.5f} ± {good['both_lost_std']:.5f}" in shown
    report_command(store, None, tmp_path / "report.html")
    assert "Both bits lost" in (tmp_path / "report.html").read_text("utf-8")
    assert not find_damage(Store(store))


def test_the_example_of_a_back_end_is_calibrated(prefect_url, tmp_path):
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
    for name in (*EXPERIMENTS, *details(), "counts", "checks"):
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
