import shutil

import pytest

from tests.support.patience import PROCESS_S, STEP_S


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (on Debian: apt install chromium)")
    # By module: while playwright runs, its event loop keeps other tests from starting theirs.
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, timeout=PROCESS_S * 1000)


@pytest.fixture
def page(browser):
    """Any error in a script, or breach of the page's policy, fails the test."""
    faults = []
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        page.context.set_default_timeout(2 * STEP_S * 1000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        yield page
    assert faults == []
