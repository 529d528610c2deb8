import hashlib
import json
from functools import partial

import cirq
import duckdb
import numpy as np
import pandas as pd
import pytest

import qspe
from qspe.errors import RejectedRun, UsageError
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair
from tests import labs

WILLOW = {"pairs": ["q3_6-q3_7", "q12_6-q12_7", "q3_7-q4_7"]}


def statuses(store):
    return qspe.load(store).gates.set_index("pair")["status"].to_dict()


def test_a_users_sampler_is_calibrated_within_the_error_bars(sweep, tmp_path):
    labs.OPENED.clear()
    outcome = sweep(device=labs.device())
    (lab,) = labs.OPENED
    gates = qspe.load(tmp_path).gates.set_index("pair")
    assert set(gates["status"]) == {"ok"}
    assert not gates["simulated"].any()
    for (name, row), (pair, _) in zip(gates.iterrows(), lab.pairs.values(), strict=True):
        for angle, truth in zip(ANGLES, labs.TRUTH[name], strict=True):
            assert row[angle] == pytest.approx(truth, abs=4 * row[f"{angle}_std"])
        assert row["theta_std"] < 2e-4
        rate_std = row["depolarizing_rate_std"]
        assert row["depolarizing_rate"] == pytest.approx(pair.depolarizing, abs=4 * rate_std)
        assert 166_000 < row["shots"] == pair.shots_given <= 170_000
    assert max(len(circuit.all_qubits()) for circuit in lab.circuits) == 6

    counts = duckdb.sql(f"select sum(n00+n01+n10+n11) from '{outcome.folder}/counts.parquet'")
    assert counts.fetchall()[0][0] == outcome.shots == gates["shots"].sum()
    readout = pd.read_parquet(outcome.folder / "readout.parquet").set_index(["pair", "prepared"])
    misread_a = next(iter(lab.pairs.values()))[0].misread[0][1]
    assert readout.loc[("q0-q1", "10"), "p00"] == pytest.approx(misread_a, abs=0.01)
    assert pd.read_parquet(outcome.folder / "depths.parquet")["depth"].nunique() >= 3

    manifest = json.loads((outcome.folder / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (3, 1)
    assert manifest["config"]["device"]["pairs"] == labs.LINE
    assert manifest["versions"]["cirq-core"] == cirq.__version__
    assert manifest["sha256"] == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in outcome.folder.glob("*.parquet")
    }


def test_pairs_run_alone_on_request(quick_sweep):
    quick_sweep(device=labs.device() | {"parallel": False, "pairs": ["q0-q1", "q2-q3"]})
    assert {len(circuit.all_qubits()) for circuit in labs.OPENED[-1].circuits} == {2}


@pytest.mark.slow
def test_the_same_seed_gives_the_same_table(quick_sweep, tmp_path):
    def table(store, seed):
        quick_sweep(tmp_path / store, seed=seed, device=WILLOW)
        return qspe.load(tmp_path / store).gates.select_dtypes("number")

    first = table("first", 5)
    assert first.equals(table("again", 5))
    assert not np.any(first["theta"] == table("other", 6)["theta"])


@pytest.mark.slow
def test_limits_flag_a_pair_unless_it_has_its_own(quick_sweep, tmp_path):
    night = partial(quick_sweep, device=WILLOW, protocol={"max_depth": 10})
    night()
    row = qspe.load(tmp_path).gates.set_index("pair").loc["q12_6-q12_7"]
    assert (row["status"], list(row["reason_codes"])) == ("flagged", ["theta_error"])
    assert row["theta"] == pytest.approx(0.077, abs=0.003)
    assert row["simulated"]
    night(limits={"pairs": {"12_7-12_6": {"max_theta_error": 0.1}}})
    assert statuses(tmp_path)["q12_6-q12_7"] == "ok"


def test_a_dead_qubit_fails_its_own_pairs_and_can_be_retired(quick_sweep, tmp_path):
    quick_sweep(device=labs.device(dead=[1]))
    gates = qspe.load(tmp_path).gates
    assert list(gates["status"]) == ["failed", "failed", "ok", "ok", "ok"]
    assert gates.loc[:1, list(ANGLES)].isna().all(axis=None)
    assert all("Qubit q1 is misread" in reasons[0] for reasons in gates["reasons"][:2])
    quick_sweep(device=labs.device(dead=[1]) | {"exclude": ["q1"]})
    assert list(statuses(tmp_path).values()) == ["retired", "retired", "ok", "ok", "ok"]
    assert all(cirq.q(1) not in circuit.all_qubits() for circuit in labs.OPENED[-1].circuits)


def test_later_runs_keep_what_they_do_not_replace(quick_sweep, tmp_path):
    quick_sweep(device=labs.device())
    before = qspe.load(tmp_path)
    quick_sweep(device=labs.device(dead=[0]), pairs=[Pair.parse("q0-q1")])
    quick_sweep(device=labs.device(), pairs=[Pair.parse("q4-q5")])
    old, new = before.gates, qspe.load(tmp_path).gates
    assert list(new["status"]) == ["stale", "ok", "ok", "ok", "ok"]
    assert list(new["run_id"] == old["run_id"]) == [True, True, True, True, False]
    assert new["theta"][:4].equals(old["theta"][:4])
    assert new["attempted_at"][0] > new["measured_at"][0] == old["measured_at"][0]


def test_a_rejected_run_is_kept_but_publishes_nothing(quick_sweep, tmp_path, monkeypatch):
    def torn(lab, program):
        """Long circuits see another φ than short ones do."""
        (pair, _), truth = next(iter(lab.pairs.values())), labs.TRUTH["q0-q1"]
        pair.angles = truth._replace(phi=truth.phi + 0.1 * (len(program) > 20))

    pairs = {"pairs": ["q0-q1"]}
    good = quick_sweep(device=labs.device() | pairs)
    monkeypatch.setattr(labs, "BEFORE_CALL", [torn])
    with pytest.warns(RejectedRun, match="100% of the pairs"):
        rejected = quick_sweep(device=labs.device() | pairs, protocol={"max_depth": 10})
    assert qspe.load(tmp_path).id == good.folder.name
    outcome = rejected
    assert not outcome.published
    (row,) = outcome.rows("gates")
    assert row["reason_codes"] == ["disagreement"]
    assert json.loads((outcome.folder / "manifest.json").read_text())["status"] == "rejected"


def test_a_store_refuses_another_device_before_it_connects(quick_sweep):
    quick_sweep(device={"pairs": ["q3_6-q3_7"]})
    labs.OPENED.clear()
    with pytest.raises(UsageError, match="holds results of cz on willow_pink"):
        quick_sweep(device=labs.device())
    assert not labs.OPENED


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"pairs": ["q3_6-q4_7"]}, "no coupler on q3_6-q4_7"),
        ({"pairs": ["q3_6-q3_7"], "exclude": ["q3_6"]}, "no pair to measure"),
        (labs.device() | {"sampler": "tests.nowhere:open"}, "cannot import tests.nowhere:open"),
        (labs.device(port=5), "options do not suit.*port"),
        (labs.device() | {"sampler": "builtins:dict"}, "not a cirq.Sampler"),
    ],
)
def test_a_bad_device_is_named(sweep, device, message):
    with pytest.raises(UsageError, match=message):
        sweep(device=device)


def test_a_second_night_starts_from_the_stored_step(sweep, tmp_path):
    device = labs.device() | {"pairs": ["q1-q2"]}
    (first,) = sweep(device=device).rows("gates")
    folder = sweep(device=device).folder
    hints = pd.read_parquet(folder / "counts.parquet")["hint"].dropna()
    assert abs(first["frame_step"]) > 0.1
    assert {tuple(hint[:2]) for hint in hints} == {(first["frame_step"], 0.8)}
    assert min(hint[-1] for hint in hints) > 0.85  # And from its survival, which was whole.
