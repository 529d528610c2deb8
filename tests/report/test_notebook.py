"""What a notebook shows, and the trends on the page."""

import cirq
import pytest

import qspe
from qspe.errors import UsageError
from qspe.store import mirror
from qspe.store.layout import Store
from qspe.store.remote import RemoteStore
from qspe_core import Angles
from tests.report.browser import visit
from tests.stores import publish_angles

CHIP = {
    "device": {"virtual": "grid"},
    "protocol": {"design": "uniform", "max_depth": 5, "shots_per_pair": 60_000},
    "simulation": {"grid": [1, 3], "drift_between_runs": 0.05},
}
CHIP["simulation"]["angle_errors"] = {"q0_0-q0_1": {"phi": 0.4}}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return store, [qspe.sweep(CHIP, store=store, seed=seed) for seed in (1, 2)][-1]


def shown(browser, folder, *objects):
    cells = "".join(each._repr_html_() for each in objects)
    (path := folder / "notebook.html").write_text(f'<meta charset="utf-8">{cells}', "utf-8")
    return visit(browser, path)


def test_a_snapshot_and_a_result_show_the_chip(swept, browser, tmp_path):
    for each in (qspe.load(swept[0]), swept[1]):
        with shown(browser, tmp_path, each) as page:
            text = page.inner_text("body")
            assert "1 ok, 1 flagged" in text
            assert f"{each.gates['gate_error'].mean():.2%}" in text
            assert each.gates["reasons"][0][0] in text
            worst, other = (line.get_attribute("stroke") for line in page.locator("line").all())
            assert (worst < other, page.locator("circle").count()) == (True, 3)
    assert "Nothing to measure" in qspe.RunResult()._repr_html_()


def test_a_pairs_plots_are_those_of_the_report(swept, browser, report, tmp_path):
    with report(swept[0]) as page:
        page.locator("#tables .pair", has_text="q0_1-q0_2").click()
        figures = page.locator("#detail figure").all_inner_texts()
    plots = qspe.load(swept[0]).plots(cirq.GridQubit.rect(1, 3)[:0:-1])
    assert plots == swept[1].plots("q0_1-q0_2")
    with shown(browser, tmp_path, plots) as page:
        own = page.frame_locator("iframe").locator("figure")
        own.first.wait_for()
        assert own.all_inner_texts() == figures != []
    with pytest.raises(UsageError, match="no pair q0_1-q0_3; did you mean"):
        swept[1].plots("q0_1-q0_3")
    mirror.copy(Store(swept[0]), RemoteStore(url := (tmp_path / "far").as_uri()))
    assert qspe.load(url)._repr_html_() == qspe.load(swept[0])._repr_html_()
    with pytest.raises(UsageError, match="a mirror lacks"):
        qspe.load(url).plots("q0_1-q0_2")


def test_names_stay_text_and_old_phases_are_told(browser, tmp_path):
    name = '<img src=x onerror="alert(1)">'
    publish_angles(store := tmp_path / "s", {"a<b>-c": Angles(phi=3)}, device=name, hours_ago=30)
    with shown(browser, tmp_path, snapshot := qspe.load(store), snapshot.plots("a<b>-c")) as page:
        assert name in page.inner_text("body")
        assert "phases have expired: 1" in page.inner_text("body")
        assert "a<b>-c" in page.frame_locator("iframe").locator("h2").inner_text()


def test_the_current_page_has_the_trends(swept, report):
    first = qspe.trends(swept[0]).iloc[0]
    with report(swept[0]) as page:
        assert f"{first['step']:.4f}" in page.inner_text("#trends")
        page.locator("#trends .pair").first.click()
        assert first["pair"] in page.inner_text("#detail h2")
    with report(swept[0], Store(swept[0]).ids(swept[0] / "runs")[0]) as page:
        assert not page.locator("#trends").count()
