"""The commands on a virtual chip whose drives run on, and what the counts cannot show."""

import csv
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

import qspe
from benchmarks.transmons import Case
from qspe.backends.virtual.simulation import configured_chip
from qspe.cli.check import check_command
from qspe.cli.history import history_command
from qspe.cli.report import report_command
from qspe.config_file import parse_config
from qspe.errors import QspeError
from qspe.store.layout import Store
from qspe_core import Angles
from tests.labs.knobs import KnobLab
from tests.labs.measuring import foreign_rows
from tests.labs.pairs import realistic_pair

GRID = {"virtual": "grid"}
#: The line's own swaps are 0.0214 and 0.0120.
SWAPS = {"q0_0-q0_1": {"theta": 0.0456}, "q0_1-q0_2": {"theta": -0.012}}


@pytest.fixture(autouse=True)
def seeded_check(monkeypatch):
    monkeypatch.setattr("qspe.cli.check.secrets", SimpleNamespace(randbits=lambda bits: 0))


@pytest.mark.slow
def test_a_sweep_gives_the_right_theta_and_marks_a_limit(sweep, tmp_path, tmp_path_factory, capsys):
    simulation = {"grid": [1, 3], "new_phase": "shot", "angle_errors": SWAPS}
    large, none = sweep(device=GRID, simulation=simulation, protocol={"max_depth": 10}).rows(
        "gates"
    )
    chip = configured_chip(parse_config({"device": GRID, "simulation": simulation}, "test"), 1)
    assert large["theta"] == pytest.approx(
        next(iter(chip.couplers.values())).angles.theta, abs=7e-4
    )
    assert (large["reason_codes"], large["theta_is_limit"]) == (["theta_error"], False)
    assert large["survival"] < 0.1
    assert (none["status"], none["theta_is_limit"], none["survival"]) == ("ok", True, None)
    limit = none["theta"] + 3 * none["theta_std"]
    history_command(tmp_path, none["pair"], False)
    assert f"< {limit:.2g}" in capsys.readouterr().out
    report_command(tmp_path, None, out := tmp_path_factory.mktemp("report") / "report.html")
    page = out.read_text("utf-8")
    shown = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["pairs"]
    assert [pair.get("theta_under") for pair in shown] == [None, pytest.approx(limit)]
    plot = shown[0]["evidence"]["populations"]
    for name in ("points", "fitted"):
        assert np.max(plot[name], axis=0)[1] == pytest.approx(np.sin(0.67) ** 2, abs=0.07)
    refitted = qspe.refit(store=tmp_path).rows("gates")
    assert [row["theta"] for row in refitted] == pytest.approx([large["theta"], none["theta"]])


@pytest.mark.slow
@pytest.mark.parametrize("when", ["never", "shot", "circuit", "call"])
def test_a_check_says_which_kind_of_stack_it_is(when, tmp_path, capsys):
    simulation = {"grid": [1, 3], "new_phase": when, "angle_errors": SWAPS}
    device = GRID | {"physical_z": False}
    check_command({"device": device, "simulation": simulation}, ["q0_0-q0_1"], Store(tmp_path))
    said = capsys.readouterr().out
    assert f"the drives' phase {'repeats' if when == 'never' else 'does not repeat'}." in said
    assert "frames =" not in said


def test_a_check_fails_a_promise_that_the_phase_breaks(tmp_path):
    simulation = {"grid": [1, 3], "new_phase": "shot", "angle_errors": SWAPS}
    device = GRID | {"physical_z": False, "frames": "shared"}
    with pytest.raises(QspeError, match="does not repeat"):
        check_command({"device": device, "simulation": simulation}, ["q0_0-q0_1"], Store(tmp_path))


@pytest.mark.parametrize("frames", ["unknown", "shared"])
def test_an_import_of_the_papers_circuits_leaves_out_what_they_cannot_show(frames, tmp_path):
    random, gate = np.random.default_rng(0), Angles(0.03, 0.2, -1.0, 0.1, np.pi)
    gates = {"q0-q1": gate, "q2-q3": gate._replace(theta=0.0)}
    with (tmp_path / "counts.csv").open("w") as file:
        csv.writer(file).writerow(["pair", "depth", "omega", "prep", "n00", "n01", "n10", "n11"])
        for name, own in gates.items():
            rows = foreign_rows(realistic_pair(random, own), random)
            csv.writer(file).writerows([name, *row] for row in rows)
    config = {"device": {"imported": True, "frames": frames, "physical_z": True}}
    result = qspe.import_counts(tmp_path / "counts.csv", config, store=tmp_path / "store")
    peak, none = result.rows("gates")
    assert peak["theta"] == pytest.approx(0.03, abs=4 * peak["theta_std"])
    if frames == "shared":
        assert (peak["zeta"], peak["chi"]) == pytest.approx((0.2, -1.0), abs=0.1)
        assert none["theta_is_limit"]
    else:
        assert [peak[name] for name in ("zeta", "chi", "zeta_std", "chi_std")] == [None] * 4
        assert [none[name] for name in ("theta", "theta_std", "theta_is_limit")] == [None] * 3


def test_a_coupling_is_published_only_where_it_is_determined(sweep, tmp_path):
    truths = {
        "q0_0-q0_2": (120e3, 7.1e6),
        "q1_0-q1_2": (120e3, 7.1e6),
        "q2_0-q2_2": (2.4e6, 0),  # It swaps there and back, and ends at θ = 0.126.
        "q3_0-q3_2": (5.1e6, 0),  # And that twice.
    }
    idle = {pair: {"coupling_hz": g, "detuning_hz": delta} for pair, (g, delta) in truths.items()}
    known = {pair: delta for pair, (_, delta) in [*truths.items()][1:]}
    with pytest.warns(UserWarning, match="a swap angle, and no coupling"):
        result = sweep(
            device=GRID,
            pairs=list(truths),
            crosstalk={"pairs": list(truths), "detuning_hz": known},
            simulation={"idle_couplings": idle},
            limits={"max_coupling_hz": 500e3},
        )
    unknown, given, *folded = result.rows("crosstalk")
    assert (unknown["status"], unknown["coupling_hz"], unknown["detuning_hz"]) == ("ok", None, None)
    assert [row["theta"] for row in (unknown, given)] == pytest.approx([0.0327] * 2, abs=1e-3)
    assert given["coupling_hz"] == pytest.approx(120e3, abs=4 * given["coupling_hz_std"])
    assert given["coupling_hz_std"] < 4e3
    for row in folded:
        assert (row["coupling_hz"], row["reason_codes"]) == (None, ["coupling"])
        assert row["theta"] == pytest.approx(0.1257, abs=2e-3)


@pytest.mark.slow
def test_a_coupling_that_shifts_its_qubits_is_solved_with_the_configured_detuning(sweep):
    truths = {"q0_0-q0_2": (0.9e6, 2.5e6), "q1_0-q1_2": (0.7e6, 1.5e6), "q2_0-q2_2": (1.5e6, 7.5e6)}
    truths["q3_0-q3_2"] = 50e3, 5e6  # Its swap cancels in 200 ns.
    idle = {pair: {"coupling_hz": g, "detuning_hz": delta} for pair, (g, delta) in truths.items()}
    crosstalk = {"pairs": list(truths), "detuning_hz": {k: x[1] for k, x in truths.items()}}
    result = sweep(
        device=GRID, pairs=list(truths), crosstalk=crosstalk, simulation={"idle_couplings": idle}
    )
    *strong, cancelled = result.rows("crosstalk")
    for row, (coupling, detuning) in zip(strong, truths.values(), strict=False):
        assert row["coupling_hz"] == pytest.approx(coupling, rel=0.01)
        assert row["detuning_hz"] == pytest.approx(detuning, rel=0.01)
    assert (cancelled["status"], cancelled["coupling_hz"]) == ("ok", None)
    assert cancelled["theta_is_limit"]


def test_a_check_gives_no_all_clear_to_a_swapping_gate_whose_phase_runs_on(tmp_path, capsys):
    device = GRID | {"physical_z": False, "gate": "sqrt_iswap"}
    simulation = {"grid": [1, 2], "new_phase": "shot"}
    check_command({"device": device, "simulation": simulation}, None, Store(tmp_path))
    said = capsys.readouterr().out
    assert "fit no such gate" in said
    assert "On this stack" not in said


@pytest.mark.slow
@pytest.mark.long
def test_a_retune_mends_a_pulse_whose_phase_is_new_in_each_shot(tmp_path):
    lab = KnobLab(1, seed=1, knobs=2, case=Case(leaks=True, new_phase="shot"))
    (pulse,) = lab.pulses.values()
    before, swap = pulse.infidelity, abs(pulse.amplitudes()[0])
    qspe.retune(lab.config(shots_per_pair=1_000_000), sampler=lab, store=tmp_path, pairs=lab.names)
    assert pulse.infidelity < before / 30
    assert abs(pulse.amplitudes()[0]) < swap / 3
