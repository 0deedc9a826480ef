import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from harness.console import Cell
from harness.process import PATIENCE
from harness.site import Site

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site
        # pytest shows this when the test has failed.
        for process in site.processes:
            print(f"--- {process.log_file}\n{process.log[-6000:]}")


@pytest.fixture(scope="module")
def browser():
    """Ends with its module: while Playwright runs, no test in its process can start an asyncio loop."""
    chromium = shutil.which("chromium")
    assert chromium, "Chromium is missing; run tests/install"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, or on anything that the content security policy had to block."""
    faults = []
    with browser.new_context(has_touch=True) as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda note: "Failed to load" in note.text or faults.append(note.text))
        yield context.new_page()
    assert not faults


@pytest.fixture
def cell(site, page):
    return Cell(site, page)
