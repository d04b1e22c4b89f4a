"""Pushes through a stand-in for Pushover, and who may set a route."""

import re

import httpx
import pytest
from pydantic import ValidationError

from service.delivery import pushover
from service.settings import Settings
from service.store.embedded import EmbeddedStore
from tests.services import ThreadService, eventually
from tests.test_service.test_delivery.phones import assign, ring, trail
from tests.test_service.test_delivery.push_services import PushoverStandIn
from tests.test_service.test_web.test_guards.conftest import Keys, bearer

ANA = {"service": "pushover", "user": PushoverStandIn.USERS[0]}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, PushoverStandIn() as api:  # noqa: SIM117
        with EmbeddedStore(tmp_path_factory.mktemp("store")) as store:
            patch.setattr(pushover, "POLL_SECONDS", 0.05)
            keys = Keys(store.url)
            admin, responder = keys.make("admin"), keys.make("responder")
            with ThreadService(store.url, **api.settings) as running:
                running.api, running.responder = api, bearer(responder)
                running.http.headers.update(bearer(admin))
                yield running


def repeating(ward):
    return [each for each in ward.service.api.repeating() if re.search(rf"\b{ward.name}\b", each["message"])]


def test_acknowledging_proves_the_route_and_then_accepts_a_call_but_delivery_alone_does_neither(ward):
    ward.request("PUT", "/patients/mrn4711", {"bed": "Bed 7"})
    ward.request("PUT", "/phones/Ana/push", ANA).raise_for_status()
    ward.request("POST", "/phones/Ana/push/test").raise_for_status()
    (test_page,) = eventually(lambda: repeating(ward))
    eventually(lambda: test_page["polls"] > 1)
    assert not ward.get("/phones/Ana/push")["push"]["proved"]
    test_page["acknowledged"] = True
    eventually(lambda: ward.get("/phones/Ana/push")["push"]["proved"])

    ring(ward, "mrn4711")
    (push,) = eventually(lambda: repeating(ward))
    assert push["title"] == "Bed 7: SpO2 low" and "mrn4711" not in str(push)
    eventually(lambda: push["polls"] > 1)
    assert ward.alarms()[0]["acknowledged_by"] is None
    push["acknowledged"] = True
    eventually(lambda: ward.alarms()[0]["acknowledged_by"] == "Ana")


def test_a_repeat_takes_the_place_of_the_push_before_and_the_end_of_the_call_cancels_it(ward):
    ward.request("PUT", "/phones/Ana/push", ANA).raise_for_status()
    ring(ward, "p1")
    (first,) = eventually(lambda: repeating(ward))
    ward.play(30, SpO2=70)
    eventually(lambda: first["cancelled"] and repeating(ward))
    ward.request("POST", f"/alarms/{ward.alarms()[0]['id']}/acknowledge").raise_for_status()
    eventually(lambda: not repeating(ward))


def test_the_link_opens_a_page_that_answers_nothing_until_a_button_is_pressed(ward):
    assign(ward, "p1")
    ward.request("PUT", "/phones/Ana/push", ANA).raise_for_status()
    ring(ward, "p1")
    link = eventually(lambda: repeating(ward))[0]["url"]
    with httpx.Client(trust_env=False, timeout=60, headers={"accept": "text/html"}) as browser:
        page = browser.get(link)
        assert "declined" not in dict(trail(ward))
        (decline,) = re.findall(r'action="([^"]+/decline)"', page.text)
        assert "declined" in browser.post(page.url.join(decline)).text and ("declined", "Ana") in trail(ward)
        for wrong in (link[:-1] + "x", link + "é", link.replace(ward.name, "nowhere"), link.rpartition(".")[0]):
            assert browser.get(wrong).status_code == browser.post(f"{wrong}/accept").status_code == 404
    assert "nowhere" not in ward.service.engine.wards


@pytest.mark.slow
def test_a_key_that_pushover_refuses_shows_on_the_ward_with_its_owners_name(ward):
    ward.request("PUT", "/phones/Ana/push", {**ANA, "user": "z" * 30}).raise_for_status()
    ward.request("POST", "/phones/Ana/push/test").raise_for_status()
    # While it is tried again, the alarm may first say only that the service is failing.
    (alarm,) = eventually(lambda: [each for each in ward.alarms() if "a push to Ana was refused" in each["detail"]])
    assert alarm["condition"] == "destination_down"


def test_a_phone_sets_only_its_own_route(service, ward):
    code = ward.request("POST", "/phones/codes", {"name": "Ana"}).json()["code"]
    with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as phone:
        assert phone.put(f"{ward.path}/phones/Ana/push", json=ANA).status_code == 401
        assert phone.put(f"{ward.path}/phones/Ana/push", json=ANA, headers=service.responder).status_code == 403
        phone.post("/v1/session/join", json={"code": code}).raise_for_status()
        assert [phone.put(f"{ward.path}/phones/{name}/push", json=ANA).status_code for name in ("ana", "Ben")] == [
            200,
            403,
        ]
        assert phone.get(f"{ward.path}/phones/Ben/push").status_code == 403
        assert phone.delete("/v1/session").status_code == 204
    assert ward.get("/phones/Ana/push")["push"] is None


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ({"service": "ntfy", "topic": "ana"}, "ntfy_url"),
        ({"service": "ntfy", "topic": "../ana"}, "topic"),
        ({"service": "pushover", "user": "short"}, "user"),
        ({**ANA, "topic": "ana"}, "topic"),
        ({"service": "sms"}, "ntfy"),
    ],
)
def test_a_bad_route_changes_nothing(ward, body, complaint):
    answer = ward.request("PUT", "/phones/Ana/push", body)
    assert answer.status_code == 422 and complaint in answer.json()["detail"]
    assert ward.request("POST", "/phones/Ana/push/test").status_code == 404 and ward.get("/audit")["entries"] == []


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"ntfy_url": "ntfy.example"}, "expected an address"),
        ({"ntfy_token": "tk_abc"}, "no effect without ntfy_url"),
        ({"ntfy_url": "http://a.example", "destinations": [{"name": "ntfy", "url": "mllp://a:1"}]}, "needs the name"),
    ],
)
def test_a_bad_setting_is_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Settings(**settings)
