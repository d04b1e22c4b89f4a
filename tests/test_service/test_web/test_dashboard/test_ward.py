"""The ward's view, its alarms and their sound."""

import re

import pytest
from playwright.sync_api import expect

from tests.services import samples
from tests.test_service.test_web.test_dashboard.browser import PULSES

pytestmark = pytest.mark.slow


def colour_changes(lines, beats=6):
    """How often each line changes colour in so many quarter seconds of the page's own count."""
    return lines.evaluate_all(
        """(lines, beats) => new Promise((resolve) => {
          const seen = [];
          const observer = new MutationObserver(() => {
            if (seen.push(lines.map((line) => getComputedStyle(line).backgroundColor)) <= beats) return;
            observer.disconnect();
            resolve(lines.map((_, i) => seen.filter((now, n) => n && now[i] !== seen[n - 1][i]).length));
          });
          observer.observe(document.body, { attributeFilter: ["data-beat"] });
        })""",
        beats,
    )


def test_an_alarm_goes_from_sample_to_screen_and_its_acknowledgement_to_a_second(service, ward, new_screen):
    ward.play(100)
    first, second = (new_screen().open(service, ward=ward.name) for _ in range(2))
    first.allow_sound()
    expect(first.readout("ABP").locator(".value")).to_have_text("120/65(85)")
    expect(first.page.get_by_text("No alarms")).to_be_visible()

    ward.play(3, ABP_S=82, ABP_M=60, ABP_D=45)
    expect(first.readout("ABP")).to_have_attribute("data-state", "pending")
    expect(first.tile()).to_contain_text("Checking ABP")
    assert first.page.evaluate("played") == []

    ward.play(50, ABP_S=82, ABP_M=60, ABP_D=45)
    assert len(ward.alarms()) == 2
    for screen in (first, second):
        expect(screen.lines).to_contain_text(["**p1 ABP low"])
        expect(screen.lines).to_have_count(1)
    first.hears("medium")
    assert colour_changes(first.lines) == [2]

    second.press("Acknowledge p1 ABP low")
    expect(first.lines).to_contain_text("✓ acknowledged")
    first.hears(None)
    assert [alarm["acknowledged_by"] for alarm in ward.alarms()] == ["anonymous"] * 2

    ward.play(10, ABP_S=82, ABP_M=60, ABP_D=45, HR=170, PULSE=170)
    expect(first.lines).to_contain_text(["***p1 HR high", "**p1 ABP low"])
    expect(first.readout("HR").locator(".large")).to_have_text("170")
    expect(first.readout("PULSE").locator(".large")).to_have_text("170")
    first.hears("high")
    assert colour_changes(first.lines) == [6, 0]
    first.page.emulate_media(reduced_motion="reduce")
    assert colour_changes(first.lines, 1) == [0, 0]

    ward.play(150)
    expect(first.lines).to_contain_text(["ended"])
    expect(first.lines).to_have_count(1)
    first.hears("high")
    first.press("Acknowledge p1 HR high")
    expect(second.lines).to_have_count(0)
    first.hears(None)


def test_an_untouched_page_says_that_sound_is_blocked(service, ward, screen):
    ward.play(60, SpO2=85)
    screen.open(service, ward=ward.name)
    expect(screen.lines).to_have_count(1)
    expect(screen.page.get_by_text("Sound is blocked")).to_be_visible()
    assert screen.page.evaluate("played") == []

    screen.press("Turn sound on")
    screen.hears("medium")
    expect(screen.page.get_by_text("Sound is blocked")).to_be_hidden()

    ward.request("POST", "/patients/p1/pause", {"seconds": 90})
    screen.hears(None)
    expect(screen.tile().locator(".tile-pause")).to_have_text("1:30")
    ward.request("POST", "/patients/p1/standby")
    expect(screen.tile()).to_contain_text("Standby")

    screen.press("Test sound")
    screen.until("played.length === 2")
    ward.play(10, HR=170, PULSE=170)
    screen.hears("high")
    assert screen.page.evaluate("played")[:2] == [PULSES["medium"], PULSES["low"]]


def test_numbers_appear_as_sensors_do_and_age_by_the_servers_clock(service, ward, screen):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"})
    screen.open(service, ward=ward.name)
    expect(screen.tile()).to_contain_text("No data")
    ward.play(3)
    expect(screen.readout("ABP").locator(".value")).to_have_text("120/65(85)")
    expect(screen.readout("HR")).to_have_attribute("data-state", "live")

    ward.play(3, SpO2=0)
    expect(screen.readout("SpO2")).to_have_attribute("data-state", "blank")
    expect(screen.readout("SpO2")).to_contain_text("raw 0")

    service.clock.seconds += 12
    expect(screen.readout("HR")).to_have_attribute("data-state", "old")
    expect(screen.readout("HR")).to_contain_text(re.compile("1[2-8] s old"))
    expect(screen.readout("HR").locator(".large")).to_have_css("text-decoration-line", "line-through")

    service.clock.seconds += 600
    expect(screen.lines.first).to_contain_text("o signal")
    expect(screen.readout("HR")).to_have_attribute("data-state", "blank")


def test_beds_keep_their_order_fit_the_screen_and_follow_the_keyboard(service, ward, screen):
    now = service.clock.seconds
    for n in range(24, 0, -1):
        ward.request("PUT", f"/patients/p{25 - n}", {"bed": f"Bed {n}"})
    ward.send([sample for n in range(1, 25) for sample in samples(15, now - 14, f"p{n}", SpO2=97 if n > 10 else 70)])
    screen.page.set_viewport_size({"width": 1920, "height": 1080})
    screen.open(service, ward=ward.name)
    expect(screen.page.locator(".tile-label")).to_have_text([f"Bed {n}" for n in range(1, 25)])
    expect(screen.tile("p1")).to_be_in_viewport(ratio=1)
    assert screen.tile("p1").locator(".large").first.evaluate("e => parseFloat(getComputedStyle(e).fontSize)") > 45

    expect(screen.lines).to_have_count(8)
    screen.press("2 more")
    expect(screen.lines).to_have_count(10)
    screen.press("Show fewer")
    ward.send(samples(1, now + 1, "p24", NIBP_S=80))
    for alarm in ward.alarms()[:10]:
        ward.request("POST", f"/alarms/{alarm['id']}/acknowledge")
    expect(screen.lines.last).to_contain_text("Bed 1 NIBP sys low")

    screen.page.set_viewport_size({"width": 1180, "height": 820})
    expect(screen.tile("p1")).to_be_in_viewport(ratio=1)
    screen.tile("p24").focus()
    for key in ("ArrowRight", "ArrowDown", "Enter"):
        screen.page.keyboard.press(key)
    expect(screen.page.get_by_role("heading", name="Bed 8")).to_be_focused()


def test_a_trend_shows_as_an_arrow(service, ward, screen):
    for step in range(60):
        ward.play(10, HR=65 + step * 0.6, PULSE=65 + step * 0.6)
    screen.open(service, ward=ward.name)
    expect(screen.readout("HR").get_by_role("img", name="rising")).to_be_visible()
    expect(screen.readout("SpO2").get_by_role("img")).to_have_count(0)
