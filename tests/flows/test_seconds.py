"""Plans, caps, and what a run records of the device's time."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import qspe
from benchmarks.neighbours import chip_of
from benchmarks.seconds import Billing
from qspe.device import link
from qspe.store.files import read_manifest
from qspe_core.counts import Request, total_shots
from qspe_core.designs.blocks import ramsey_settings
from qspe_core.designs.sharing import in_bursts, trimmed
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from tests import labs
from tests.labs.grid import cycle_angles

CHIP, COSTS = chip_of((1, 4), {}, seed=2), {"shot_us": 250, "call_seconds": 2}
QUICK = {"design": "uniform", "max_depth": 3, "shots_per_pair": 20_000}


def assert_right(result, chip=CHIP):
    for row in result.rows("gates"):
        assert row["measured_at"], row["reasons"]
        for name, true in cycle_angles(chip, Pair.parse(row["pair"])).items():
            assert abs(wrap(row[name] - true)) < 4.5 * row[f"{name}_std"], name


def test_a_cap_holds_on_two_nights_and_is_not_inherited(tmp_path):
    stds = []
    for night in range(2):
        given = {"sampler": (device := Billing(CHIP, night)), "store": tmp_path, "seconds": 25}
        plan, result = qspe.plan({"device": COSTS}, **given), qspe.sweep({"device": COSTS}, **given)
        assert_right(result)
        assert 0.9 * 25 < device.seconds < result.seconds < 25
        assert (plan.jobs, plan.seconds) == (device.jobs, pytest.approx(result.seconds, rel=0.05))
        assert result.gates["length_ns"].notna().all()
        stds.append(result.gates["theta_std"].max())
    assert stds[1] < min(stds[0], 5e-4)
    assert qspe.refresh(sampler=(device := Billing(CHIP, 3)), store=tmp_path).shots > 45_000
    assert (device.jobs, device.seconds < 11) == (1, True)
    assert_right(qspe.refresh(sampler=(device := Billing(CHIP, 4)), store=tmp_path, seconds=6))
    assert 5.5 < device.seconds < 6
    assert read_manifest(result.folder)["config"]["protocol"]["shots_per_pair"] is None


def test_a_cap_leaves_out_what_matters_least_and_names_the_least_that_is_useful(tmp_path):
    config = {"device": COSTS, "protocol": QUICK | {"device_seconds": 10}, "timing": {}}
    with pytest.warns(UserWarning, match="to fit 10 s, this sweep leaves out timing$"):
        assert_right(qspe.sweep(config, sampler=(device := Billing(CHIP, 0)), store=tmp_path))
    assert device.seconds < 10
    with pytest.raises(qspe.QspeError, match=r"3 s .* too little.* useful is 6.9 s, in 1 job"):
        qspe.sweep(config, sampler=(device := Billing(CHIP, 0)), store=tmp_path, seconds=3)
    assert not device.jobs
    assert qspe.plan(config, sampler=device, seconds=7).left_out == ["timing", "the phase model"]


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "30", True])
def test_a_cap_that_is_no_time_is_refused(seconds, tmp_path):
    with pytest.raises(qspe.QspeError, match="seconds should be a number above 0"):
        qspe.sweep(store=tmp_path, seconds=seconds)


def test_dear_jobs_mean_fewer_rounds_and_dear_circuits_fewer_circuits():
    usual, jobs, circuits = (
        qspe.plan({"device": COSTS | dear}, sampler=Billing(CHIP, 0)).experiments
        for dear in ({}, {"call_seconds": 30}, {"circuit_ms": 100})
    )
    assert (usual["calls"].sum(), jobs["calls"].sum()) == (8, 5)
    assert circuits["circuits"].sum() < 0.65 * usual["circuits"].sum()
    assert circuits["shots"].sum() == pytest.approx(usual["shots"].sum(), rel=0.03)


def test_the_store_learns_the_costs_and_the_clock_enforces_a_cap(tmp_path, monkeypatch):
    clock, slowness = [0.0], [1]

    class Slow(labs.Line):
        def run_sweep(self, program, params, repetitions=1):
            clock[0] += slowness[0] * (0.4 + len(params) * (0.003 + repetitions * 300e-6))
            return super().run_sweep(program, params, repetitions)

    monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    config, given = {"protocol": QUICK}, {"sampler": Slow(), "store": tmp_path, "pairs": "q0-q1"}
    assert "which is a guess" in str(qspe.plan(config, **given).tariff)
    assert qspe.sweep(config, **given).seconds == pytest.approx(clock[0])
    plan = qspe.plan(config, **given)
    assert plan.tariff.cost == pytest.approx((0.4, 0.003, 300e-6), rel=0.05)
    assert plan.seconds == pytest.approx(clock[0], rel=0.02)
    clock[0], slowness[0] = 0, 3
    with pytest.warns(UserWarning) as said:
        qspe.sweep(config, **given, seconds=15)
    assert "The cap of 15 s" in " ".join(str(each.message) for each in said)
    assert clock[0] < 15


@pytest.mark.slow
def test_a_noisy_pair_stays_shallow_within_its_layers_time_and_beside_its_neighbour(tmp_path):
    noisy = Pair("q0_0", "q0_1")
    couplers = CHIP.couplers | {noisy: replace(CHIP.couplers[noisy], pauli_error=0.03)}
    device = Billing(chip := replace(CHIP, couplers=couplers), 0)
    plan = qspe.plan({"device": COSTS}, sampler=device)
    assert_right(qspe.sweep({"device": COSTS}, sampler=device, store=tmp_path), chip)
    assert device.seconds < 1.01 * plan.seconds
    counts = qspe.counts(store=tmp_path).query("experiment == 'gates' and pair != 'q0_1-q0_2'")
    assert list(counts.groupby("pair")["depth"].max()) == [27, 62]
    assert set(counts["layer"]) == {"q0_0-q0_1,q0_2-q0_3"}


def test_groups_share_a_round_and_a_job_gets_one_number_of_shots():
    pairs = [Pair(f"q{2 * k}", f"q{2 * k + 1}") for k in range(5)]
    asked = {
        pair: [Request(setting, 901) for setting in ramsey_settings(27 if place else 10)]
        for place, pair in enumerate(pairs)
    }
    shares = [total_shots(own) for own in trimmed(asked).values()]
    assert shares == [8 * 300, *[8 * 600] * 4]
    (first, *_), *_ = asked.values()
    uneven = {pairs[0]: [first._replace(shots=n) for n in (41, 163, 1003)]}
    assert [shots for _, shots in in_bursts(uneven)[pairs[0]]] == [40, 160, 1000]
