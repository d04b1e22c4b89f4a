"""A ward that nobody listens to."""

import contextlib
import threading

import pytest

from tests.services import ThreadService, eventually, samples
from tests.test_service.test_delivery.phones import Phone, assign, ring, set_policy, trail
from tests.test_service.test_delivery.receivers import WebhookReceiver


def unheard(service):
    return [each["ward"] for each in service.http.get("/v1/unheard").json()["wards"]]


def logged(ward):
    return [alarm for alarm in ward.get("/alarms/log")["alarms"] if alarm["condition"] == "nobody_listening"]


@contextlib.contextmanager
def polling(ward):
    def poll():
        while not done.wait(0.1):
            ward.alarms()

    done, thread = threading.Event(), threading.Thread(target=poll)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_fake_clock_raises_none(ward):
    ward.play(200)
    assert ward.alarms() == [] and unheard(ward.service) == []


def test_other_wards_and_the_metrics_show_it_until_somebody_listens(store):
    with ThreadService(store.url, listen_grace_seconds=1) as service, Phone(service.ward("ccu")) as station:
        ward = service.ward("icu")
        ward.send(samples(1))
        eventually(lambda: logged(ward) and [each["ward"] for each in station.state["unheard"]["wards"]] == ["icu"])
        assert "quietward_unheard_wards 1.0" in service.http.get("/metrics").text
        with ward.socket("/alarms/stream"):
            eventually(lambda: not station.state["unheard"]["wards"] and logged(ward)[0]["cleared_at"])


@pytest.mark.slow
@pytest.mark.parametrize("last_step", ["nurse", "destination"])
def test_phones_and_steps_are_no_listeners_while_a_call_is_with_nobody(store, last_step):
    with (
        WebhookReceiver() as pager,
        ThreadService(store.url, listen_grace_seconds=1, destinations=[pager.destination()]) as service,
        Phone(ward := service.ward("icu"), "Ana") as ana,
    ):
        step = {"to": "destination", "name": "pager", "seconds": {"high" if last_step == "destination" else "low": 5}}
        set_policy(ward, {"to": "nurse"}, step)
        ring(ward, "p1")
        if last_step == "destination":
            call = eventually(lambda: list(pager.taken))[0]["data"]["call"]
            ward.request("POST", f"/calls/{call}/decline", {"by": "pager"}).raise_for_status()
        eventually(lambda: unheard(service) == ["icu"])
        assign(ward, "p1")
        eventually(lambda: ana.calls() and not unheard(service))


def test_a_step_whose_destination_was_removed_is_skipped_and_says_so(store):
    with WebhookReceiver() as pager, ThreadService(store.url, destinations=[pager.destination()]) as service:
        set_policy(service.ward("icu"), {"to": "destination", "name": "pager"})
    with ThreadService(store.url) as service:
        ring(ward := service.ward("icu"), "p1")
        (call,) = ward.get("/calls")["calls"]
        assert call["skipped"] == ["pager"] and call["unanswered"] and ("skipped", "pager") in trail(ward)


@pytest.mark.slow
def test_who_counts_as_listening_on_any_replica(store):
    with contextlib.ExitStack() as stack:
        pager = stack.enter_context(WebhookReceiver(lambda message: 503 if message["data"]["ward"] == "down" else 204))
        settings = {
            "listen_grace_seconds": 4,
            "destinations": [pager.destination(wards=["paged", "down"], down_seconds=0)],
        }
        one, two = (stack.enter_context(ThreadService(store.url, **settings)) for _ in range(2))
        for ward, path in (("station", "/alarms/stream"), ("silent", "/alarms/stream?silent=true")):
            stack.enter_context(two.ward(ward).socket(path, max_queue=None))
        stack.enter_context(Phone(two.ward("phone"), "Ana"))
        stack.enter_context(polling(two.ward("polled")))
        one.ward("radiology").request("PUT", "/patients/p1", {"bed": "1"}).raise_for_status()
        heard = ["station", "phone", "polled", "paged"]
        for ward in (*heard, "silent", "down"):
            ring(one.ward(ward), "p1")
        eventually(lambda: unheard(two) == ["down", "silent"])
        one.ward("silent").request("DELETE", "/patients/p1").raise_for_status()
        eventually(lambda: unheard(two) == ["down"])
        assert not any(logged(one.ward(ward)) for ward in (*heard, "radiology"))
        assert len(logged(one.ward("down"))) == 1
