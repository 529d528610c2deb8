"""The trends of stores whose drift is known."""

import json
from math import pi
from unittest.mock import patch

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import qspe
from qspe.cli.export import export_command
from qspe.cli.history import history_command, trends_command
from qspe.cli.queries import runs_command
from qspe.errors import UsageError
from qspe.queries.answers import answers
from qspe.store import edits
from qspe.store.layout import Store
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.stores import publish_angles

PAIRS, HOURS, STD = [(k, k + 1) for k in range(6)], 60, 0.01
NOISY = {"zeta_std": STD, "gamma_std": STD}


def drifting(store, phases):
    """`phases` [hour, qubit] are the truth, which is measured with an error."""
    random = np.random.default_rng(1)
    for hour, own in enumerate(phases):
        gates = {}
        for a, b in PAIRS:
            zeta, gamma = random.normal([(own[a] - own[b]) / 2, -(own[a] + own[b]) / 2], STD)
            gates[f"q{a}-q{b}"] = Angles(0.01 + 1e-4 * hour * (a == 1), zeta, 0, gamma, pi)
        with patch("os.fsync"):
            publish_angles(store, gates, hours_ago=len(phases) - hour, **NOISY)
    return store


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """q3 walks by 0.1 rad in an hour, and the others by 0.02."""
    steps = np.random.default_rng(0).normal(0, [0.02] * 3 + [0.1] + [0.02] * 3, (HOURS, 7))
    return drifting(tmp_path_factory.mktemp("walked"), steps.cumsum(axis=0) + 3), steps.cumsum(0)


def test_it_names_what_drifts_most_and_by_how_much(walked):
    pairs, qubits = (qspe.trends(walked[0], table=name) for name in ("pairs", "qubits"))
    assert set(pairs["pair"][:2]) == {"q2-q3", "q3-q4"}
    assert (qubits["qubit"][0], qubits["drift"][0]) == ("q3", pytest.approx(0.1, rel=0.25))
    assert qubits["drift"][1:].mean() == pytest.approx(0.02, rel=0.2)
    assert pairs.set_index("pair")["theta_change"]["q1-q2"] == pytest.approx(1e-4 * (HOURS - 1))
    assert list(qspe.trends(walked[0], "q0-q1", since="10.5h")["measurements"]) == [10]


def test_a_refresh_that_often_gives_that_error(walked):
    store, phases = walked
    (row,) = qspe.trends(store, table="refresh", error=2e-3).to_dict("records")
    assert not row["extrapolated"]
    lags = np.arange(round(row["hours"]) + 1)
    squares = [np.mean((phases[lag:] - phases[: HOURS - lag])[:, PAIRS] ** 2) for lag in lags]
    assert np.trapezoid(squares) / lags[-1] * 2 / 5 == pytest.approx(2e-3, rel=0.25)
    assert qspe.trends(store, table="refresh", error=1e-5)["extrapolated"][0]


def test_error_bars_and_changes_on_purpose_are_no_drift(tmp_path, capsys):
    drifting(tmp_path, np.zeros((20, 7)))
    edits.invalidate(Store(tmp_path), [Pair.parse("q0-q1")])
    publish_angles(tmp_path, {"q0-q1": Angles(0.3, 1, 0, 1, pi)}, **NOISY)
    assert not any(qspe.trends(tmp_path, table=x)["step"].any() for x in ("pairs", "qubits"))
    assert qspe.trends(tmp_path)["theta_change"].abs().max() < 0.01
    trends_command(tmp_path, None, None, None, False)
    assert "No drift stands clear" in capsys.readouterr().out


def test_a_refresh_that_would_never_end_is_not_advised():
    rows = [{"error": 1e-4, "hours": 1e-3, "extrapolated": True, "seconds_a_day": 2e5}]
    found = {"pairs": [], "qubits": [], "gains": [], "costs": [], "refresh": rows}
    assert "out of reach" in answers(found)[1].lines[0][1]


def test_the_json_and_the_text_have_the_same_answers(walked, capsys):
    trends_command(walked[0], None, "30d", None, as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert found["qubits"] == qspe.trends(walked[0], table="qubits").to_dict("records")
    trends_command(walked[0], None, "30d", None, as_json=False)
    history_command(walked[0], "q2-q3", False)
    text = capsys.readouterr().out
    assert f"q3     {found['qubits'][0]['step']:.4f}  1 h" in text
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize(
    "given", [{"error": 2}, {"table": "all"}, {"since": "x"}, {"pairs": "q8-q9"}]
)
def test_mistakes_are_refused(walked, given):
    with pytest.raises(UsageError):
        qspe.trends(walked[0], **given)


@pytest.mark.slow
def test_gains_and_costs_are_those_of_the_runs(tmp_path, capsys):
    steps = {"detuning_mhz": 0.4, "coupling_mhz": 0.08, "length_ns": 0.15}
    knobs = {name: {"min": -10 * x, "max": 10 * x, "step": x} for name, x in steps.items()}
    config = {
        "device": {"virtual": "grid", "shot_us": 100, "call_seconds": 0.1},
        "protocol": {"max_depth": 10, "shots_per_pair": 100_000},
        "simulation": {"grid": [1, 2], "pulse_errors": 1.0},
        "retune": {"knobs": knobs},
    }
    given = {"store": tmp_path, "pairs": "q0_0-q0_1", "seed": 1}
    runs = [qspe.sweep(config, **given), qspe.retune(**given), qspe.apply(**given)]
    runs.append(
        qspe.retune(config | {"retune": config["retune"] | {"target_error": 0.01}}, **given)
    )
    kept, applied, left = qspe.trends(tmp_path, table="gains").to_dict("records")
    assert kept["error_after"] == runs[1].knobs["error_after"][0] < kept["error_before"] / 10
    compensable = runs[1].gates["compensable_error"][0]
    assert applied["error_before"] == pytest.approx(compensable, rel=0.1)
    assert applied["error_after"] < compensable / 10
    assert (left["outcome"], left["error_after"]) == ("untouched", left["error_before"])
    costs = qspe.trends(tmp_path, table="costs")
    for name in ("seconds", "shots", "jobs"):
        assert costs[name].sum() == pytest.approx(sum(getattr(run, name) for run in runs))
    history_command(tmp_path, "q0_0-q0_1", False)
    runs_command(tmp_path, False)
    text = capsys.readouterr().out
    assert f"{kept['error_before']:.1e} → {kept['error_after']:.1e}" in text
    assert ("accepted" in text, "untouched" in text) == (False, True)


def test_an_interrupted_run_has_its_cost(tmp_path):
    def stop(stage, done, total):
        if done:
            raise KeyboardInterrupt

    config = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 2]}}
    with pytest.raises(KeyboardInterrupt):
        qspe.sweep(config, store=tmp_path, seed=1, progress=stop)
    (cost,) = qspe.trends(tmp_path, table="costs").to_dict("records")
    assert cost["jobs"] == 1 and cost["shots"] == pytest.approx(cost["seconds"] / 250e-6, rel=0.05)


def test_prometheus_reads_the_metrics_as_the_table_has_them(tmp_path, capsysbinary):
    name = 'fridge "2"\\\n# TYPE'
    publish_angles(tmp_path, {"q0-q1": Angles(0.02, 0.1, None, 0, 3), "q1-q2": None}, device=name)
    export_command(tmp_path, "prometheus", None, False, "radians", False)
    families = list(text_string_to_metric_families(capsysbinary.readouterr().out.decode()))
    samples = [sample for family in families for sample in family.samples]
    assert {
        (family.type, *(s.labels["device"] for s in family.samples[:1])) for family in families
    } == {("gauge", name)}
    found = {(s.name, s.labels.get("pair"), s.labels.get("status")): s.value for s in samples}
    assert len(found) == len(samples)
    assert found["qspe_pair_theta_radians", "q0-q1", None] == 0.02
    assert found["qspe_pair_theta_std_radians", "q0-q1", None] == 1e-4
    end = qspe.load(tmp_path).rows("gates")[0]["valid_until"].timestamp()
    assert found["qspe_pair_valid_until_timestamp_seconds", "q0-q1", None] == pytest.approx(
        end, abs=1
    )
    assert [found["qspe_pair_status", "q1-q2", x] for x in ("ok", "failed")] == [0, 1]
    assert (
        not {("qspe_pair_theta_radians", "q1-q2", None), ("qspe_pair_chi_radians", "q0-q1", None)}
        & found.keys()
    )
