from math import inf, nan, pi

import pytest

from qspe.schemas.config import Config
from qspe.schemas.tables import ANGLES
from qspe.tasks.validate import validate

GOOD = {
    **dict(zip(ANGLES, (0.01, 0.0, 1.0, 0.0, pi), strict=True)),
    **{f"{angle}_std": 1e-3 for angle in ANGLES},
    **{"depolarizing_rate": 0.004, "depolarizing_rate_std": 3e-4, "reduced_chi2": 1.1},
    **{"degrees_of_freedom": 300, "incoherent_error": 0.005},
    **{"readout_error_a": 0.02, "readout_error_b": 0.03, "qubit_a": "x", "qubit_b": "{y}"},
}
CASES = [
    ({}, "ok", []),
    ({"theta": 0.06}, "flagged", ["theta_error"]),
    ({"phi": pi - 0.2, "depolarizing_rate": 0.03}, "flagged", ["phi_error", "depolarizing_rate"]),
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
    ({"error": "No estimate: {odd}."}, "failed", ["no_estimate"]),
]


def judge(changes, pairs=None):
    rows = [GOOD | change | {"pair": f"p{index}"} for index, change in enumerate(changes)]
    return validate.fn("gates", rows, pairs or [row["pair"] for row in rows], Config(), 0)


def test_each_fault_gets_its_status_and_code():
    verdict = judge([change for change, *_ in CASES])
    assert [(row["status"], row["reason_codes"]) for row in verdict.rows] == [
        (status, codes) for _, status, codes in CASES
    ]
    assert verdict.rows[3]["reasons"] == [
        "Qubit {y} is misread in 40.0% of shots; the limit is 25%."
    ]


def test_every_failing_row_is_found_and_half_may_fail():
    verdict = judge([{"reduced_chi2": 9.0}, {}] * 30)
    assert [row["status"] for row in verdict.rows] == ["failed", "ok"] * 30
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
