"""Pushes through the real ntfy server, answered as its app would."""

import json
import ssl

import httpx
import pytest
import yaml

from service.store.embedded import EmbeddedStore
from tests.services import ROOT, ThreadService, eventually, free_port
from tests.test_faults.stores import Certificates
from tests.test_service.test_delivery.phones import Phone, assign, recover, ring, trail
from tests.test_service.test_delivery.push_services import NO_NTFY, NTFY, NtfyServer, press

pytestmark = pytest.mark.skipif(not NTFY, reason=NO_NTFY)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    directory = tmp_path_factory.mktemp("store")
    with NtfyServer(directory) as ntfy, EmbeddedStore(directory / "store") as store:  # noqa: SIM117
        with ThreadService(store.url, ntfy_url=ntfy.url) as running:
            running.ntfy, running.store = ntfy, store
            yield running


class LockedPhone:
    """A person who has an ntfy route, and no page open."""

    def __init__(self, ward, name, ntfy=None):
        self.ward, self.name, self.topic, self.ntfy = ward, name, f"{ward.name}-{name}", ntfy or ward.service.ntfy
        ward.request("PUT", f"/phones/{name}/push", {"service": "ntfy", "topic": self.topic}).raise_for_status()

    def shown(self, about="SpO2"):
        return [push for push in self.ntfy.shown(self.topic) if about in push["title"]]

    def push(self, about="SpO2"):
        (push,) = eventually(lambda: self.shown(about))
        return push

    def proved(self):
        self.ward.request("POST", f"/phones/{self.name}/push/test").raise_for_status()
        press(self.push("Test page"), "I heard it").raise_for_status()
        return self

    def state(self):
        return {each["name"]: each["push"] for each in self.ward.get("/phones")["phones"]}.get(self.name)


def call_of(ward, patient="p1"):
    return next((call for call in ward.get("/calls")["calls"] if call["patient"] == patient), None)


def test_a_push_names_the_bed_and_not_the_patient_and_its_accept_serves_that_one_call(ward):
    ward.request("PUT", "/patients/mrn4711", {"bed": "Bed 7"})
    assign(ward, "Bed 7")
    ana, ben = LockedPhone(ward, "Ana"), LockedPhone(ward, "Ben")
    ring(ward, "mrn4711")
    push = ana.push()
    assert (push["title"], push["priority"]) == ("Bed 7: SpO2 low", 5) and "mrn4711" not in json.dumps(push)
    ben.push()
    ring(ward, "mrn0815")
    assert "mrn0815" not in json.dumps(ana.push("no bed"))
    link, other = push["actions"][0]["url"], call_of(ward, "mrn0815")["id"]
    assert httpx.post(link.replace(call_of(ward, "mrn4711")["id"], other), trust_env=False).status_code == 404
    assert httpx.get(link, trust_env=False).status_code in (404, 405) and call_of(ward, "mrn4711")

    assert press(push, "Accept").json() == {"outcome": "accepted"}
    assert {each["patient"]: each["acknowledged_by"] for each in ward.alarms()} == {"mrn4711": "Ana", "mrn0815": None}
    eventually(lambda: not ana.shown("Bed 7") and not ben.shown("Bed 7"))
    assert press(push, "Accept").status_code == 404 and ben.shown("no bed")


def test_a_proved_route_has_its_steps_time_and_no_longer_and_a_decline_moves_on(ward):
    assign(ward, "p1")
    ana, ben, cy = (LockedPhone(ward, name).proved() for name in ("Ana", "Ben", "Cy"))
    ring(ward, "p1")
    ana.push()
    ward.play(29, SpO2=70)
    assert call_of(ward)["pushed"] == call_of(ward)["ringing"] == ["Ana"]
    ward.play(1, SpO2=70)
    assert press(ben.push(), "Decline").json() == {"outcome": "declined"}
    cy.push()
    eventually(lambda: not ben.shown())
    assert ana.shown() and trail(ward) == [("called", "Ana"), ("called", "Ben"), ("declined", "Ben"), ("called", "Cy")]


def test_a_route_that_is_not_proved_is_pushed_but_not_waited_for_and_a_proof_lasts_a_shift(ward):
    assign(ward, "p1", hours=24)
    ana, cy = LockedPhone(ward, "Ana"), LockedPhone(ward, "Cy").proved()
    assert (ana.state()["proved"], cy.state()["proved"]) == (False, True)
    with Phone(ward, "Ben") as ben:
        ring(ward, "p1")
        assert eventually(ben.calls)[0]["skipped"] == ["Ana"] and ana.push()
        assert ana.topic not in json.dumps([ben.state, ward.get("/audit"), ward.get("/phones")])
    test_page = cy.push("Test page")
    ward.request("DELETE", "/patients/p1")
    ana.proved()
    ward.service.clock.seconds += 14 * 3600
    assert not ana.state()["proved"] and press(test_page, "I heard it").status_code == 404
    ring(ward, "p2")
    assert eventually(lambda: call_of(ward, "p2"))["pushed"] == ["Ana"], "Cy has gone home"


def test_a_proof_ends_when_its_owners_shift_runs_out_or_is_handed_over(ward):
    assign(ward, "p1", backup=None, hours=1)
    assign(ward, "p2", nurse="Ben", backup=None)
    ana, ben = (LockedPhone(ward, name).proved() for name in ("Ana", "Ben"))
    ward.service.clock.seconds += 3600
    assert ana.state() is None and ben.state()["proved"]
    assign(ward, "p2", nurse="Cy", backup=None)
    ring(ward, "p1")
    assert ben.state() is None and eventually(lambda: call_of(ward))["pushed"] == []


@pytest.mark.slow
def test_a_proved_route_stops_counting_as_a_listener_once_a_call_is_unanswered(store, tmp_path):
    with NtfyServer(tmp_path) as ntfy, ThreadService(store.url, ntfy_url=ntfy.url, listen_grace_seconds=1) as service:
        ward = service.ward("icu")
        LockedPhone(ward, "Ana", ntfy).proved()
        ring(ward, "p1")
        eventually(lambda: call_of(ward))
        ward.play(30, SpO2=70)
        assert call_of(ward)["unanswered"] and call_of(ward)["ringing"] == ["Ana"]
        eventually(lambda: service.http.get("/v1/unheard").json()["wards"])


def test_a_push_is_withdrawn_when_its_alarm_ends_and_replaced_when_it_gets_worse(ward):
    ana = LockedPhone(ward, "Ana")
    ward.play(50, SpO2=86)
    assert ana.push()["priority"] == 4
    recover(ward)
    eventually(lambda: not ana.shown())
    ward.play(50, SpO2=86)
    medium = ana.push()
    ward.play(20, SpO2=70)
    eventually(lambda: ana.push()["priority"] == 5)
    assert press(medium, "Accept").status_code == 409 and call_of(ward)
    assert press(ana.push(), "Accept").status_code == 200


def test_a_page_and_a_push_ring_together_and_signing_the_phone_out_ends_its_pushes_and_links(ward):
    ana = LockedPhone(ward, "Ana")
    with Phone(ward, "ana") as page:
        ring(ward, "p1")
        push = ana.push()
        assert eventually(page.calls)[0]["pushed"] == ["ana"]
    assert ward.request("DELETE", "/phones/Ana").status_code == 204
    eventually(lambda: not ana.shown())
    assert press(push, "Accept").status_code == 404 and call_of(ward)
    assert [event["event"] for event in ana.ntfy.events(ana.topic)] == ["message", "message_clear"]


def test_another_replica_takes_the_answer(service, ward):
    ana = LockedPhone(ward, "Ana")
    ring(ward, "p1")
    link = ana.push()["actions"][0]["url"]
    with ThreadService(service.store.url, service.clock, ntfy_url=service.ntfy.url) as other:
        assert other.http.post(link.removeprefix(service.url)).status_code == 200
    assert call_of(ward) is None


@pytest.mark.slow
def test_a_server_that_is_down_shows_on_the_ward_is_not_waited_for_and_gets_the_push_on_its_return(store, tmp_path):
    with NtfyServer(tmp_path) as ntfy, ThreadService(store.url, ntfy_url=ntfy.url) as service:
        ward = service.ward("icu")
        assign(ward, "p1")
        ana = LockedPhone(ward, "Ana", ntfy).proved()
        with Phone(ward, "Ben") as ben:
            ntfy.stop()
            ring(ward, "p1")
            assert eventually(ben.calls)[0]["skipped"] == ["Ana"] and ana.state()["down"]
            eventually(lambda: ("destination_down", "ntfy") in {(a["condition"], a["variable"]) for a in ward.alarms()})
            ntfy.start()
            ana.push()
            eventually(lambda: len(ward.alarms()) == 1 and not ana.state()["down"])


@pytest.mark.slow
def test_pushes_and_their_answers_go_on_while_the_store_is_away(store, tmp_path):
    with NtfyServer(tmp_path) as ntfy, ThreadService(store.url, ntfy_url=ntfy.url) as service:
        ward = service.ward("icu")
        ana = LockedPhone(ward, "Ana", ntfy)
        ward.play(5)
        with store._starting:
            store.process.kill()
            ward.play(11, SpO2=70)
            assert press(ana.push(), "Accept").status_code == 200
            eventually(lambda: not ana.shown())
        eventually(lambda: ward.request("GET", "/audit").status_code == 200 and ("accepted", "Ana") in trail(ward))
        eventually(lambda: not ana.shown(""))


@pytest.mark.slow
def test_ntfy_with_the_compose_files_settings_takes_a_flood_and_serves_phones_over_tls(tmp_path):
    given = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["ntfy"]["environment"]
    files, port = Certificates(tmp_path), free_port()
    places = {
        "NTFY_LISTEN_HTTPS": f"127.0.0.1:{port}",
        "NTFY_CERT_FILE": str(files.certificate),
        "NTFY_KEY_FILE": str(files.key),
        "NTFY_VISITOR_REQUEST_LIMIT_EXEMPT_HOSTS": "127.0.0.0/25",
    }
    assert places.keys() < given.keys() and not any("UPSTREAM" in name for name in given)
    with NtfyServer(tmp_path, given | places) as ntfy:
        assert {ntfy.http.post("/ana", content="call").status_code for _ in range(150)} == {200}
        trust = ssl.create_default_context(cafile=files.ca)
        answer = httpx.get(f"https://127.0.0.1:{port}/ana/json?poll=1", verify=trust, trust_env=False)
        assert len(answer.text.splitlines()) == 150
