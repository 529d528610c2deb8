"""Moving about the page: its address, Back, the filter, and a phone."""

import pytest
from playwright.sync_api import expect

from qspe.experiments.trains import plots as evidence
from qspe_core import Angles
from tests.stores import publish_angles

PAIRS = [f"q{n}-q{n + 1}" for n in range(40)] + ["a_very_long_name_of_a_qubit-and_its_partner"]
FLAGGED = {"status": "flagged", "reasons": ["Far too much. " * 20], "reason_codes": ["theta_error"]}


@pytest.fixture
def page(report, tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "since_restart", lambda counts: [])
    monkeypatch.setattr("qspe.report.source.FinishedRun.can_rerun", True)
    angles = {pair: Angles(0.001 * (n + 1), -0.1, 0, 0, 3.1) for n, pair in enumerate(PAIRS)}
    publish_angles(tmp_path, angles, **FLAGGED)
    with report(tmp_path) as opened:
        yield opened


def listed(page):
    return page.locator("#tables .pair")


def test_back_undoes_each_step_and_keeps_the_place_in_the_table(page):
    table = page.locator("#tables .scroll")
    listed(page).nth(30).click()
    place = table.evaluate("each => each.scrollTop")
    assert place > 500
    page.keyboard.press("ArrowRight")
    page.go_back()
    expect(page.locator("#detail h2")).to_contain_text(PAIRS[30])
    page.go_back()
    expect(listed(page).nth(30)).to_be_focused()

    for narrow in (
        lambda: page.locator(".qubit", has_text="q7").click(),
        lambda: page.locator("#search").press_sequentially("q12"),
    ):
        narrow()
        expect(listed(page)).to_have_count(2)
        page.go_back()
        expect(listed(page)).to_have_count(len(PAIRS))
        assert table.evaluate("each => each.scrollTop") == place


def test_the_address_holds_the_order_and_says_if_it_names_no_pair(page):
    page.get_by_role("button", name="θ − nominal mrad").click()
    page.reload()
    assert listed(page).all_inner_texts() == PAIRS[::-1]
    page.goto(page.url.partition("#")[0] + "#pair=<b>q9&sort.gates=nothing")
    expect(page.get_by_role("alert")).to_have_text("This report has no pair <b>q9.")
    assert listed(page).all_inner_texts() == PAIRS
    listed(page).first.click()
    expect(page.locator("#unknown")).to_be_empty()


def test_the_filter_finds_whatever_a_row_shows(page):
    for text in page.locator("#tables tbody").nth(3).locator("td").all_inner_texts():
        page.fill("#search", text.replace("−", "-"))
        assert PAIRS[3] in listed(page).all_inner_texts(), text
    page.fill("#search", "not in any row")
    expect(listed(page)).to_have_count(0)


def test_on_a_phone_notes_wrap_and_the_buttons_stay_put(page):
    page.set_viewport_size({"width": 380, "height": 700})
    page.locator("#tables .scroll").evaluate("each => each.scrollTo(300, 0)")
    for part in (".notes", ".command"):
        box = page.locator(f"#tables {part}").first.bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] < 380
    listed(page).nth(-2).click()
    button = page.get_by_label("Next pair").bounding_box()
    for pair in (PAIRS[-1], PAIRS[0]):
        page.mouse.click(button["x"] + 5, button["y"] + 5)
        expect(page.locator("#detail h2")).to_contain_text(pair)
        assert page.get_by_label("Next pair").bounding_box() == button
        assert page.locator("#detail").evaluate("each => each.scrollWidth <= each.clientWidth")
