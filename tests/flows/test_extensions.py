"""Timing and leakage as a user meets them: columns, flags, history, the report, and plans."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import cirq
import numpy as np
import pytest

import qspe
from benchmarks.faults import misses, true_figures
from qspe.backends.virtual.simulation import configured_chip
from qspe.cli.history import history_command
from qspe.cli.plan import plan_command
from qspe.cli.queries import diff_command
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe.experiments import GATES
from qspe.report.data import page_data
from qspe.report.source import FinishedRun
from qspe.schemas.config import Config
from qspe.store import files
from qspe_core.batches import pack
from qspe_core.counts import Request
from qspe_core.pairs import Pair
from tests.labs.transmons import QUBITS, SURROUNDINGS, transmons

PAIR = "q0_0-q0_1"
QUICK = {"design": "uniform", "max_depth": 3, "shots_per_pair": 100_000}
BENCH = {"device": {"pairs": ["q0-q1"], "retries": 0}, "protocol": QUICK}
BOTH = {"timing": {"gate_ns": 32, "pulse_ns": 25}, "leakage": {}}


def grid(**simulation):
    chip = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 2], **simulation}}
    return chip | {"protocol": QUICK}


def assert_right(row, truth, figures):
    errors = misses({name: x for name, x in row.items() if x is not None}, truth)
    assert len(errors) >= figures
    assert {name for name, (error, std) in errors.items() if abs(error) > 4 * std} == set()


def test_a_sweep_publishes_flags_and_draws_them(sweep, tmp_path, capsys):
    faults = grid(detuning_hz=2e5, zz_hz=1e5, tail=0.2, leakages={PAIR: 0.008}, readout_levels=3)
    keys = faults | {"timing": {}, "leakage": {}, "limits": {"pairs": {PAIR: {"max_zz_hz": 100}}}}
    first = sweep(**keys)
    (row,), chip = first.rows("gates"), configured_chip(Config(**keys), 1)
    assert_right(row, true_figures(chip, Pair.parse(PAIR)), figures=13)
    assert (row["status"], row["reason_codes"]) == ("flagged", ["tail", "zz", "leakage"])
    worst = row["qubit_a" if abs(row["tail_a"]) > abs(row["tail_b"]) else "qubit_b"]
    assert f"predistortion of the flux pulse of {worst}" in row["reasons"][0]
    assert row["leaking_qubit"] == chip.leaking_qubit(Pair.parse(PAIR))
    assert (row["gate_ns"], row["pulse_ns"]) == (chip.gate_ns, chip.pulse_ns)
    assert 396_000 < row["shots"] == first.shots <= 400_000
    by_angles = 0.4 * row["theta"] ** 2 + 0.05 * (row["phi"] - np.pi) ** 2
    assert row["retune_error"] == pytest.approx(by_angles + row["leakage"] / 4, rel=0.01)
    parts = sum(row[f"{part}_error"] for part in ("compensable", "retune", "incoherent"))
    assert row["gate_error"] == pytest.approx(parts)

    (shown,) = page_data(FinishedRun.open(first.folder), [])["pairs"]
    tails, _, *scans = shown["plots"]
    peaks = [max(y for _, y, _ in scan["layers"][1]["points"]) for scan in scans]
    assert peaks[row["leaking_qubit"] == row["qubit_b"]] > 0.8 and min(peaks) < 0.3
    # A gap of 32 ns leaves a little less of a tail than a moment of pulses does.
    at_64_ns = next(y for x, y in tails["layers"][0]["points"] if x == 64)
    assert 0.6 < at_64_ns / (1e3 * row["tail_a"]) < 0.9
    assert shown["history"]["zz_hz"][0][1:] == pytest.approx([row["zz_hz"], row["zz_hz_std"]])

    again = qspe.refit(config={"timing": {}, "limits": {"max_leakage": 0.01}}, store=tmp_path)
    assert again.rows("gates")[0]["reason_codes"] == ["tail"]
    assert again.rows("gates")[0]["tail_a"] == pytest.approx(row["tail_a"], rel=1e-3)

    # A sweep that does not measure them keeps their values and their flags.
    later = sweep(**faults)
    (bare,) = later.rows("gates")
    assert bare["leakage"] == row["leakage"] and {"tail", "leakage"} < set(bare["reason_codes"])
    history_command(tmp_path, PAIR, as_json=False)
    diff_command(tmp_path, first.run_id, later.run_id, as_json=False)
    said = capsys.readouterr().out
    assert f"{row['leakage']:.4f}(" in said and f" {row['zz_hz']:.0f}(" in said
    assert "lost" not in said


def test_a_jump_while_it_is_timed_costs_only_the_timing(sweep):
    (row,) = sweep(**grid(jump=0.02, jump_after_shots=260_000), timing={}).rows("gates")
    assert (row["status"], row["reason_codes"]) == ("flagged", ["no_timing"])
    assert "the fit is poor" in row["reasons"][0]
    assert row["zeta_alone"] is None and row["theta"] is not None


def test_a_device_without_waits_keeps_its_angles_and_its_leakage(tmp_path):
    lab, truth = transmons(leakage=1e-3)
    run = lab.run_sweep

    def without_waits(program, *rest):
        if any(isinstance(op.gate, cirq.WaitGate) for op in program.all_operations()):
            raise ValueError("no waits here")
        return run(program, *rest)

    lab.run_sweep = without_waits
    (row,) = qspe.sweep(BENCH | BOTH, sampler=lab, store=tmp_path).rows("gates")
    assert row["reason_codes"] == ["no_timing"] and "no waits here" in row["reasons"][0]
    assert_right(row, truth, figures=6)


def test_an_interrupted_extension_is_resumed(tmp_path):
    lab, truth = transmons(leakage=1e-3, **SURROUNDINGS)
    run, spent = lab.run_sweep, []

    def mortal(program, params, repetitions):
        if sum(spent) > 150_000 and 0 not in spent:
            spent.append(0)
            raise KeyboardInterrupt
        spent.append(len(params) * repetitions)
        return run(program, params, repetitions)

    lab.run_sweep = mortal
    with pytest.raises(KeyboardInterrupt):
        qspe.sweep(BENCH | BOTH, sampler=lab, store=tmp_path)
    (row,) = qspe.sweep(BENCH | BOTH, sampler=lab, store=tmp_path, resume=True).rows("gates")
    assert 396_000 < row["shots"] == sum(spent) <= 400_000
    assert_right(row, truth, figures=14)


@pytest.mark.slow
def test_a_plan_of_both_is_imported(tmp_path, capsys):
    lab, truth = transmons(leakage=2e-3, leaking=1, reads_level_2=True, **SURROUNDINGS)
    (config := tmp_path / "lab.toml").write_text(
        '[device]\npairs = ["q0-q1"]\n[timing]\n[leakage]\n'
        '[protocol]\ndesign = "uniform"\nmax_depth = 3\n'
    )
    plan_command(config, None, plan := tmp_path / "plan", as_json=True)
    forecast = json.loads(capsys.readouterr().out)
    with (plan / "counts.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(each["circuits"] for each in forecast.values())
    stages = GATES.designs(read_config(config, imported_if="pairs"))
    stages["leakage"] = replace(stages["leakage"], adaptive=False)
    settings, chances = [setting for design in stages.values() for setting, _ in design([])], {}
    for batch in pack({Pair.of(*QUBITS): [Request(setting, 1) for setting in settings]}, "cz"):
        found = lab.chances(batch.circuit, list(batch.sweep), QUBITS)
        chances |= zip(*batch.settings.values(), found, strict=True)
    for number, (row, setting) in enumerate(zip(rows, settings, strict=True)):
        if number % 23 == 0:
            circuit = cirq.read_json(plan / "circuits" / f"{row['circuit']}.json")
            (written,) = lab.chances(circuit, [cirq.ParamResolver()], QUBITS)
            assert written == pytest.approx(chances[setting])
        seen = lab.random.multinomial(int(row["shots"]), chances[setting])
        row |= {f"n{k // 3}{k % 3}": n for k, n in enumerate(seen)}
    waiting = next(row for row in rows if "wait(176.0)" in row["recipe"])
    source = (plan / "circuits" / f"{waiting['circuit']}.qasm").read_text()
    assert source.count("wait_ns(176) q[") == 4 * int(waiting["depth"])

    def imported():
        with (plan / "counts.csv").open("w", newline="") as file:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
        return qspe.import_counts(plan / "counts.csv", config, store=tmp_path / "store")

    result = imported()
    (row,) = result.rows("gates")
    assert row["status"] == "ok" and row["leaking_qubit"] == "q1"
    assert_right(row, truth, figures=14)
    assert 0.5 < row["zz_hz_std"] / forecast["timing"]["zz_hz_std"] < 2
    assert len(files.read_table(result.folder, "leakage_scans")) == 2
    waiting["depth"] = "3"
    with pytest.raises(UsageError, match=r"row \d+.*keep it as"):
        imported()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"device": {"virtual": "weber", "gate": "sycamore"}, "leakage": {}}, "does not swap"),
        ({"timing": {"shots_per_pair": 20_000}}, "timing.shots_per_pair"),
        ({"timing": {"gate_ns": 3.2e-8}}, "timing.gate_ns"),
        ({"leakage": {"depth": 1000}}, "leakage.depth"),
    ],
)
def test_a_bad_section_is_refused(keys, cause):
    with pytest.raises(UsageError, match=cause):
        read_config(keys)


def test_the_example_asks_for_every_experiment():
    config = read_config(Path(qspe.__file__).parent / "deployments" / "transmons.toml")
    chip = configured_chip(config, 0)
    assert config.timing and config.leakage and config.crosstalk
    assert all(coupler.leakage and coupler.zz_hz for coupler in chip.couplers.values())


def test_a_stack_that_drops_waits_is_flagged(tmp_path):
    lab, _ = transmons(detuning_hz=(3e5, -3e5))

    class Hasty:
        def run_sweep(self, program, *rest):
            kept = [m for m in program if not isinstance(m.operations[0].gate, cirq.WaitGate)]
            return lab.run_sweep(cirq.Circuit(kept), *rest)

    keys = {"device": BENCH["device"], "protocol": {"shots_per_pair": 100_000}}
    (row,) = qspe.sweep(keys | {"timing": BOTH["timing"]}, sampler=Hasty(), store=tmp_path).rows(
        "gates"
    )
    assert row["reason_codes"] == ["timing_mismatch"]
