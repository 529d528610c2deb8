"""Trusted rows whose counts leave some angles null, as those of phase estimation do θ and χ."""

import csv
import io
import json
import re
from math import nan, pi, sqrt

import cirq
import cirq_google
import pytest

import qspe
from qspe.cli.export import export_command
from qspe.cli.history import history_command
from qspe.cli.queries import diff_command
from qspe.cli.status import status_command
from qspe.experiments.base import Evidence
from qspe.experiments.gates.experiment import GateResult, with_jump
from qspe.experiments.trains import plots as evidence
from qspe.report.page import render
from qspe.report.source import FinishedRun
from qspe.schemas.config import Config
from qspe.store.history import recent_rows
from qspe.store.layout import Store
from qspe.store.publication import current_rows
from qspe_core import Angles, Estimate
from qspe_core.pairs import Pair
from tests.stores import publish_angles

A, B = cirq.LineQubit.range(2)
WHOLE = Angles(0.01, 0.3, 1.0, 0.1, pi + 0.02)
PHASES = WHOLE._replace(theta=None, chi=None)
UNKNOWN = pi / sqrt(3)


def publish(path, angles, hours_ago=0, gate="cz", **columns):
    return publish_angles(path, {"q0-q1": angles}, gate, hours_ago, **columns)[0]


def current(path):
    return current_rows(Store(path))["gates"][0]


@pytest.mark.parametrize("fails_between", [False, True])
def test_only_counts_that_see_theta_clear_its_flag(tmp_path, fails_between):
    publish(tmp_path, WHOLE, 5, codes=["theta_error", "phi_error"])
    for hours_ago in (4, 2):
        if fails_between:
            publish(tmp_path, None, hours_ago)
            assert current(tmp_path)["status"] == "stale"
        publish(tmp_path, PHASES, hours_ago - 1)
        row = current(tmp_path)
        assert (row["status"], row["reason_codes"]) == ("flagged", ["theta_error"])
    publish(tmp_path, WHOLE)
    assert current(tmp_path)["status"] == "ok"


@pytest.mark.parametrize(
    ("new", "jumped"),
    [
        (WHOLE, None),
        (PHASES, None),
        (WHOLE._replace(theta=0.02), "θ by +0.0100 rad"),
        (PHASES._replace(zeta=0.8), "ζ by +0.5000 rad"),
    ],
)
def test_each_angle_is_compared_with_its_last_known_value(tmp_path, new, jumped):
    publish(tmp_path / "old", WHOLE, 3)
    publish(tmp_path / "old", PHASES, 2)
    angles = Angles(*(nan if angle is None else angle for angle in new))
    result = GateResult.of(Estimate(angles, Angles(*[1e-4] * 5), 1.0, 100, 0.0, 0.0), "cz")
    past = recent_rows(Store(tmp_path / "old"), "gates")["q0-q1"]
    result = with_jump(result, Evidence(Pair("q0", "q1"), Config(), {"gates": []}, past))
    assert (result.jumped if result.jump > 1 else None) == jumped


def test_the_commands_that_read_say_what_is_missing(tmp_path, capsys):
    first, second = publish(tmp_path, WHOLE, 1, chi_std=UNKNOWN), publish(tmp_path, PHASES)
    status_command(tmp_path, False, check=True)
    history_command(tmp_path, "q0-q1", False)
    diff_command(tmp_path, first.name, second.name, False)
    shown = capsys.readouterr().out
    assert "do not determine θ or χ: 1. They can still be compensated. No limit on θ" in shown
    assert re.search(r"ok +0\.01000\(10\) +0\.3000\(1\)", shown)
    assert re.search(r"ok +not determined +0\.3000\(1\)", shown)
    assert re.search(r"ok → ok +lost +lost\n", shown)

    export_command(tmp_path, "json", None, False, "radians", False)
    record = json.loads(capsys.readouterr().out)
    assert (record["format_version"], record["gates"][0]["theta"]) == (1, None)
    export_command(tmp_path, "csv", None, False, "radians", False)
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (row["theta"], row["zeta"]) == ("", "0.3")
    with pytest.raises(qspe.QspeError, match="no pair has usable values"):
        export_command(tmp_path, "cirq", None, False, "radians", False)
    assert "left out: q0-q1 is ok and has no theta." in capsys.readouterr().err


def test_the_report_keeps_the_history_of_the_angles_that_are_there(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])
    publish(tmp_path, WHOLE, 1)
    page = render(FinishedRun.open(publish(tmp_path, PHASES)))
    (pair,) = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["pairs"]
    assert (len(pair["history"]["theta"]), len(pair["history"]["phi"])) == (1, 2)
    assert (pair["undetermined"], pair["largest_change"]) == (["chi", "theta"], 0)
    assert not {"theta_offset", "theta_change"} & pair.keys()
    assert "do not determine θ" in page


def test_a_cz_is_compensated_without_theta_and_chi_but_has_no_unitary(tmp_path):
    publish(tmp_path / "whole", WHOLE)
    publish(tmp_path / "phases", PHASES)
    whole, phases = qspe.load(tmp_path / "whole"), qspe.load(tmp_path / "phases")
    circuit = cirq.Circuit(cirq.CZ(A, B), cirq.CZ(B, A))
    assert qspe.compensate(circuit, phases) == qspe.compensate(circuit, whole) != circuit
    for unitary in (lambda: phases.fsim(A, B), lambda: qspe.noise_properties(phases)):
        with pytest.raises(qspe.QspeError, match="q0-q1 is ok and has no theta"):
            unitary()


@pytest.mark.parametrize(
    ("gate", "angles", "columns", "lack"),
    [
        ("cz", PHASES._replace(gamma=None), {}, "gamma"),
        ("cz", WHOLE, {"zeta_std": UNKNOWN}, "zeta"),
        ("sqrt_iswap", PHASES, {}, "chi"),
    ],
)
def test_compensation_says_what_it_lacks(tmp_path, gate, angles, columns, lack):
    publish(tmp_path, angles, gate=gate, **columns)
    circuit = cirq.Circuit(cirq.CZ(A, B), cirq.SQRT_ISWAP_INV(A, B))
    with pytest.raises(qspe.QspeError, match=f"has no {lack}\\."):
        qspe.compensate(circuit, qspe.load(tmp_path))
    with pytest.warns(UserWarning, match=f"has no {lack}. Its gates are left as they are"):
        assert qspe.compensate(circuit, qspe.load(tmp_path), skip_uncalibrated=True) == circuit


def test_noise_that_was_not_measured_is_left_out_with_a_warning(tmp_path):
    publish_angles(tmp_path, {"q0-q1": WHOLE._replace(chi=None), "q2-q3": PHASES})
    with pytest.warns(UserWarning) as said:
        noise = qspe.noise_properties(qspe.load(tmp_path))
    told = " ".join(str(warning.message) for warning in said)
    assert re.search("q2-q3 is ok and has no theta.*readout was not.*depolarizing was not", told)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(noise)
    circuit = cirq.Circuit(cirq.X(A), cirq.CZ(A, B))
    state = cirq.DensityMatrixSimulator(noise=model).simulate(circuit).final_density_matrix
    assert state[1, 1].real == pytest.approx(WHOLE.theta**2, rel=0.02)
