"""The page in Chromium. Each visit also asserts that the console stayed clean."""

import re
import shlex
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

import qspe
from qspe.errors import RejectedRun
from qspe.experiments import TABLES
from qspe.experiments.trains import plots as evidence
from qspe.store.layout import Store
from qspe.store.upkeep import prune
from qspe_core import Angles
from tests.stores import publish_angles

CHIP = {
    "device": {"virtual": "grid"},
    "protocol": {"shots_per_pair": 100_000},
    "crosstalk": {
        "pairs": ["q0_0-q1_1"],
        "shots_per_pair": 50_000,
        "detuning_hz": {"q0_0-q1_1": 0},
    },
    "simulation": {
        "grid": [2, 3],
        "dead_qubits": ["q1_2"],
        "angle_errors": {"q0_0-q0_1": {"theta": 0.1}},
        "idle_couplings": {"q0_0-q1_1": {"coupling_hz": 30e3, "detuning_hz": 80e3}},
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A store after a sweep, a uniform run of one pair, its refit, and a rejected run."""
    store = Store(tmp_path_factory.mktemp("store"))

    def sweep(pair=None, **sections):
        return qspe.sweep(CHIP | sections, store=store.root, pairs=pair, seed=1)

    first = sweep()
    partial = sweep("q0_0-q0_1", protocol={"design": "uniform"})
    refit = qspe.refit(partial.folder, store=store.root, publish=False)
    with pytest.warns(RejectedRun):
        rejected = sweep("q0_0-q1_0", limits={"max_theta_std": 1e-9, "max_failed_fraction": 0})
    return SimpleNamespace(
        store=store.root, first=first, partial=partial, refit=refit, rejected=rejected
    )


def listed(page):
    return page.locator("#tables .pair").all_inner_texts()


def click_pair(page, name):
    """Click the pair on the map, and return the text of its dialog."""
    page.keyboard.press("Escape")
    page.locator(".coupler", has_text=f"{name}:").locator("circle").click(force=True)
    return page.inner_text("#detail")


@pytest.mark.slow
def test_a_sweep_can_be_explored(runs, report, monkeypatch):
    monkeypatch.setattr(evidence, "final_fit", None)  # The run's fits are stored.
    with report(runs.store, runs.first.folder.name) as page:
        assert "Published CZ on grid SIMULATED" in " ".join(page.inner_text("h1").split())
        attention = page.inner_text("#attention")
        assert "Qubit q1_2 2 of its 2 pairs" in attention
        assert "qspe rerun --pairs q0_2-q1_2,q1_1-q1_2" in attention
        assert "mrad from nominal; the limit is 50 mrad" in attention
        assert page.locator(".coupler .mark").count() >= 3
        assert "with leakage where that is measured" in page.inner_text("#legend")

        text = click_pair(page, "q0_0-q0_1")
        for title in ("against ω", "against fitted", "Residuals", "decay", "search for the peak"):
            assert title in text
        assert "What the swap adds" in text
        assert not re.search("Fourier|Signal against|History|χ\n", text)
        row = runs.first.rows("gates")[0]
        assert f"Reduced χ² is {float(format(row['reduced_chi2'], '.3g')):g}." in text
        assert f"{1e3 * row['theta']:.2f} ± {1e3 * row['theta_std']:.2f} mrad\n" in text
        text = click_pair(page, "q1_1-q1_2")
        assert "not trusted" in text and "Residuals" in text and " mrad\n" not in text
        for _ in range(8):
            page.get_by_label("Next pair").click()
        assert "q1_1-q1_2" in page.inner_text("#detail h2")
        page.get_by_label("Close").click()

        for name in page.locator("#quantity option").all_inner_texts():
            page.select_option("#quantity", label=name)
            assert name in page.inner_text("#legend")
        assert "Coupling g/2π" in click_pair(page, "q0_0-q1_1")
        page.keyboard.press("Escape")

        page.get_by_role("button", name="θ − nominal").click()
        assert listed(page)[0] == "q0_0-q0_1"
        page.fill("#search", "misread")
        assert listed(page) == ["q0_2-q1_2", "q1_1-q1_2"]
        page.locator(".qubit", has_text="q1_0").click()
        assert set(listed(page)) == {"q0_0-q1_0", "q1_0-q1_1"}


def test_a_pair_has_an_address_and_the_keyboard_reaches_everything(runs, report):
    def focused():
        return page.evaluate("document.activeElement.id || document.activeElement.textContent")

    with report(runs.store) as page:
        for key in ("Tab", "Enter"):
            page.keyboard.press(key)
        assert focused() == "search"
        page.keyboard.type("q0_0")
        page.keyboard.press("ArrowDown")
        assert focused() == listed(page)[0]
        page.select_option("#quantity", label="θ − nominal")
        page.get_by_role("button", name="θ − nominal mrad").press("Enter")
        assert focused().startswith("θ − nominal")
        page.locator("#tables .pair").first.press("ArrowDown")
        assert focused() == listed(page)[1] == "q0_0-q1_0"
        page.keyboard.press("Enter")
        assert "Residuals" in page.inner_text("#detail")  # From the run that gave its values.
        page.get_by_label("Previous pair").press("Enter")
        assert focused() == "←"
        page.locator("#detail .command").press("Enter")
        assert page.evaluate("String(getSelection())").startswith("qspe rerun --pairs q0_0-q0_1")

        page.reload()
        assert "q0_0-q0_1" in page.inner_text("#detail h2")
        page.go_back()
        expect(page.locator("#detail h2")).to_contain_text("q0_0-q1_0")
        page.go_back()
        expect(page.locator("#detail")).to_be_hidden()
        assert (page.input_value("#search"), page.input_value("#quantity")) == (
            "q0_0",
            "theta_offset",
        )
        page.go_back()  # The order, and then the colouring.
        page.go_back()
        expect(page.locator("#legend")).to_contain_text("Gate error")
        assert page.input_value("#quantity") == "gate_error"

        page.set_viewport_size({"width": 380, "height": 700})
        page.locator("#tables .scroll").first.evaluate("each => each.scrollTo(500, 0)")
        assert page.locator("#tables .pair").first.bounding_box()["x"] > 0
        assert page.locator(".qubit text").first.bounding_box()["height"] > 10
        page.set_viewport_size({"width": 1000, "height": 700})
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 1000
        page.goto(page.url.partition("#")[0])
        page.locator("#tables .pair").first.press("Enter")  # It failed in an earlier run.
        assert page.locator("#detail .confusion").count()
        assert page.evaluate("(d => d.scrollHeight <= d.clientHeight)(byId('detail'))")
        expect(page.locator("main")).to_be_hidden()


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_worst_coupler_stands_out_most(runs, report, theme):
    with report(runs.store, runs.first.run_id) as page:
        page.emulate_media(color_scheme=theme)
        strokes = page.locator(".coupler:not(.blank)").evaluate_all(
            """couplers => couplers.map(each => [
                data.pairs[each.dataset.pair].gate_error,
                getComputedStyle(each.querySelector(".value")).stroke])"""
        )
    best, worst = (sum(map(float, re.findall(r"[\d.]+", end(strokes)[1]))) for end in (min, max))
    assert (worst - best) * (1 if theme == "dark" else -1) > 0.3


def test_the_plots_hold_the_stores_numbers(runs, report):
    rows = {table: qspe.load(runs.store).rows(table)[0] for table in TABLES}
    rows["gates"]["left_error"] = rows["gates"]["gate_error"] - rows["gates"]["compensable_error"]
    with report(runs.store) as page:
        for table, row in rows.items():
            page.select_option("#quantity", label=TABLES[table].display.mapped[0].name)
            click_pair(page, row["pair"])
            for key, name, _, scale, *_ in TABLES[table].display.tiles:
                figure = page.locator(
                    "figure", has=page.get_by_text(f"History: {name}", exact=True)
                )
                if figure.count():
                    tip = figure.locator("circle title").last.text_content().replace("−", "-")
                    value, _, std = tip.split("\n")[1].rpartition(" ")[0].partition(" ± ")
                    true_std = scale * (row.get(f"{key}_std") or 0)
                    assert float(std or 0) == pytest.approx(true_std, rel=0.06)
                    assert float(value) == pytest.approx(
                        scale * row[key], rel=0.01, abs=true_std / 10
                    )
            # The crosstalk pair was measured once, which is no history.
            assert bool(page.locator("figure", has_text="History").count()) == (table == "gates")
            if table == "gates":
                widths = page.locator("#detail .budget span").evaluate_all(
                    "all => all.map(each => parseFloat(each.style.width))"
                )
                assert "from leakage: not measured" in page.inner_text("#detail .whole-budget")
                assert sum(widths) == pytest.approx(100, abs=0.01)
                assert widths[1] / 100 == pytest.approx(
                    0.4 * row["theta"] ** 2 / row["gate_error"], rel=0.02
                )
            page.keyboard.press("Escape")


def test_a_run_of_one_pair_shows_the_whole_chip(runs, report):
    with report(runs.store, runs.partial.folder.name) as page:
        assert page.locator(".coupler").count() == 7
        assert "7 of the 8 pairs are shown as other runs left them" in page.inner_text("header")
        assert "of the 1 pairs compared" in page.inner_text("#changes")
        assert "Points are measured, and bars are the fit" in click_pair(page, "q0_0-q0_1")
        text = click_pair(page, "q0_0-q1_0")
        assert runs.first.folder.name in text and "Residuals" not in text
        page.keyboard.press("Escape")
        page.select_option("#status", "tried")
        assert listed(page) == ["q0_0-q0_1"]


def test_unpublished_values_are_never_passed_off_as_current(runs, report):
    with report(runs.store, runs.refit.folder.name) as page:
        assert page.inner_text("#verdict") == "Not published"
        assert "did not publish these values" in click_pair(page, "q0_0-q0_1")
    with report(runs.store, runs.rejected.folder.name) as page:
        assert page.inner_text("#verdict") == "Rejected"
        assert runs.rejected.rejections[0] in page.inner_text("header")
        assert "too_many_failures" in page.inner_text("#validation")
        text = click_pair(page, "q0_0-q1_0")
        assert "Residuals" in text and "not trusted" in text and "valid until" not in text


def test_counts_that_are_pruned_or_fit_nothing(report, tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("<b>no fit</b>")

    monkeypatch.setattr(evidence, "final_fit", fail)
    old, _ = publish_angles(tmp_path, {"q0-q1": Angles(0.01), "q1-q2": None}, "sycamore", 48)
    with report(tmp_path) as page:
        assert "had expired" in page.inner_text("header")
        assert "qspe rerun" not in page.inner_text("main")  # An import knows no device.
        text = click_pair(page, "q1-q2")
        assert "<b>no fit</b>" in text and "Measured outcomes" in text
    publish_angles(tmp_path, {"q0-q1": None, "q1-q2": None}, "sycamore")
    publish_angles(tmp_path, {"q0-q1": Angles(0.02)}, "sycamore")
    prune(Store(tmp_path), datetime.now(UTC))
    with report(tmp_path, old.name) as page:
        assert "not the current calibration" in page.inner_text("header")
        assert "pruned" in click_pair(page, "q0-q1")


def test_names_stay_text(report, tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])
    markup = "</script><i id=injected>'\"{{7*7}}"
    angles = {f"../up-{markup}": None, f"{markup}-__proto__": None, "__proto__-b": Angles(0.01)}
    publish_angles(tmp_path, angles, "sqrt_iswap", device=f"</title>{markup}")
    monkeypatch.setattr("qspe.report.source.FinishedRun.can_rerun", True)
    with report(tmp_path) as page:
        assert markup in page.inner_text("h1") and markup in page.title()
        command = shlex.split(page.inner_text("#attention .command"))
        assert command[3:] == [",".join(list(angles)[:2]), "--store", str(tmp_path)]
        page.locator("#attention .pair").first.click()
        assert markup in page.inner_text("#detail h2")
        assert page.locator("#injected").count() == 0
