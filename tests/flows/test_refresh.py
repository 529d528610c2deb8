"""A refresh: what it moves, what it leaves, what it notices, and how a store bears many."""

import json
from datetime import UTC, datetime, timedelta
from math import pi
from types import SimpleNamespace

import cirq
import numpy as np
import pytest

import qspe
from benchmarks.hourly import filled
from benchmarks.transmons import Case
from qspe.cli.history import history_command
from qspe.cli.status import run_notes, status_command
from qspe.deployments import scheduled
from qspe.errors import UsageError
from qspe.report.data import page_data
from qspe.report.source import FinishedRun
from qspe.schemas.config import Config
from qspe.steps.past_runs import last_setup, needing_a_rerun
from qspe.store import files
from qspe.store.edits import acknowledge, invalidate
from qspe.store.layout import Store
from qspe.store.runs import record_failure
from qspe.store.schedule import against_a_refresh, begin_serving
from qspe.store.upkeep import find_damage, prune
from qspe_core import Angles
from qspe_core.gates import ANGLES, wrap
from qspe_core.pairs import Pair
from tests.labs.knobs import KnobLab
from tests.labs.lab import Lab
from tests.labs.pairs import true_figures
from tests.labs.transmons import swapping
from tests.stores import publish_angles

CONFIG = {"device": {"name": "fridge", "retries": 0}}
MOVED = {
    *("zeta", "gamma", "zeta_std", "gamma_std", "z_a", "z_b", "gate_error", "compensable_error"),
    *("zeta_alone", "gamma_alone", "zeta_alone_std", "gamma_alone_std"),
    *("phases_measured_at", "phases_valid_until"),
}


def known_lab(store, pairs=1, **columns):
    """Its true values are published."""
    lab = KnobLab(pairs, case=Case(timed=True))
    truths = {name: Angles(*map(lab.truth(name).get, ANGLES)) for name in lab.names}
    publish_angles(store, truths, **columns)
    return lab


def move(lab, *changes):
    for pulse, (zeta, gamma) in zip(lab.pulses.values(), changes, strict=False):
        pulse.phases += zeta, gamma, 0
    lab.rebuild()


def assert_right(row, truth, suffix=""):
    errors = [row[name + suffix] - truth[name + suffix] for name in ("zeta", "gamma")]
    turn = pi * (abs(wrap(errors[1])) > 1)
    for name, error in zip(("zeta", "gamma"), errors, strict=True):
        assert abs(wrap(error + turn)) < 4 * row[f"{name}{suffix}_std"] < 0.025


def test_it_moves_the_phases_alone_in_one_call(tmp_path, capsys):
    lab = KnobLab(1, case=Case(timed=True))
    night = CONFIG | {"protocol": {"design": "uniform", "shots_per_pair": 200_000}}
    night |= {"timing": {"gate_ns": 32, "pulse_ns": 25}, "limits": {"max_tail": 1}}
    first = qspe.sweep(night, sampler=lab, store=tmp_path, pairs=lab.names)
    (old,), stds = first.rows("gates"), []
    for config in (CONFIG, None):
        move(lab, (0.15, -0.14))
        lab.calls = 0
        result = qspe.refresh(config, sampler=lab, store=tmp_path)
        (new,) = result.rows("gates")
        assert (lab.calls, new["status"]) == (1, "ok")
        assert 15_900 < result.shots <= 16_000
        assert {name for name in old if old[name] != new[name]} == MOVED | {
            f"{name}_std" for name in ("z_a", "z_b", "gate_error", "compensable_error")
        }
        assert_right(new, lab.truth("q0-q1"))
        assert_right(new, lab.truth("q0-q1"), "_alone")
        stds.append(new["zeta_alone_std"] ** 2 - new["zeta_std"] ** 2)
    assert stds[0] == pytest.approx(stds[1])
    assert new["z_a"] == pytest.approx(new["gamma"] + (new["phi"] - pi) / 2 - new["zeta"])
    assert last_setup(Store(tmp_path)).config.timing

    history = qspe.history(tmp_path, "q0-q1")
    assert list(history.command) == ["sweep", "refresh", "refresh"]
    assert (set(history.theta), history.zeta.iloc[-1]) == ({old["theta"]}, new["zeta"])
    (shown,) = page_data(FinishedRun.open(result.folder), [])["pairs"]
    assert "from a refresh" in shown["remarks"][-1]
    assert [len(shown["history"][name]) for name in ("theta", "zeta")] == [1, 2]
    status_command(tmp_path, as_json=True, check=True)
    status = json.loads(capsys.readouterr().out)
    assert status["phases_age_hours"] < status["age_hours"]
    with pytest.raises(UsageError, match="cannot be fitted again"):
        qspe.refit(result.run_id, store=tmp_path)
    strict = qspe.refit(config={"limits": {"max_zz_hz": 1}}, store=tmp_path, publish=True)
    assert "zz" in strict.gates.reason_codes[0]
    assert not find_damage(Store(tmp_path))


def test_a_large_change_and_a_new_phi_are_measured_and_marked(tmp_path):
    lab = known_lab(tmp_path, pairs=6, leakage=2e-3)  # It pulls γ, which the fit must know.
    move(lab, (0.1, 0.1), (pi / 5, 0), (pi / 4, -pi / 3), (2.5, 1.2), (0.3 + pi / 12, pi / 12))
    pulse = lab.pulses[lab.names[-1]]
    pulse.scale[1] *= 1 + 0.07 / pulse.amplitudes()[1].real
    lab.rebuild()
    for _ in range(2):  # The marks stay.
        rows = qspe.refresh(CONFIG, sampler=lab, store=tmp_path).rows("gates")
        assert [r["reason_codes"] for r in rows] == [[], *[["phases_moved"]] * 4, ["phi_moved"]]
    for row in rows:
        assert_right(row, lab.truth(row["pair"]))
    config = Config(device={"imported": True})
    assert needing_a_rerun(Store(tmp_path), config)["gates"] == lab.names[1:]


def test_each_pair_is_fitted_with_its_own_swap(tmp_path):
    random = np.random.default_rng(0)
    built = {"q0-q1": swapping(random, 0.003, 0.1), "q2-q3": swapping(random, 0.06, 0.1)}
    truths = {name: true_figures(*each) for name, each in built.items()}
    publish_angles(tmp_path, {name: Angles(*map(t.get, ANGLES)) for name, t in truths.items()})
    lab = Lab({Pair.parse(name).qubits: each for name, each in built.items()})
    faint, strong = qspe.refresh(CONFIG, sampler=lab, store=tmp_path).rows("gates")
    assert faint["zeta_std"] < 2e-3
    for row in (faint, strong):
        assert row["phases_measured_at"]
        assert abs(row["zeta"] - truths[row["pair"]]["zeta"]) < 4 * row["zeta_std"]


def test_a_failure_keeps_the_old_phases_until_the_next_refresh(tmp_path):
    lab = known_lab(tmp_path, pairs=2)
    before, noisy = qspe.load(tmp_path).rows("gates"), lab.pairs[*cirq.LineQubit.range(2)][0]
    noisy.misread = ((0.5, 0.5), (0, 0))
    dead, good = qspe.refresh(CONFIG, sampler=lab, store=tmp_path).rows("gates")
    assert (dead["status"], dead["reason_codes"], good["status"]) == (
        "flagged",
        ["no_refresh"],
        "ok",
    )
    assert all(dead[name] == before[0][name] for name in ("zeta", "phases_measured_at"))
    with pytest.warns(qspe.RejectedRun):
        qspe.refresh(CONFIG, sampler=SimpleNamespace(run_sweep=None), store=tmp_path)
    assert "The latest refresh" in run_notes(Store(tmp_path), [])[0]
    lab.rebuild()
    rows = qspe.refresh(CONFIG, sampler=lab, store=tmp_path, pairs="q0-q1").rows("gates")
    assert [(row["status"], row["reasons"]) for row in rows] == [("ok", [])]
    invalidate(Store(tmp_path), [Pair.parse("q0-q1")])
    with pytest.raises(UsageError, match="q0-q1 lacks the values"):
        qspe.refresh(CONFIG, sampler=lab, store=tmp_path, pairs="q0-q1")


def test_an_acknowledgement_outlasts_a_failed_refresh(tmp_path):
    flag = {"status": "flagged", "reasons": ["It jumped."], "reason_codes": ["jump"]}
    lab, lenient = known_lab(tmp_path, **flag), CONFIG | {"limits": {"max_failed_fraction": 1}}
    acknowledge(Store(tmp_path), [Pair("q0", "q1")])
    for sampler in (SimpleNamespace(run_sweep=None), lab):
        result = qspe.refresh(lenient, sampler=sampler, store=tmp_path)
        assert result.gates.acknowledged[0]
    assert (result.rows("gates")[0]["reasons"], result.newly_bad) == (["It jumped."], [])


def test_compensation_goes_by_the_age_of_the_phases(tmp_path):
    lab, circuit = (
        known_lab(tmp_path, hours_ago=25),
        cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2))),
    )
    with pytest.raises(UsageError, match="its valid_until"):
        qspe.compensate(circuit, qspe.load(tmp_path))
    qspe.refresh(CONFIG, sampler=lab, store=tmp_path)
    assert len(qspe.compensate(circuit, qspe.load(tmp_path), timing=False)) == 2
    assert not qspe.load(tmp_path).calibration_map()
    qspe.refresh(CONFIG | {"limits": {"phases_valid_hours": 1e-9}}, sampler=lab, store=tmp_path)
    with pytest.raises(UsageError, match="its phases_valid_until"):
        qspe.compensate(circuit, qspe.load(tmp_path))
    assert "phases_valid_until" in run_notes(Store(tmp_path), qspe.load(tmp_path).rows("gates"))[-1]


def test_a_gate_that_swaps_is_refreshed_too(quick_sweep, tmp_path):
    device = {"virtual": "grid", "gate": "sqrt_iswap"}
    (old,) = quick_sweep(device=device, simulation={"grid": [1, 2]}).rows("gates")
    errors = {"q0_0-q0_1": {"zeta": 0.12, "chi": -0.2, "gamma": -0.1}}
    config = {"device": device, "simulation": {"grid": [1, 2], "angle_errors": errors}}
    (new,) = qspe.refresh(config, store=tmp_path, seed=2).rows("gates")
    assert (new["theta"], new["phi"]) == (old["theta"], old["phi"])
    for name, change in errors["q0_0-q0_1"].items():
        std = np.hypot(new[f"{name}_std"], old[f"{name}_std"])
        assert abs(new[name] - old[name] - change) < 4 * std < abs(change)


def test_a_scheduled_refresh_gives_way(prefect_url, tmp_path):
    store, now, path = Store(tmp_path / "store"), datetime.now(UTC), tmp_path / "lab.toml"
    path.write_text('[device]\nname = "fridge"\nsampler = "tests.labs:Line"\npairs = ["q0-q1"]')
    assert "Nothing has been swept" in against_a_refresh(store, now)
    publish_angles(store.root, {"q0-q1": Angles(0.005, 0.08, 0, -0.05, pi + 0.06)})
    assert "too late" in against_a_refresh(store, now - timedelta(minutes=20))
    with store.locked(store.owner()):
        assert "Another run" in against_a_refresh(store, now)
    due = now - timedelta(minutes=2)
    served = {
        "cron": f"{due.minute} {due.hour} * * *",
        "timezone": "UTC",
        "since": due - timedelta(1),
    }
    files.write_record(store.schedule, served)
    assert "goes first" in against_a_refresh(store, now)
    record_failure(store, "sweep", None, "no AWG")
    assert against_a_refresh(store, now) is None
    for minutes, command in ((5, "sweep"), (60, "refresh")):
        night = now + timedelta(minutes=minutes)
        begin_serving(store, f"{night.minute} {night.hour} * * *", "UTC")
        state = scheduled.hourly(str(path), str(store.root), return_state=True)
        assert ("goes first" in (state.message or "")) == (command == "sweep")
        assert qspe.history(store.root).command.iloc[-1] == command


@pytest.mark.slow
def test_prune_thins_refreshes_and_the_history_stays_whole(tmp_path, capsys):
    store = filled(tmp_path, pairs=3, days=3, runs_a_day=24)
    whole = qspe.history(tmp_path, "q1-q2")
    assert len(whole) == 73
    assert whole.theta.nunique() == 4
    history_command(tmp_path, "q1-q2", False)
    assert capsys.readouterr().out.count("refresh ") == 24
    _, deleted = prune(store, datetime.now(UTC) + timedelta(days=2))
    kept = whole[~whole.snapshot.isin(deleted)].reset_index(drop=True)
    assert 24 + 4 < len(kept) < 24 + 10
    assert kept.command.value_counts()["sweep"] == 4
    assert not find_damage(store)
    assert qspe.history(tmp_path, "q1-q2").equals(kept)
    for cache in (store.history, store.refreshes):
        cache.unlink()
    assert qspe.history(tmp_path, "q1-q2").equals(kept)
