import shutil

import pytest

from tests.support.patience import PROCESS_S, STEP_S
from tests.support.quick import quick_starts  # noqa: F401


@pytest.fixture(scope="module")
def window():
    """Each test gets a tab, since a window costs Chromium seconds of processor time."""
    sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (on Debian: apt install chromium)")
    # By module: while playwright runs, its event loop keeps other tests from starting theirs.
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, timeout=PROCESS_S * 1000)
        context = browser.new_context(viewport={"width": 1280, "height": 800})
        context.set_default_timeout(2 * STEP_S * 1000)
        # The window would close with its last tab.
        context.new_page()
        yield context


@pytest.fixture
def page(window):
    """Any error in a script, or breach of the page's policy, fails the test."""
    faults = []
    with window.new_page() as page:
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        yield page
    assert faults == []
