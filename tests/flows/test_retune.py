"""A retune mends a gate, and never leaves a chip worse."""

import json
from copy import deepcopy
from math import pi
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import cirq
import numpy as np
import pytest
from scipy.linalg import expm

import qspe
from qspe.backends.virtual.chip import Coupler
from qspe.backends.virtual.flux_pulse import KNOBS, pulsed
from qspe.config_file import read_config
from qspe.device.knobs import Knobs
from qspe.errors import QspeError, UsageError
from qspe.report.data import page_data
from qspe.report.source import FinishedRun
from qspe.steps import retuning
from qspe.steps.retuning import TrialBudget
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.upkeep import find_damage
from qspe_core import Angles
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair
from tests.labs import knobs as knob_lab
from tests.labs.knobs import KnobLab
from tests.stores import publish_angles

PAIR, CZ = "q0-q1", cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2)))
FLAGGED = {"status": "flagged", "reasons": ["It leaks."], "reason_codes": ["leakage"]}


@pytest.fixture
def lab(tmp_path):
    """One pair with one knob, published as it is."""
    lab = KnobLab(1, knobs=1)
    lab.values[PAIR]["shape"] = "cosine"
    truth = Angles(*map(lab.truth(PAIR).get, ANGLES))
    publish_angles(tmp_path, {PAIR: truth}, device="knobs", **FLAGGED)
    lab.old, lab.theta = deepcopy(lab.values), truth.theta
    lab.retune = lambda **given: qspe.retune(
        lab.config(shots_per_pair=400_000), sampler=lab, store=tmp_path, **given
    )
    return lab


def during_trials(lab, act):
    """`act` is called before each call of the device, once a knob has been turned."""
    run = lab.run_sweep

    def run_sweep(*arguments):
        if lab.values != lab.old:
            act()
        return run(*arguments)

    lab.run_sweep = run_sweep


def assert_as_before(lab, store):
    (row,), truth = qspe.load(store).rows("gates"), lab.truth(PAIR)
    assert (lab.values, row["theta"]) == (lab.old, lab.theta)
    assert abs(row["gamma"] - truth["gamma"]) < 4 * row["gamma_std"]
    assert not Store(store).journal.exists()
    assert not find_damage(Store(store))


@pytest.mark.slow
@pytest.mark.long
def test_a_dry_run_proposes_and_the_real_one_learns_from_it(lab, tmp_path, monkeypatch):
    pulse, knob = lab.pulses[PAIR], lab.knobs["flux"]
    before, dry = pulse.infidelity, lab.retune(dry_run=True)
    assert_as_before(lab, tmp_path)
    (proposal,) = dry.knobs.itertuples()
    assert (dry.published, proposal.outcome, proposal.new) == (False, "proposed", 0)
    assert abs(proposal.proposed - knob["step"] * pulse.best[0]) < 4 * proposal.proposed_std < 0.2
    assert abs(lab.sets[0][PAIR]["flux"]) <= knob["step"]

    monkeypatch.setattr(retuning, "Tuner", tuner := Mock(wraps=retuning.Tuner))
    result, (learned,) = lab.retune(), tuner.call_args.args[-1]
    assert len(learned) == len(files.read_table(dry.folder, "trials")) > 3
    (row,), (change,) = qspe.load(tmp_path).rows("gates"), result.knobs.itertuples()
    assert pulse.infidelity < min(2e-5, before / 10)
    assert (row["status"], row["run_id"]) == ("ok", result.run_id)
    assert (change.outcome, change.old, change.new) == ("kept", 0, lab.values[PAIR]["flux"])
    assert abs(row["gamma"] - lab.truth(PAIR)["gamma"]) < 4 * row["gamma_std"]
    assert max(result.shots, dry.shots) <= 400_000
    assert all(knob["min"] <= each[PAIR]["flux"] <= knob["max"] for each in lab.sets)
    assert all(each[PAIR]["shape"] == "cosine" for each in lab.sets)
    assert list(qspe.history(tmp_path).command) == ["sweep", "restore", "refresh", "retune"]
    (shown,) = page_data(FinishedRun.open(result.folder), [])["pairs"]
    assert shown["plots"][1]["layers"][1]["points"][-1][1] == pytest.approx(change.new)
    assert shown["remarks"][-1].startswith("Retune: kept (flux from 0 to ")
    assert lab.retune().run_id is None
    assert not find_damage(Store(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("noisier", [False, True])
def test_a_gain_that_a_fresh_measurement_does_not_show_is_undone(lab, tmp_path, noisier):
    budget = TrialBudget.of(read_config(lab.config(shots_per_pair=400_000), "always"))
    final = budget.final.protocol.gate_shots
    assert final not in (each.protocol.gate_shots for each in budget[:2])
    run = lab.run_sweep

    def run_sweep(program, params, repetitions):
        if len(params) == 4 and repetitions == int(0.025 * final / 4):  # Its readout circuits.
            if noisier:
                lab.pairs[*cirq.LineQubit.range(2)][0].depolarizing += 0.01
            else:
                lab.pulses[PAIR].best[:] = -lab.pulses[PAIR].steps
                lab.rebuild()
        return run(program, params, repetitions)

    lab.run_sweep = run_sweep
    result = lab.retune()
    (change,) = result.knobs.itertuples()
    assert (result.published, change.outcome) == (False, "restored")
    assert (change.error_after < change.error_before) == ("noise rose" in change.reason) == noisier
    assert_as_before(lab, tmp_path)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_the_old_values_come_back_and_nothing_is_compensated_meanwhile(lab, tmp_path, error):
    refusals = []

    def fail():
        with pytest.raises(UsageError, match="A retune is changing its pulse") as refusal:
            qspe.compensate(CZ, qspe.load(tmp_path))
        refusals.append(refusal)
        raise error("the AWG is gone")

    during_trials(lab, fail)
    if error is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            lab.retune()
        with pytest.raises(UsageError, match="expired"):  # The knob may have backlash.
            qspe.compensate(CZ, qspe.load(tmp_path))
    else:
        assert "the AWG is gone" in lab.retune().knobs.reason[0]
        assert qspe.compensate(CZ, qspe.load(tmp_path)) != CZ
    assert refusals
    assert_as_before(lab, tmp_path)


@pytest.mark.slow
def test_values_that_cannot_be_put_back_wait_for_the_next_command(lab, tmp_path, monkeypatch):
    works = knob_lab.set_pulses

    def once(pulses):
        if lab.sets:
            raise OSError("no AWG")
        works(pulses)

    with monkeypatch.context() as patch:
        patch.setattr(knob_lab, "set_pulses", once)
        with pytest.raises(QspeError, match="no AWG"), pytest.warns(match="could not be put back"):
            lab.retune()
    assert lab.values != lab.old
    publish_angles(tmp_path, {PAIR: Angles(0.1, 0, 0, 0, pi)}, device="knobs")
    with pytest.warns(match="have their old pulses again"):
        result = qspe.refresh({"device": {"name": "knobs"}}, sampler=lab, store=tmp_path)
    assert lab.values == lab.old
    assert (result.gates.theta[0], *result.gates.reason_codes[0]) == (
        lab.truth(PAIR)["theta"],
        "leakage",
    )


LAB = """
import json, os, pathlib, cirq
FILE = pathlib.Path("pulses.json")
def get(): return json.loads(FILE.read_text())
def put(pulses):
    FILE.write_text(json.dumps(get() | pulses))
    if pathlib.Path("mortal").exists(): os.kill(os.getpid(), 9)
"""


@pytest.mark.slow
def test_after_a_kill_the_next_command_puts_the_old_values_back(prefect_url, cli, tmp_path):
    old = {"q1-q0": {"flux": 0.25}, "resonators": [1, 2]}
    for name, text in {"pulses.json": json.dumps(old), "mortal": "", "knobs.py": LAB}.items():
        (tmp_path / name).write_text(text)
    device = '[device]\nname = "fridge"\nsampler = "tests.labs:Line"\npairs = ["q0-q1"]\n'
    (tmp_path / "plain.toml").write_text(device)
    (tmp_path / "lab.toml").write_text(
        f'{device}[retune]\nget = "knobs:get"\nset = "knobs:put"\n'
        "knobs.flux = { min = 0, max = 1, step = 0.1 }"
    )
    store = Store(tmp_path / "qspe-store")
    publish_angles(store.root, {PAIR: Angles(0.005, 0.08, 0, -0.05, pi + 0.06)}, **FLAGGED)
    given = {"PREFECT_API_URL": prefect_url, "PYTHONPATH": str(Path(__file__).parents[2])}
    assert cli("retune", "lab.toml", **given).returncode == -9
    assert json.loads((tmp_path / "pulses.json").read_text())["q1-q0"] == {"flux": 0.35}
    assert qspe.load(store.root).gates.z_a.isna().all()
    assert "A retune was cut short" in cli("status", "--check").stderr
    assert "no earlier values fit" in cli("rollback", store.ids(store.snapshots)[0]).stderr
    (tmp_path / "mortal").unlink()
    done = cli("refresh", "plain.toml", "--json", **given)
    assert json.loads(done.stdout)["gates"][0]["theta"] == 0.005
    assert json.loads((tmp_path / "pulses.json").read_text()) == old


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"flux": 1.5}, "retune.knobs.flux: q0-q1 has 1.5, which is not within -1 to 1"),
        ({"flux": float("nan")}, "no number for flux"),
        ({"Flux": 0}, "no number for flux"),
        (None, "no dict of knobs for q0-q1"),
    ],
)
def test_knobs_that_are_not_as_configured_are_refused_before_any_shot(lab, values, message):
    lab.values[PAIR] = values
    with pytest.raises(UsageError, match=message):
        lab.retune()
    assert not (lab.calls or lab.sets)


def test_a_value_that_is_rounded_out_of_range_is_moved_in():
    values = {PAIR: {"flux": 0.0}}
    driver = SimpleNamespace(
        check_writable=lambda: None,
        get=lambda: values,
        set=lambda new: values[PAIR].update(flux=0.09 * round(new[PAIR]["flux"] / 0.09)),
    )
    knobs = {"flux": {"min": -0.14, "max": 0.14, "step": 0.1}}
    config = read_config({"retune": {"get": "a:b", "set": "a:c", "knobs": knobs}})
    pair = Pair.parse(PAIR)
    assert Knobs(driver, config, [pair]).turn({pair: {"flux": 0.14}}) == {pair: {"flux": 0.09}}


@pytest.mark.parametrize("shots", [210_000, 2_000_000, 100_000_000])
@pytest.mark.parametrize("sections", [{}, {"timing": {}}, {"protocol": {"max_depth": "auto"}}])
def test_the_budget_holds(shots, sections):
    budget = TrialBudget.of(
        read_config(KnobLab(0).config(shots_per_pair=shots) | sections | {"device": {}})
    )
    first, trial, final = (
        sum(each.shots_per_pair for each in (own.protocol, own.leakage, own.timing) if each)
        for own in budget[:3]
    )
    assert 0.99 * shots < first + (budget.trials - 1) * trial + final <= shots
    assert budget.trials > 4


def test_the_virtual_pulse_is_that_of_two_transmons():
    coupling, off = 0.25 / 508**0.5, dict(zip(KNOBS, (0.7, -0.1, 0.3), strict=True))
    found = pulsed(Coupler(Angles()), off)
    lower = np.diag([1, 2**0.5], 1)
    a, b = np.kron(lower, np.eye(3)), np.kron(np.eye(3), lower)
    # Qubit a is an anharmonicity above b, less the detuning of |20⟩ from |11⟩. |02⟩ is left out.
    energies = np.kron([0, 0.2507, 2 * 0.2507 - 0.25], np.ones(3)) + np.kron(
        np.ones(3), [0, 0, 1e5]
    )
    hamiltonian = np.diag(energies) + (coupling - 1e-4) * (a.T @ b + b.T @ a)
    gate = expm(-2j * pi * hamiltonian * (1 / (8**0.5 * coupling) + 0.3))
    angles = Angles.of(gate[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])]).canonical(pi)
    assert (abs(found.angles.theta), found.angles.phi) == pytest.approx(angles[::4], abs=1e-5)
    assert found.leakage == pytest.approx(abs(gate[6, 4]) ** 2, rel=1e-3)
    perfect = pulsed(Coupler(Angles()), dict.fromkeys(KNOBS, 0))
    assert (*perfect.angles[::4], perfect.leakage) == pytest.approx((0, pi, 0), abs=1e-12)
