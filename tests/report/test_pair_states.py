"""The pages of pairs that are stale, expired, acknowledged, refreshed, leaking or retuned."""

import re
import tomllib
from datetime import UTC, datetime, timedelta
from math import pi
from pathlib import Path

import pytest

import qspe
from qspe.experiments.trains import plots as evidence
from qspe.report.retune import retune_remarks, retune_table
from qspe.store.edits import acknowledge
from qspe.store.layout import Store
from qspe.store.publication import current_state, with_measurements, write_snapshot
from qspe_core import Angles
from qspe_core.pairs import Pair
from tests.stores import STDS, measurement, publish_angles

GATE = Angles(0.01, 0.1, 0.2, 0.1, pi)


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])


def found_by(page, word):
    page.keyboard.press("Escape")
    page.fill("#search", word)
    return page.locator("#tables .pair").all_inner_texts()


def dialog(page, pair):
    found_by(page, pair)
    page.locator("#tables .pair").click()
    return " ".join(page.inner_text("#detail").split())


def test_stale_expired_and_acknowledged_pairs_say_so(report, tmp_path, no_fits):
    flagged = {"status": "flagged", "reasons": ["It is off."], "reason_codes": ["theta_error"]}
    publish_angles(tmp_path, {"q0-q1": GATE}, hours_ago=48)
    first, _ = publish_angles(tmp_path, {"q2-q3": GATE}, hours_ago=1)
    publish_angles(tmp_path, {"q2-q3": None, "q4-q5": GATE}, **flagged)
    acknowledge(Store(tmp_path), [Pair("q4", "q5")])
    with report(tmp_path) as page:
        for word, pair in {"expired": "q0-q1", "stale": "q2-q3", "acknowledged": "q4-q5"}.items():
            assert found_by(page, word) == [pair]
            text = dialog(page, pair).lower()
            assert word in text and ("valid until" in text) == (word != "expired")
        text = dialog(page, "q2-q3")
        assert "Dead." in text and first.name in text and "θ 10.00 ± 0.10 mrad" in text


def test_refreshed_phases_have_their_own_time_and_expiry(report, tmp_path, no_fits):
    publish_angles(tmp_path, {"q0-q1": GATE}, hours_ago=9)
    store, swept = Store(tmp_path), qspe.load(tmp_path).rows("gates")[0]["measured_at"]
    start, end = (datetime.now(UTC) - timedelta(hours=hours) for hours in (5, 2))
    values = GATE._asdict() | STDS | {"phases_valid_until": end}
    state = with_measurements(
        current_state(store), [measurement(time=start, experiment="phases", **values)]
    )
    write_snapshot(store, store.new_id(), state, "refresh")
    with report(tmp_path) as page:
        for angle, time in {"ζ": start, "θ": swept}.items():
            page.select_option("#quantity", label=f"{angle} − nominal")
            assert f"Measured {time:%F %R}" in page.locator(".coupler title").text_content()
        assert f"Phases expired {end:%F %R}" in page.inner_text("#tables")
        text = dialog(page, "q0-q1")
        assert f"Phases: measured {start:%F %R} UTC, expired {end:%F %R}" in text
        assert f"Values: measured {swept:%F %R} UTC, valid until" in text


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_only_a_gate_that_swaps_shows_chi(gate, report, tmp_path, no_fits):
    for hours, chi in ((2, 0.2), (1, 0.5)):
        publish_angles(tmp_path, {"q0-q1": GATE._replace(chi=chi)}, gate, hours)
    with report(tmp_path) as page:
        texts = page.inner_text("#changes"), page.inner_text("#tables"), dialog(page, "q0-q1")
        assert {"χ" in text for text in texts} == {gate != "cz"}


def test_a_vague_point_does_not_flatten_a_plot(report, tmp_path, no_fits):
    publish_angles(tmp_path, {"q0-q1": GATE})
    with report(tmp_path) as page:
        labels = page.evaluate(
            """[...plot([{ points: [[0, 0, 0.01], [1, 1, 0.01], [2, 0, 20]] }], {})
                .querySelectorAll("text.end")].map(each => each.textContent)"""
        )
        assert (labels[0], labels[-1]) == ("0", "1")


@pytest.mark.slow
def test_a_retuned_pair_shows_its_gain_in_one_unit_and_names_its_qubits(report, tmp_path):
    config = tomllib.loads((Path(__file__).parents[2] / "deployments/retune.toml").read_text())
    config["simulation"]["grid"] = [1, 2]
    config["limits"]["max_leakage"] = 1e-6
    config["timing"] = {}
    (before,) = qspe.sweep(config, store=tmp_path, seed=1).rows("gates")
    with report(tmp_path) as page:
        text = dialog(page, before["pair"])
        assert f"leaks {float(format(100 * before['leakage'], '.2g')):g}% of |11⟩" in text
        assert "a quarter of its size" in text and "Detuning of q0_1" in text
        assert "π pulses on q0_0" in text and "● q0_1" in text
        assert not re.search(r"\b(qubit|of|on) [ab]\b(?! [a-z]{3})", text)
        assert "removable by Z" in page.text_content("#budget-key")
    result = qspe.retune(config, store=tmp_path, seed=1)
    change, (after,) = next(result.knobs.itertuples()), qspe.load(tmp_path).rows("gates")
    assert change.outcome == "kept"
    with report(tmp_path) as page:
        text = dialog(page, before["pair"])
        assert f"{change.knob} 0 {change.new:.6g}" in text
        assert f"error {100 * change.error_before:.3g}% {100 * change.error_after:.3g}%" in text
        assert "this can rise at a retune" in text and "History: After Z" in text
        history = page.evaluate("data.pairs[0].history.left_error")
        left = [row["gate_error"] - row["compensable_error"] for row in (before, after)]
        assert [value for _, value, _ in history] == pytest.approx(left)


def test_a_gain_that_was_not_kept_is_not_claimed():
    change = {"knob": "flux", "old": 1, "new": 1, "proposed": 2, "proposed_std": 0.1}
    change |= {"outcome": "restored", "reason": "", "error_before": 0.01, "error_after": 0.009}
    assert retune_table([change])["rows"] == [
        ["flux", "1", "1", "2"],
        ["The pulse's error", "1%", "1%", "0.9%"],
    ]
    assert retune_remarks([change])[0].endswith("0.9% at the proposed values.")
