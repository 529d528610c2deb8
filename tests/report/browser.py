"""Headless Chromium, on local files only."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextmanager
def chromium(profile):
    """A browser whose --user-data-dir is `profile`. Only root must do without the sandbox."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch_persistent_context(
            profile,
            executable_path=CHROMIUM,
            args=FLAGS.split(),
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            viewport={"width": 1400, "height": 930},
        )
        browser.set_default_timeout(15_000)
        yield browser
        browser.close()


@contextmanager
def visit(browser, path):
    """The file's page, which must log no error and ask for nothing else."""
    page, problems = browser.new_page(), []
    page.on("console", lambda m: m.type in ("error", "warning") and problems.append(m.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on(
        "request", lambda r: r.url.partition("#")[0] != path.as_uri() and problems.append(r.url)
    )
    page.goto(path.as_uri())
    yield page
    page.close()
    assert not problems, problems
