"""A station and two phones: who is called, and what each screen says of it."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.services import ProcessService, ThreadService, eventually, samples
from tests.test_service.test_delivery.phones import assign
from tests.test_service.test_delivery.push_services import NO_NTFY, NTFY, NtfyServer, PushoverStandIn, press
from tests.test_service.test_web.test_dashboard.browser import aside
from tests.test_service.test_web.test_guards.conftest import Keys

pytestmark = pytest.mark.slow


def take_beds(station, nurse, backup, *beds):
    station.page.get_by_role("link", name="Staff").click()
    station.press("Take beds")
    station.page.get_by_label("Nurse", exact=True).fill(nurse)
    station.page.get_by_label("Backup", exact=True).fill(backup)
    for bed in beds:
        station.dialog.get_by_label(bed, exact=True).check()
    station.press("Take these beds")
    expect(station.dialog).to_have_count(0)


def join(station, phone, name):
    """Open on the phone the address that the station's code holds, and answer that address."""
    with station.page.expect_response("**/phones/codes") as invitation:
        station.press(f"Join {name}'s phone")
    expect(station.dialog.get_by_role("img", name="The code, to scan")).to_be_visible()
    address = invitation.value.json()["url"]
    phone.page.goto(address)
    phone.press("Join")
    expect(phone.page.get_by_text("No calls for you")).to_be_visible()
    expect(station.dialog).to_have_count(0)
    return address


def staffed(service, ward, new_screen):
    """The station, and the phones of Ana, who has Bed 1, and of her backup Ben."""
    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"}).raise_for_status()
    station, ana, ben = new_screen().open(service, ward=ward.name), new_screen(phone=True), new_screen(phone=True)
    expect(station.tile()).to_be_visible()
    take_beds(station, "Ana", "Ben", "Bed 1")
    join(station, ana, "Ana")
    join(station, ben, "Ben")
    return station, ana, ben


def test_a_call_moves_up_the_chain_is_declined_accepted_and_withdrawn(service, ward, new_screen):
    ward.play(60)
    station, ana, ben = staffed(service, ward, new_screen)
    expect(ana.page.get_by_text("A locked phone is silent")).to_be_visible()
    expect(ana.tile()).to_contain_text("Bed 1")

    ward.play(12, ABP_S=60, ABP_M=42, ABP_D=33)
    expect(ana.calls.locator(".call-title")).to_have_text(["ABP low"])
    expect(ana.calls.get_by_role("img", name="last 10 minutes")).to_be_visible()
    expect(ana.button("Accept")).to_be_in_viewport(ratio=1)
    assert ana.clipped(".phone, .call-head, .call-answers button") == []
    ana.hears("high")
    assert len(ana.page.evaluate("vibrations")[-1]) == 19
    expect(station.lines.locator(".line-called")).to_have_text("Ana")
    expect(ana.calls).to_contain_text("Moves on in")
    assert ben.page.evaluate("played") == []

    ward.play(31, ABP_S=60, ABP_M=42, ABP_D=33)
    ben.hears("high")
    expect(station.lines.locator(".line-called")).to_contain_text("Ben")
    ben.press("Accept")
    expect(station.lines).to_contain_text("acknowledged by Ben")
    for screen in (station, ana, ben):
        screen.hears(None)
    ward.play(180)

    ward.play(45, SpO2=86)
    ana.hears("medium")
    ana.press("Decline")
    ben.hears("medium")
    ana.hears(None)
    expect(ben.calls).to_contain_text("Ana declined")

    ward.play(100)
    expect(ben.page.get_by_text("Bed 1: the alarm has ended")).to_be_visible()
    expect(ben.calls).to_have_count(0)
    ben.hears(None)

    station.page.get_by_role("link", name="Report").click()
    log = station.page.locator(".answers table").last.locator("tbody tr")
    expect(log).to_contain_text(["Ana (declined), Ben", "Accepted by Ben"])
    station.page.set_viewport_size({"width": 820, "height": 1180})
    assert station.clipped(".answers .scroll") == []


def test_a_bed_that_is_assigned_by_its_patients_id_is_among_my_beds(service, ward, new_screen):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"}).raise_for_status()
    assign(ward, "p1")
    expect(new_screen(phone=True).open(service, ward=ward.name, person="Ana").tile()).to_contain_text("Bed 1")


def test_a_phone_that_cannot_ring_says_so_and_is_skipped(service, ward, new_screen):
    ward.play(60)
    station, ana, ben = staffed(service, ward, new_screen)
    dropped = station.page.locator(".notice.dropped")
    expect(dropped).to_be_hidden()

    ana.lock(True)
    expect(dropped).to_have_text("Ana's phone is offline, so calls skip it.")
    ana.lock(False)
    expect(dropped).to_be_hidden()

    ana.page.context.set_offline(True)
    expect(ana.fault).to_contain_text("Cut off")
    ana.hears("fault")
    ward.play(12, SpO2=70)
    expect(dropped).to_contain_text("Ana's phone is offline")
    ben.hears("high")
    expect(ben.calls).to_contain_text("Ana could not be reached")

    ana.page.context.set_offline(False)
    expect(ana.fault).to_be_hidden()
    expect(dropped).to_be_hidden()
    ward.play(150)
    expect(ben.calls).to_contain_text("(ended)")
    expect(ben.calls).not_to_contain_text("Moves on")


def test_a_chain_carries_on_after_the_service_is_killed(store, new_screen):
    with ProcessService("--redis-url", store.url) as service:
        ward = service.ward("icu")
        station, ana, ben = staffed(service, ward, new_screen)
        station.press("Change order")
        waits = station.page.get_by_label("Seconds for high priority")
        waits.nth(0).fill("8")
        waits.nth(1).fill("600")
        station.press("Save")
        expect(station.page.locator(".steps li").first).to_contain_text("8 s for high priority")

        ward.send(samples(15, int(time.time()) - 14, SpO2=70))
        ana.hears("high")
        service.kill()
        for phone in (ana, ben):
            expect(phone.fault).to_contain_text("Cut off")
        expect(station.fault).to_contain_text("No connection")

        service.start()
        call = ben.calls.filter(has_text="SpO₂ low")
        expect(call).to_contain_text(re.compile("Calling (Ana and )?you"))
        ben.hears("high")
        call.get_by_role("button", name="Accept").click()
        expect(station.lines.filter(has_text="SpO₂ low")).to_contain_text("acknowledged by Ben")
        expect(ana.calls.filter(has_text="SpO₂ low")).to_have_count(0)


def test_a_code_works_once_and_the_station_can_sign_a_phone_out(store, new_screen):
    with ThreadService(store.url) as service:
        service.ward("icu").play(5)
        token = aside(Keys(store.url).make, "clinician", ("ICU",), "desk")
        eventually(lambda: service.http.get("/v1/session").status_code == 401)
        station, ana, other = new_screen().open(service), new_screen(phone=True), new_screen(phone=True)
        station.page.get_by_label("Token").fill(token)
        station.press("Sign in")
        expect(station.tile()).to_be_visible()
        take_beds(station, "Ana", "", "p1")
        expect(station.button("Change order")).to_have_count(0)
        expect(station.page.get_by_role("link", name="Senders")).to_have_count(0)

        address = join(station, ana, "Ana")
        assert "join" not in ana.page.url
        other.page.goto(address)
        other.press("Join")
        expect(other.page.get_by_text("This code is wrong, used or out of date")).to_be_visible()

        ana.tile().click()
        expect(ana.page.locator(".controls button:visible")).to_have_text(["Acknowledge"])
        station.press("Sign out Ana's phone")
        station.dialog.get_by_role("button", name="Sign out").click()
        expect(ana.page.get_by_role("heading", name="This phone is signed out")).to_be_visible()

        station.press("Release")
        station.dialog.get_by_role("button", name="Release").click()
        expect(station.page.get_by_text("No bed has been taken")).to_be_visible()


def test_a_station_sounds_for_a_ward_that_only_a_locked_phone_has_open(store, new_screen):
    with ThreadService(store.url, listen_grace_seconds=2) as service:
        service.ward("icu").play(5)
        station = new_screen().open(service, ward="icu")
        phone = new_screen(phone=True).open(service, ward="ccu", person="Cy")
        station.allow_sound()
        phone.allow_sound()
        phone.lock(True)
        service.ward("ccu").play(5)
        notice = station.page.locator(".notice.unheard")
        expect(notice).to_contain_text("Nobody is listening to the alarms of ccu.")
        station.hears("medium")
        station.press("Silence")
        station.hears(None)
        expect(notice).to_be_visible()
        phone.lock(False)
        expect(notice).to_be_hidden()


def test_a_station_is_no_listener_while_its_sound_is_blocked(store, screen):
    with ThreadService(store.url, listen_grace_seconds=2) as service:
        service.ward("icu").play(5)
        screen.open(service, ward="icu")
        expect(screen.lines).to_contain_text("Nobody is listening")
        screen.page.wait_for_timeout(2000)
        expect(screen.lines).to_have_count(1)
        screen.allow_sound()
        screen.lock(True)  # a station sounds from a hidden tab
        expect(screen.lines).to_have_count(0)
        screen.page.wait_for_timeout(9000)
        assert len(service.ward("icu").get("/alarms/log")["alarms"]) == 1


@pytest.mark.skipif(not NTFY, reason=NO_NTFY)
def test_nurses_turn_on_pushes_as_they_join_and_the_station_shows_who_has_not_tested(store, tmp_path, new_screen):
    with (
        NtfyServer(tmp_path) as ntfy,
        PushoverStandIn() as pushover,
        ThreadService(store.url, ntfy_url=ntfy.url, **pushover.settings) as service,
    ):
        ward = service.ward("icu")
        station, ana, ben = staffed(service, ward, new_screen)
        ana.press("Use ntfy")
        link = ana.page.get_by_role("link", name="Subscribe in the ntfy app").get_attribute("href")
        topic = re.fullmatch(rf"{ntfy.url.replace('http', 'ntfy')}/(qw-\w{{32}})\?.*secure=false", link)[1]
        ben.press("Use Pushover")
        ben.page.get_by_label("user key").fill(pushover.USERS[1])
        ben.press("Turn on")
        expect(station.page.get_by_text("Ana and Ben have not answered a test page.")).to_be_visible()

        ana.press("Send a test page")
        press(eventually(lambda: ntfy.shown(topic))[0], "I heard it").raise_for_status()
        expect(ana.page.get_by_text("Calls reach you when this phone is locked")).to_be_visible()
        expect(station.page.get_by_text("Ben has not answered a test page.")).to_be_visible()
        ana.press("Turn off")
        ana.press("Use ntfy")
        expect(ana.page.get_by_role("link", name="Subscribe in the ntfy app")).to_have_attribute("href", link)

        ben.press("Send a test page")
        ben.page.goto(eventually(pushover.repeating)[0]["url"])
        ben.page.get_by_role("button", name="I heard it").click()
        expect(ben.page.get_by_text("Calls reach this phone.")).to_be_visible()
        expect(station.page.get_by_text("Push tested at")).to_have_count(1)


def test_a_pushover_key_comes_by_its_subscription_page_and_only_when_asked_for(store, new_screen):
    with PushoverStandIn() as pushover:
        subscription = f"{pushover.settings['pushover_url']}/subscribe/Quietward"
        with ThreadService(store.url, pushover_subscription_url=subscription, **pushover.settings) as service:
            ward = service.ward("icu")
            _, ana, _ = staffed(service, ward, new_screen)
            ana.page.goto(f"{service.url}/?asked=guess&pushover_user_key={pushover.USERS[1]}")
            expect(ana.button("Use Pushover")).to_be_visible()
            assert ward.get("/phones/Ana/push")["push"] is None
            ana.press("Use Pushover")
            expect(ana.button("Send a test page")).to_be_visible()
            ward.request("POST", "/phones/Ana/push/test").raise_for_status()
            assert eventually(pushover.repeating)[0]["user"] == pushover.USERS[0]
