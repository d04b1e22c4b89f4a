import pytest
from playwright.sync_api import expect, sync_playwright

from service.engine import streams
from service.store.embedded import EmbeddedStore
from tests.test_service.test_gateways.test_hl7.feeds import mllp_service
from tests.test_service.test_web.test_dashboard.browser import DESK, PHONE, ZONE, Screen, launch


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """One service for all. Its grace is long, or the wards of earlier tests would sound as having no listener."""
    with (
        EmbeddedStore(tmp_path_factory.mktemp("store")) as store,
        mllp_service(store.url, listen_grace_seconds=86_400) as running,
    ):
        yield running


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
    """Makes pages, each in a browser profile of its own. None may have thrown, or broken its security policy."""
    # Heartbeats are how a page learns that the fake clock has moved.
    monkeypatch.setattr(streams, "HEARTBEAT_SECONDS", 0.1)
    screens = []

    def make(phone=False):
        device = {"viewport": PHONE, "is_mobile": True, "has_touch": True} if phone else {"viewport": DESK}
        # A zone with a half hour, and a browser whose date is far from the fake clock's.
        screens.append(Screen(chromium.new_page(timezone_id=ZONE, **device)))
        return screens[-1]

    yield make
    for screen in screens:
        screen.page.context.close()
    assert [error for screen in screens for error in screen.errors] == []


@pytest.fixture
def screen(new_screen):
    return new_screen()
