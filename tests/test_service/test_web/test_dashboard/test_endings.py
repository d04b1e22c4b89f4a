"""What staff end: one standby among several, a variable that is gone for good, and a stay."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow


def test_one_standby_ends_alone_and_a_variable_is_gone_for_good(service, ward, screen):
    ward.play(5)
    ward.play(20, ABP_S=None, ABP_D=None)
    screen.open(service, ward=ward.name, patient="p1").press("Gone for good")
    expect(screen.dialog.get_by_label("ABP mean")).to_be_disabled()
    for name in ("ABP sys", "ABP dia"):
        screen.dialog.get_by_label(name).check()
    screen.press("Stop expecting it")
    expect(screen.lines).to_have_count(0)

    ward.request("POST", "/patients/p1/standby", {"variables": ["HR", "SpO2"]}).raise_for_status()
    expect(screen.page.locator(".bed-summary .note")).to_have_count(3)
    screen.press("End standby")
    screen.dialog.get_by_label("HR").check()
    screen.dialog.get_by_role("button", name="End standby").click()
    expect(screen.dialog).to_have_count(0)
    screen.page.keyboard.press("Escape")
    expect(screen.tile().locator(".note")).to_contain_text(["SpO₂ standby", "Gone: ABP sys, ABP dia"])
    expect(screen.tile().locator(".note")).to_have_count(2)


def test_the_log_says_that_a_discharge_ended_an_alarm(service, ward, screen):
    ward.play(12, SpO2=70)
    ward.request("DELETE", "/patients/p1").raise_for_status()
    row = screen.open(service, ward=ward.name, view="report").page.locator(".log tbody tr")
    expect(row).to_contain_text("ended by the discharge")
    expect(row.locator("td").last).to_be_empty()
