"""Corrections go into a stack once, in its own sign, and come out again."""

import json
import shutil

import cirq
import numpy as np
import pytest

import qspe
from benchmarks.neighbours import BUSY, chip_of, left_by
from qspe.cli.export import export_command
from qspe.deployments import scheduled
from qspe.report.page import render
from qspe.report.source import FinishedRun
from qspe.store.edits import rollback
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage
from tests.labs.grid import Grid
from tests.labs.pairs import rms
from tests.labs.stack import STACKS, Stack

# With more detuning, three qubits cannot tell a gate's length from its phases on third qubits.
CHIP = chip_of((1, 3), BUSY | {"detuning_hz": 20e3}, seed=4)
PAIRS = sorted(CHIP.couplers)
CONFIG = {
    "device": {"pairs": list(map(str, PAIRS))},
    "protocol": {"design": "uniform", "shots_per_pair": 200_000, "phase_model_share": 0.5},
    "apply": {"add": "tests.labs.stack:add"},
}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    qspe.sweep(CONFIG, sampler=Grid(CHIP), store=(path := tmp_path_factory.mktemp("swept")))
    return path


@pytest.fixture
def store(swept, tmp_path):
    STACKS.clear()
    return shutil.copytree(swept, tmp_path / "store", symlinks=True)


def own_phases(stack):
    return np.array([stack.zs(pair) for pair in PAIRS])


def third_phases(stack):
    return np.array([x for c in stack.chip.couplers.values() for x in c.neighbour_phases.values()])


def assert_in_step(store, stack):
    """What the store would correct is what the stack lacks, and nothing is flagged."""
    snapshot = qspe.load(store)
    assert [row["reasons"] for row in snapshot.rows("gates")] == [[], []]
    assert snapshot.gates[["z_a", "z_b"]].to_numpy() == pytest.approx(own_phases(stack), abs=8e-3)
    assert rms(left_by(snapshot, stack.chip, np.random.default_rng(0))) < 4e-3
    assert not (store / "apply.json").exists()
    assert not find_damage(Store(store))


def assert_unchanged(stack):
    assert own_phases(stack) == pytest.approx(own_phases(Stack(CHIP)))
    assert third_phases(stack) == pytest.approx(third_phases(STACKS.pop()))


@pytest.mark.parametrize("sign", [1, -1])
def test_it_learns_the_sign_corrects_once_and_can_be_undone(sign, store):
    given = {"sampler": (stack := Stack(CHIP, sign)), "store": store}
    assert abs(own_phases(stack)).max() > 0.05
    assert abs(third_phases(stack)).min() > 0.01
    assert set(qspe.apply(**given).additions["outcome"]) == {"kept"}
    assert len(stack.added) == 1 + (sign < 0)
    assert abs(np.append(own_phases(stack), third_phases(stack))).max() < 5e-3
    assert_in_step(store, stack)
    assert "A Z of" in render(FinishedRun.find(Store(store), None))
    qspe.refresh(**given)
    assert_in_step(store, stack)
    assert set(qspe.apply(**given, undo=True).additions["outcome"]) == {"undone"}
    assert_unchanged(stack)
    assert_in_step(store, stack)
    with pytest.raises(qspe.QspeError, match="no applied correction to undo"):
        qspe.apply(**given, undo=True)


def test_the_next_apply_knows_the_sign_and_no_sweep_or_rollback_brings_the_phases_back(store):
    given, first = {"sampler": (stack := Stack(CHIP, -1)), "store": store}, qspe.load(store).id
    qspe.apply(**given)
    with pytest.warns(UserWarning, match="stay as a later retune, apply"):
        rollback(Store(store), first)
    qspe.refit(store=store, publish=True)
    assert_in_step(store, stack)
    qspe.sweep(CONFIG, **given)
    assert_in_step(store, stack)
    stack.add({str(PAIRS[0]): {"q0_0": 0.1}})
    qspe.refresh(**given)
    calls = len(stack.added)
    assert list(qspe.apply(**given, pairs=str(PAIRS[0])).additions["outcome"])[:2] == ["kept"] * 2
    assert len(stack.added) == calls + 1
    assert abs(own_phases(stack)).max() < 5e-3


def test_third_phases_that_pass_for_the_gates_length_are_compensated_but_not_applied(tmp_path):
    qspe.sweep(CONFIG, sampler=Grid(chip := chip_of((1, 3), BUSY, seed=4)), store=tmp_path)
    qspe.apply(sampler=(stack := Stack(chip)), store=tmp_path)
    assert [len(own) for own in stack.added[0].values()] == [2, 2]
    assert_in_step(tmp_path, stack)


def test_zs_that_do_nothing_are_taken_back(store):
    found = qspe.apply(sampler=(stack := Stack(CHIP, sign=0)), store=store).additions
    assert set(found["outcome"]) == {"restored"}
    for pair, own in stack.added[0].items():
        assert stack.added[1][pair] == {qubit: -x for qubit, x in own.items()}
    assert_in_step(store, stack)


def test_taking_note_of_an_undo_warns_if_the_zs_were_qspes_own(store):
    qspe.apply(sampler=Stack(CHIP), store=store)
    with pytest.warns(UserWarning, match="qspe added the Zs of 2 of these pairs"):
        qspe.apply(store=store, done=True, undo=True)
    with pytest.raises(qspe.QspeError, match="q0_0-q0_1 has no applied correction"):
        qspe.apply(store=store, done=True, undo=True, pairs="q0_0-q0_1")


def test_a_stack_without_zs_for_third_qubits_keeps_the_pairs_own(store):
    found = qspe.apply(sampler=(stack := Stack(CHIP, thirds=False)), store=store).additions
    assert list(found["outcome"]) == ["kept", "kept", "restored"] * 2
    assert "apply.neighbours = false" in found["reason"][2]
    assert abs(own_phases(stack)).max() < 5e-3
    assert_in_step(store, stack)


def test_an_export_that_was_applied_by_hand_is_not_given_again(store, tmp_path):
    export_command(store, "phases", out := tmp_path / "zs.json", False, "radians", True)
    zs = {
        row["pair"]: {row["qubit_a"]: row["z_a"], row["qubit_b"]: row["z_b"]} | row["z_neighbours"]
        for row in json.loads(out.read_text())
    }
    (stack := Stack(CHIP)).add(zs)
    age = qspe.load(store).gates["phases_valid_until"]
    assert (noted := qspe.apply(store=store, done=True)).shots == 0
    assert qspe.apply(store=store, done=True).run_id is None
    assert {row[name] for row in noted.rows("additions") for name in ("sent", "left")} == {None}
    assert qspe.load(store).gates["phases_valid_until"].equals(age)
    assert_in_step(store, stack)
    with pytest.raises(qspe.QspeError, match="corrected by hand"):
        qspe.apply(sampler=stack, store=store, undo=True)
    for _ in range(2):
        qspe.refresh(sampler=stack, store=store)
        assert_in_step(store, stack)
    stack.add({pair: {q: -x for q, x in own.items()} for pair, own in zs.items()})
    qspe.apply(store=store, done=True, undo=True)
    assert_in_step(store, stack)


def test_a_refresh_finds_that_the_third_qubits_zs_were_not_done(store):
    (stack := Stack(CHIP, thirds=False)).add(
        {str(p): dict(zip(p.names, stack.zs(p), strict=True)) for p in PAIRS}
    )
    qspe.apply(store=store, done=True)
    for _ in range(2):
        qspe.refresh(sampler=stack, store=store)
        assert_in_step(store, stack)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_run_that_cannot_measure_leaves_stack_and_store_as_they_were(error, store):
    def fail():
        raise error

    before, stack = qspe.load(store).id, Stack(CHIP)
    stack.before_run = fail
    if error is KeyboardInterrupt:
        with pytest.raises(error):
            qspe.apply(sampler=stack, store=store)
    else:
        assert "could not be measured" in qspe.apply(sampler=stack, store=store).rejections[0]
    assert_unchanged(stack)
    assert qspe.load(store).id == before
    assert_in_step(store, stack)


@pytest.mark.parametrize("moment", ["before_run", "after_add"])
def test_after_a_kill_no_job_corrects_twice_and_a_refresh_mends_the_store(moment, store, tmp_path):
    def die():
        shutil.copytree(store, killed, symlinks=True)
        chips.append(stack.chip)
        setattr(stack, moment, lambda: None)
        raise KeyboardInterrupt

    stack, killed, chips = Stack(CHIP), tmp_path / "killed", []
    setattr(stack, moment, die)
    with pytest.raises(KeyboardInterrupt):
        qspe.apply(sampler=stack, store=store)
    with pytest.raises(qspe.QspeError, match="expired"):
        qspe.compensate(cirq.Circuit(cirq.CZ(*PAIRS[0].qubits)), qspe.load(killed))
    with pytest.warns(UserWarning, match="was cut short"):
        qspe.refresh(sampler=(stack := Stack(chips[0])), store=killed)
    assert_in_step(killed, stack)
    if moment == "before_run":
        assert_unchanged(stack)


def test_a_sampler_with_no_way_to_its_zs_is_refused_before_any_shot(store):
    with pytest.raises(qspe.QspeError, match=r"apply\.add must name a function"):
        qspe.apply(CONFIG | {"apply": {}}, sampler=(stack := Stack(CHIP)), store=store)
    assert not stack.calls


def test_the_commands_close_the_loop_on_a_virtual_chip(cli, prefect_url, sweep, tmp_path):
    chip = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 2]}}
    sweep(tmp_path / "qspe-store", **chip)
    assert (
        "Pairs with Zs that are kept: 1."
        in cli("apply", "--seed=1", PREFECT_API_URL=prefect_url).stdout
    )
    done = cli("prove", "--json", "--seed=1", PREFECT_API_URL=prefect_url)
    (row,) = json.loads(done.stdout)["pairs"]
    assert (done.returncode, row["verdict"]) == (0, "confirmed")
    assert row["coherent_plain"] == pytest.approx(row["coherent_compensated"], abs=3e-4)
    (tmp_path / "qspe-store" / "virtual-zs.json").unlink()
    done = cli("prove", "--seed=1", PREFECT_API_URL=prefect_url)
    assert (done.returncode, "Pairs: 1 contradicted." in done.stdout) == (1, True)


@pytest.mark.slow
def test_the_schedule_applies_and_proves(prefect_url, tmp_path):
    for run, zeta in ((scheduled.nightly, 0.1), (scheduled.hourly, 0.16)):
        (config := tmp_path / "lab.toml").write_text(
            f"""
            device.virtual = "grid"
            protocol = {{ design = "uniform", shots_per_pair = 100_000 }}
            simulation = {{ grid = [1, 2], angle_errors."q0_0-q0_1".zeta = {zeta} }}
            schedule = {{ apply = true, prove = true }}
            """
        )
        run(str(config), str(tmp_path / "store"))
    costs = qspe.trends(tmp_path / "store", table="costs")
    assert list(costs["command"]) == ["sweep", "apply", "prove", "refresh"]
    assert list(costs["runs"]) == [1, 2, 1, 1]
    (row,) = qspe.load(tmp_path / "store").rows("gates")
    assert row["status"] == "ok" and row["compensable_error"] < 1e-4
