import os

import pytest

from qspe.cli.report import report_command
from tests.report.browser import CHROMIUM, chromium, visit


@pytest.fixture
def browser(tmp_path_factory):
    """One for each test, because Playwright holds the event loop that flows also need."""
    if not CHROMIUM:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("Chromium is not on the PATH")
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture
def report(browser, tmp_path_factory):
    """Open the report of a store's latest run, or of the one named."""

    def opened(store, run=None):
        out = tmp_path_factory.mktemp("report") / "report.html"
        report_command(store, run, out)
        return visit(browser, out)

    return opened
