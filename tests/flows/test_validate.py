from dataclasses import replace
from math import inf, nan, pi

import pytest

from benchmarks.trust import rows_of
from qspe.experiments.gates.experiment import GateResult, Gates
from qspe.schemas.config import Config
from qspe.schemas.results import Attempt, Problem, Readout
from qspe.steps import validation
from qspe.store import files
from qspe_core import Angles, Count, Estimate, UniformDesign
from qspe_core.pairs import Pair

FOUND = Estimate(Angles(0.01, 0.0, 1.0, 0.0, pi), Angles(*[1e-3] * 5), 1.1, 300, 0.005, 0.0)
ATTEMPT = Attempt(
    pair=Pair("x", "y"),
    number=0,
    counts=[Count(setting, (shots, 0, 0, 0)) for setting, shots in UniformDesign()([])],
    problem=Problem(),
    readout=Readout(readout_error_a=0.02, readout_error_b=0.03),
    result=GateResult.of(FOUND, "cz"),
)
GOOD = rows_of([ATTEMPT])[0] | {"qubit_b": "{y}"}
CASES = [
    ({}, "ok", []),
    ({"theta": 0.06}, "flagged", ["theta_error"]),
    (
        {"phi": pi - 0.2, "depolarizing_rate": 0.03, "depolarizing_rate_std": 0.002},
        "flagged",
        ["phi_error", "depolarizing_rate"],
    ),
    ({"depolarizing_rate": 0.03, "depolarizing_rate_std": 0.01}, "ok", []),
    ({"readout_error_b": 0.4, "theta": 0.06}, "failed", ["readout"]),
    ({"reduced_chi2": 9.0}, "failed", ["fit"]),
    ({"reduced_chi2": 1.6}, "failed", ["fit"]),
    ({"reduced_chi2": 1.6, "degrees_of_freedom": 30}, "ok", []),
    ({"fitted_theta": 0.06}, "flagged", ["theta_error"]),
    ({"incoherent_error": 0.2, "depolarizing_rate": nan}, "flagged", ["incoherent_error"]),
    ({"theta_std": 0.02}, "failed", ["precision"]),
    ({"gamma": 2.0}, "failed", ["range"]),
    ({"zeta": inf}, "failed", ["range"]),
    ({"zeta_std": 0.0}, "failed", ["range"]),
    ({"chi": nan, "phi": nan}, "failed", ["no_estimate"]),
    ({"no_estimate": "No estimate: {odd}."}, "failed", ["no_estimate"]),
    ({"gate_error": -7.0}, "failed", ["range"]),
    ({"reduced_chi2": -7.0}, "failed", ["range"]),
    ({"gate_error": nan}, "failed", ["no_estimate"]),
    ({"readout_error_a": nan}, "failed", ["no_estimate"]),
    ({"contrast": nan}, "failed", ["no_estimate"]),
]


@pytest.fixture
def remembered_configurations():
    """Here the library runs as it is."""


def judge_rows(rows, pairs=None):
    rows = [row | {"pair": f"p{index}"} for index, row in enumerate(rows)]
    return validation.judge(Gates(), rows, pairs or [row["pair"] for row in rows], Config(), 0)


def judge(changes, pairs=None):
    return judge_rows([GOOD | change for change in changes], pairs)


def without(*names):
    return {name: value for name, value in GOOD.items() if name not in names}


def test_each_fault_gets_its_status_and_code():
    verdicts = judge([change for change, *_ in CASES]).verdicts
    assert [(v.status, v.reason_codes) for v in verdicts] == [case[1:] for case in CASES]
    assert verdicts[4].reasons == ["Qubit {y} is misread in 40.0% of shots; the limit is 25%."]


def test_a_leak_that_hides_phi_is_named():
    leaks = [{"phi_std": 0.27, "blurring_leakage": size} for size in (0.03, 1e-3)]
    vague = "φ is known only to ±0.27 rad; the limit is 0.1 rad."
    assert [verdict.reasons for verdict in judge(leaks).verdicts] == [
        [f"{vague} The gate leaks 0.03 of |11⟩, which blurs φ."],
        [vague],
    ]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([GOOD, without("gate_error") | {"gate_eror": 0.01}], "an unknown column gate_eror"),
        ([without("readout_error_a", "readout_error_b")], "no column readout_error_a"),
    ],
)
def test_a_misspelt_or_missing_column_rejects_the_run(rows, reason):
    judgement = judge_rows(rows)
    assert reason in judgement.rejections[0]
    assert {verdict.status for verdict in judgement.verdicts} == {"failed"}


def test_readout_errors_may_be_absent_only_without_readout_circuits():
    lost = replace(ATTEMPT, readout=None)
    never = replace(lost, counts=[c for c in ATTEMPT.counts if c.setting.kind != "readout"])
    rows = [*rows_of([lost, never]), without("readout_error_b"), GOOD, GOOD]
    assert [verdict.reasons for verdict in judge_rows(rows).verdicts[:3]] == [
        ["The counts give no readout_error_a."],
        [],
        ["The counts give no readout_error_b."],
    ]


def test_a_misspelt_key_makes_neither_a_record_nor_a_table():
    with pytest.raises(TypeError, match="gate_eror"):
        replace(ATTEMPT.result, gate_eror=0.01)
    with pytest.raises(TypeError, match="gates has no column gate_eror"):
        files.encode_rows("gates", [{"gate_eror": 0.01}])


def test_every_failing_row_is_found_and_half_may_fail():
    verdict = judge([{"reduced_chi2": 9.0}, {}] * 30)
    assert [each.status for each in verdict.verdicts] == ["failed", "ok"] * 30
    assert not verdict.rejections


@pytest.mark.parametrize(
    ("changes", "pairs", "reason"),
    [
        ([{}], ["p0", "p1"], "a row a pair"),
        ([{"zeta": "0.1"}], None, "a real zeta"),
        ([{"reduced_chi2": 9.0}] * 2 + [{}], None, "67% of the pairs"),
    ],
)
def test_a_bad_run_is_rejected(changes, pairs, reason):
    assert reason in " ".join(judge(changes, pairs).rejections)
