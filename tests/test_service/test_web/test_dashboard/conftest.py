import pytest
from playwright.sync_api import expect, sync_playwright

from service.engine import streams
from tests.test_service.test_web.test_dashboard.browser import Screen, launch


# No wider a scope: while Playwright runs, this thread has an event loop, which would break other tests.
@pytest.fixture(scope="package")
def chromium():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = launch(playwright)
        if browser is None:
            pytest.skip("the dashboard's tests need Chromium: put it on PATH, or run `playwright install chromium`")
        yield browser
        browser.close()


@pytest.fixture
def new_screen(chromium, monkeypatch):
    """Makes pages in a browser profile of the test's own. None may have thrown, or broken its security policy."""
    # Heartbeats are how a page learns that the fake clock has moved.
    monkeypatch.setattr(streams, "HEARTBEAT_SECONDS", 0.1)
    screens = []
    # A zone with a half hour, and a browser whose date is far from the fake clock's.
    context = chromium.new_context(viewport={"width": 1280, "height": 800}, timezone_id="Asia/Kolkata")

    def make():
        screens.append(Screen(context.new_page()))
        return screens[-1]

    yield make
    context.close()
    assert [error for screen in screens for error in screen.errors] == []


@pytest.fixture
def screen(new_screen):
    return new_screen()
