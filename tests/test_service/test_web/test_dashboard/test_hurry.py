"""Second taps, phones that are handed on, and the smaller things that a hurried nurse does."""

import pytest
from playwright.sync_api import expect

from tests.services import ThreadService, samples
from tests.test_service.test_delivery.phones import Phone, assign, ring
from tests.test_service.test_web.test_dashboard.test_phones import join, take_beds

pytestmark = pytest.mark.slow

# As WebKit does, it grants a lock only during a touch.
WAKE_LOCK = """
Object.defineProperty(navigator, "wakeLock", { value: { request: async () => {
  if (!["click", "touchend"].includes(window.event?.type)) throw new DOMException("", "NotAllowedError");
  return (window.sentinel = Object.assign(new EventTarget(), { released: false }));
} } });
"""


def test_a_second_tap_on_a_phone_does_nothing_else(service, ward, new_screen):
    assign(ward, "p1")
    ana = new_screen(phone=True).open(service, ward=ward.name, person="Ana")
    ana.allow_sound()
    with Phone(ward, "Ben") as ben:
        expect(ana.page.get_by_text("No calls for you")).to_be_visible()
        ring(ward, "p1")
        accept = ana.button("Accept").bounding_box()
        ana.press_twice(ana.button("Decline"))
        expect(ana.button("Declined")).to_be_disabled()
        assert ana.button("Accept").bounding_box()["x"] == accept["x"]
        assert ben.calls() and ward.alarms()[0]["acknowledged_by"] is None

        for patient in ("p2", "p3", "p4"):
            ward.play(1, patient)
        assign(ward, "p2", "p3", "p4")
        ana.press_twice(ana.button("Accept"))
        expect(ana.calls).to_have_count(0)
        assert "patient" not in ana.page.url

        ana.page.get_by_role("link", name="Ward").click()
        ring(ward, "p5")
        assign(ward, "p5")
        ana.press_twice(ana.lines.filter(has_text="p5").get_by_role("button", name="Decline"))
        ana.hears(None)
        (call,) = ward.get("/calls")["calls"]
        assert (call["declined"], call["ringing"]) == (["Ana"], ["Ben"])


def test_a_second_click_or_enter_at_the_station_does_nothing_else(service, ward, screen):
    ward.play(60, SpO2=85)
    screen.open(service, ward=ward.name, patient="p1")
    changes = []
    screen.page.on("request", lambda request: request.url.endswith(("pause", "limits")) and changes.append(request))
    screen.press_twice(screen.button("Pause 2 min"))
    expect(screen.button("Resume sound.*")).to_be_enabled()
    screen.button("Resume sound.*").focus()
    for _ in range(2):
        screen.page.keyboard.press("Enter")
    screen.press("Limits")
    screen.page.get_by_label("HR low", exact=True).fill("55")
    screen.press_twice(screen.button("Review changes"))
    screen.press("Cancel")
    assert [request.method for request in changes] == ["POST", "DELETE"]

    screen.press_twice(screen.button("Zoom out"), 0)
    expect(screen.button("1 h")).to_have_attribute("aria-pressed", "true")
    screen.page.reload()
    expect(screen.button("1 h")).to_have_attribute("aria-pressed", "true")
    screen.press("Acknowledge")
    expect(screen.button("Acknowledge")).to_be_disabled()
    screen.page.keyboard.press("Escape")
    expect(screen.tile()).to_be_visible()


def test_a_locked_phone_stays_listed_and_once_signed_out_is_silent_and_offers_to_join(service, ward, new_screen):
    ward.play(1)
    station, phone = new_screen().open(service, ward=ward.name), new_screen(phone=True)
    take_beds(station, "Ana", "", "p1")
    join(station, phone, "Ana")
    phone.lock(True)
    assign(ward, "p1", nurse="Cy", backup=None)
    expect(station.page.locator(".notice.dropped")).to_have_text("Cy's phone is offline, so calls skip it.")
    station.press("Sign out Ana's phone")
    station.dialog.get_by_role("button", name="Sign out").click()
    phone.lock(False)
    expect(phone.page.get_by_role("heading", name="This phone is signed out")).to_be_visible()
    phone.page.reload()
    phone.page.get_by_label("Code from the station").click()
    phone.skip(10)
    phone.page.wait_for_timeout(500)
    assert phone.page.evaluate("played") == [] and phone.page.locator(".tile").count() == 0

    join(station, phone, "Cy")
    station.press("Join a phone")
    station.page.get_by_label("Whose phone").fill("cy")
    station.press("Show code")
    code = station.dialog.locator(".code").text_content()
    service.clock.seconds += 1
    service.http.post("/v1/session/join", json={"code": code}).raise_for_status()
    service.http.cookies.clear()
    expect(station.dialog).to_have_count(0)


def test_a_phone_warns_until_a_touch_has_got_it_a_wake_lock(service, ward, new_screen):
    phone = new_screen(phone=True)
    phone.page.add_init_script(WAKE_LOCK)
    phone.open(service, ward=ward.name, person="Ana").allow_sound()
    warning = phone.page.get_by_text("The screen may lock")
    for _ in range(2):
        warning.tap()
        expect(warning).to_be_hidden()
        phone.page.evaluate("sentinel.released = true")
        expect(warning).to_be_visible()


def test_a_new_stay_has_a_clean_tile_and_the_earlier_one_is_marked(service, ward, screen):
    ward.play(60, SpO2=85)
    ward.send(samples(1, service.clock.seconds + 1, NIBP_S=133, NIBP_D=77, NIBP_M=95))
    screen.open(service, ward=ward.name)
    expect(screen.tile()).to_contain_text("133/77")
    service.clock.seconds += 2
    ward.request("DELETE", "/patients/p1").raise_for_status()
    ward.play(5, HR=88, NIBP_S=None)
    for _ in range(2):
        expect(screen.readout("HR").locator(".large")).to_have_text("88")
        screen.page.wait_for_timeout(500)
        expect(screen.tile()).not_to_contain_text("133")
        screen.page.reload()
    screen.tile().click()
    expect(screen.page.locator(".discharge-mark")).to_contain_text("Discharged")
    expect(screen.page.get_by_text("Nothing rang")).to_be_visible()
    screen.press("Show earlier stay")
    expect(screen.page.locator(".episodes li")).to_contain_text(["SpO₂ low"])

    screen.press("5 min")
    for _ in range(4):
        screen.press("Earlier")
    screen.press("Export CSV")
    expect(screen.page.get_by_text("Nothing to export")).to_be_visible()


def test_a_long_label_keeps_its_number_and_a_search_for_a_bed_outlasts_back(service, ward, screen):
    labels = {"p12": "Bed 1", "p1": "Bed 12", "p3": "Isolation room beside the north window, bed 13", "p4": "Bed 4"}
    for patient, label in labels.items():
        ward.request("PUT", f"/patients/{patient}", {"bed": label}).raise_for_status()
        ring(ward, patient)
    screen.open(service, ward=ward.name)
    expect(screen.lines).to_have_count(4)
    for name in (screen.lines.locator(".line-bed"), screen.page.locator(".tile-label")):
        expect(name.filter(has_text="Isolation").get_by_text("13", exact=True)).to_be_in_viewport(ratio=0.95)

    screen.page.get_by_role("link", name="Report").click()
    screen.page.get_by_label("Search the log").fill("bed 1")
    beds = screen.page.locator(".log tbody a")
    expect(beds).to_have_text(["Bed 1"])
    beds.click()
    expect(screen.page.get_by_role("heading", name="Bed 1")).to_be_visible()
    screen.page.go_back()
    expect(beds).to_have_text(["Bed 1"])


def test_senders_opens_before_any_ward_exists(store, screen):
    with ThreadService(store.url) as service:
        screen.open(service)
        expect(screen.page.get_by_text("No wards yet")).to_be_visible()
        screen.page.get_by_role("link", name="Senders").click()
        expect(screen.page.get_by_role("heading", name="Senders")).to_be_visible()
