"""Saying who you are at a station, and what the screen does when you have gone."""

import contextlib

import pytest
from playwright.sync_api import expect

from tests.services import ThreadService, eventually
from tests.test_service.test_web.provider import PROVIDER_WARNINGS, provider
from tests.test_service.test_web.test_dashboard.browser import aside
from tests.test_service.test_web.test_guards.conftest import Keys, bearer

pytestmark = [pytest.mark.slow, PROVIDER_WARNINGS]


def sign_in_at_provider(page, subject):
    page.locator(f'button[value="{subject}"]').click()


def test_a_person_comes_and_goes_and_the_alarms_stay(store, screen):
    page = screen.page
    # The provider's page would fetch its style from the internet.
    page.context.route("https://**", lambda route: route.abort())
    with (
        contextlib.ExitStack() as provider_is_up,
        ThreadService(store.url, **provider_is_up.enter_context(provider())) as site,
    ):
        site.http.headers.update(bearer(aside(Keys(store.url).make)))
        ward = site.ward("icu")
        ward.play(5)
        screen.open(site, ward="icu")
        page.get_by_role("link", name="Sign in with your hospital account").click()
        sign_in_at_provider(page, "ana")
        expect(screen.button("Ana Silva · Sign out")).to_be_visible()
        expect(page.locator(".link-state")).to_have_text("Live")
        screen.allow_sound()
        page.evaluate("window.samePage = true")

        def idle():
            site.clock.seconds += 16 * 60
            return page.wait_for_timeout(500) or page.locator(".live-only").is_visible()

        # Again if the last touch was still on its way to the service.
        eventually(idle)
        ward.play(12, SpO2=70)
        screen.hears("high")
        expect(screen.fault).to_be_hidden()

        with page.expect_popup() as popup:
            screen.press("Sign in")
        sign_in_at_provider(popup.value, "ben")
        expect(screen.button("ben@hospital.example · Sign out")).to_be_visible()
        eventually(lambda: page.wait_for_timeout(50) or popup.value.is_closed())
        screen.press("ben@hospital.example · Sign out")

        provider_is_up.close()
        with page.expect_popup() as popup:
            screen.press("Sign in")
        expect(popup.value.get_by_text("does not answer")).to_be_visible()
        screen.hears("high")
        assert page.evaluate("samePage && !played.includes(4)")


def test_one_tap_puts_a_name_on_an_acknowledgement_or_a_change_of_limits(service, ward, screen):
    ward.play(12, SpO2=70)
    screen.open(service, ward=ward.name, patient="p1")
    screen.press("Names at this station")
    screen.dialog.get_by_role("textbox").fill("Ben,  ana, Ana,")
    screen.press("Save names")
    expect(screen.page.locator(".names button")).to_have_text(["Ana", "Ben"])

    def actors():
        return [(each["action"], each["by"]) for each in ward.get("/audit")["entries"]]

    screen.press("Ana")
    screen.press("Acknowledge")
    eventually(lambda: actors() == [("acknowledge", "Ana")])
    screen.skip(6)
    screen.press("Pause 2 min")
    eventually(lambda: actors()[0] == ("pause", "anonymous"))

    screen.press("Limits")
    screen.dialog.get_by_label("HR low", exact=True).fill("55")
    screen.dialog.get_by_role("button", name="Ben").click()
    screen.press("Review changes")
    screen.press("Confirm limits")
    eventually(lambda: actors()[0] == ("limits", "Ben"))
