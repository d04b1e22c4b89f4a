"""The page never looks fine when it is not."""

import json
import time

import pytest
from playwright.sync_api import expect

from tests.services import ProcessService, ThreadService, eventually, samples
from tests.test_service.test_web.test_dashboard.browser import aside
from tests.test_service.test_web.test_dashboard.proxy import Proxy
from tests.test_service.test_web.test_guards.conftest import Keys

pytestmark = pytest.mark.slow


def test_the_service_is_killed_and_restarted_under_the_open_page(store, screen):
    with ProcessService("--redis-url", store.url) as service:
        ward = service.ward("icu")
        ward.send(samples(15, int(time.time()) - 14, SpO2=70))
        screen.open(service).allow_sound()
        expect(screen.lines.first).to_contain_text("p1 SpO₂ low")

        service.kill()
        expect(screen.page.locator(".link-state")).not_to_have_text("Live")
        screen.skip(6)
        expect(screen.fault).to_contain_text("No connection")

        # While the page can hear nothing, another replica discharges the patient and admits a new one.
        with ThreadService(store.url) as other:
            other.clock.seconds = time.time()  # or the patient would seem to have sent nothing for months
            other.ward("icu").request("DELETE", "/patients/p1").raise_for_status()
            other.ward("icu").request("PUT", "/patients/p2", {"bed": "Bed 2"}).raise_for_status()
        service.start()
        expect(screen.fault).to_be_hidden()
        expect(screen.page.locator(".tile-label")).to_have_text(["Bed 2"])
        expect(screen.lines).to_have_count(0)
        screen.hears(None)

        ward.send(samples(15, int(time.time()) - 14, "p2", SpO2=70))
        expect(screen.lines.first).to_contain_text("Bed 2 SpO₂ low")
        screen.hears("high")


def test_the_page_recovers_from_a_502_and_from_a_frozen_replica(service, ward, screen):
    ward.play(5)
    with Proxy(service.port) as proxy:
        proxy.refused = b"/static/core/link.js"
        screen.open(proxy, ward=ward.name)
        expect(screen.page.get_by_text("Quietward is starting")).to_be_visible()
        proxy.refused = None
        expect(screen.tile()).to_be_visible()
        screen.allow_sound()

        proxy.refused = b"HTTP/1.1"
        proxy.drop()
        expect(screen.fault).to_contain_text("No connection")
        ward.play(60, SpO2=85)
        proxy.refused = None
        expect(screen.fault).to_be_hidden()
        screen.hears("medium")

        proxy.freeze()
        expect(screen.fault).to_contain_text("No connection")
        ward.play(15, SpO2=70)
        proxy.replace()
        expect(screen.fault).to_be_hidden()
        screen.hears("high")


def test_a_stream_that_talks_but_sends_no_heartbeat_is_given_up(service, ward, screen):
    sockets = []

    def relay(socket):
        sockets.append(socket)
        socket.connect_to_server().on_message(
            lambda text: (socket is sockets[0] and "heartbeat" in text) or socket.send(text)
        )

    ward.play(5)
    screen.page.route_web_socket("**/signals/stream", relay)
    screen.open(service, ward=ward.name)
    expect(screen.tile()).to_be_visible()
    for rate in (73, 74, 75):
        screen.skip(2.5)
        ward.play(1, HR=rate)
        expect(screen.readout("HR")).to_contain_text(f"raw {rate}")
    eventually(lambda: screen.page.evaluate("true") and len(sockets) > 1, 5)
    expect(screen.fault).to_be_hidden()


def test_an_open_socket_with_no_heartbeat_is_loud_and_its_pause_expires(service, ward, screen):
    cable = {"cut": False, "sockets": []}

    def relay(socket):
        is_dead = False

        def forward(message):
            # As with TCP, nothing comes after a message that was lost, such as the snapshot.
            nonlocal is_dead
            is_dead = is_dead or cable["cut"]
            if not is_dead:
                socket.send(message)

        cable["sockets"].append(socket)
        socket.connect_to_server().on_message(forward)

    ward.play(60, SpO2=85)
    screen.page.route_web_socket("**/alarms/stream*", relay)
    screen.open(service, ward=ward.name).allow_sound()
    screen.hears("medium")

    novel = {**ward.alarms()[0], "id": "x", "patient": None, "variable": None, "condition": "mains_lost", "value": None}
    cable["sockets"][-1].send(json.dumps({"type": "alarm", "event": "raised", "alarm": novel}))
    expect(screen.lines.filter(has_text="Ward Mains lost")).to_be_visible()

    cable["cut"] = True
    screen.skip(6)
    expect(screen.fault).to_contain_text("No connection")
    screen.hears("fault")
    screen.press("Pause sound 2 min")
    screen.hears(None)
    screen.skip(120)
    screen.hears("fault")

    cable["cut"] = False
    screen.skip(6)
    expect(screen.fault).to_be_hidden()
    expect(screen.lines).to_have_count(1)
    screen.hears("medium")

    screen.page.route("**/acknowledge", lambda route: route.abort())
    screen.press("Acknowledge p1 SpO₂ low")
    expect(screen.page.get_by_text("Could not acknowledge")).to_be_visible()

    screen.page.evaluate("setTimeout(() => { throw new Error('a fault of the page'); })")
    expect(screen.fault).to_contain_text("Display fault")
    screen.hears("fault")
    screen.errors.remove("a fault of the page")


def test_controls_follow_the_role_and_being_signed_out_is_loud(store, screen):
    def sign_in(token):
        screen.page.get_by_label("Token").fill(token)
        screen.press("Sign in")

    with ThreadService(store.url) as service:
        service.ward("icu").play(60, SpO2=85)
        keys = Keys(store.url)
        viewer = aside(keys.make, "viewer", None, "hall")
        clinician = aside(keys.make, "clinician", ("icu",), "desk")
        eventually(lambda: service.http.get("/v1/session").status_code == 401)
        screen.open(service, ward="icu", patient="p1")
        sign_in("wrong")
        expect(screen.page.get_by_text("This token is unknown")).to_be_visible()

        sign_in(viewer)
        expect(screen.lines).to_have_count(1)
        expect(screen.button("Export CSV")).to_be_visible()
        expect(screen.button("Acknowledge.*|Pause 2 min|Standby|Limits|Label|Discharge")).to_have_count(0)

        aside(keys.revoke, "hall")
        expect(screen.fault).to_contain_text("Signed out")
        screen.hears("fault")
        assert "p1" not in screen.page.locator("body").text_content()

        sign_in(clinician)
        screen.press("Acknowledge")
        expect(screen.lines).to_contain_text("✓ acknowledged by desk")
        screen.hears(None)

        screen.open(service, ward="another")
        expect(screen.fault).to_contain_text("No access")
        screen.press("Sign out")
        screen.dialog.get_by_role("button", name="Sign out").click()
        expect(screen.fault).to_contain_text("Signed out")
