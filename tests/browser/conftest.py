import shutil

import pytest
from sockets import LOOPBACK, PATIENCE


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="there is no Playwright; try `make test-browser`")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("there is no Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """It reaches nothing but loopback."""
    page = browser.new_page()
    page.set_default_timeout(PATIENCE * 1000)
    page.route(lambda url: not url.startswith(f"http://{LOOPBACK}:"), lambda route: route.abort())
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not errors
