import shutil
from urllib.parse import urlsplit

import pytest
from browsing import ONLY_LOOPBACK
from firefox import open_firefox
from sockets import LOOPBACK, PATIENCE


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="there is no Playwright; try `make test-browser`")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("there is no Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=ONLY_LOOPBACK)


@pytest.fixture
def page(browser):
    """It reaches nothing but loopback."""
    page = browser.new_page(ignore_https_errors=True)
    page.set_default_timeout(PATIENCE * 1000)
    page.route(lambda url: urlsplit(url).hostname != LOOPBACK, lambda route: route.abort())
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not errors


@pytest.fixture(scope="module")
def offline_tab(browser):
    """For pages that are files. Tests share it, since a new one takes longer than most of them."""
    page = browser.new_page(viewport={"width": 1100, "height": 720}, offline=True)
    page.set_default_timeout(PATIENCE * 1000)
    yield page
    page.close()


@pytest.fixture
def offline_page(offline_tab):
    """It may report nothing, not even to the console."""
    reports = []

    def note(report):
        reports.append(report)

    for kind in "pageerror", "console":
        offline_tab.on(kind, note)
    yield offline_tab
    for kind in "pageerror", "console":
        offline_tab.remove_listener(kind, note)
    assert not reports


@pytest.fixture(scope="session")
def firefox():
    programs = [shutil.which("firefox") or shutil.which("firefox-esr"), shutil.which("geckodriver")]
    if not all(programs):
        pytest.skip("there is no Firefox with geckodriver; conda-forge has both")
    with open_firefox(*programs) as page:
        yield page


@pytest.fixture(params=["chromium", "firefox"])
def any_page(request):
    """It has only `goto`, `evaluate` and `click`."""
    page = request.getfixturevalue("page" if request.param == "chromium" else "firefox")
    yield page
    page.goto("about:blank")
