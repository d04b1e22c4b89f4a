import json
import logging
import random
import threading
import time

import pytest

from service import settings
from service.store.embedded import EmbeddedStore
from service.store.operations import backups
from service.wire.errors import UsageError
from tests.services import ROOT, ProcessService, ThreadService, eventually, samples
from tests.test_service.test_delivery.phones import ring, ring_medium, set_policy
from tests.test_service.test_delivery.receivers import SECRET, WebhookReceiver

LOW = {"SpO2": 70}


def down(ward):
    return [alarm for alarm in ward.alarms() if alarm["condition"] == "destination_down"]


def raised(*patients):
    return [(patient, "raised") for patient in patients]


def test_signed_webhooks_go_by_ward_and_priority_and_begin_with_the_alarms_that_are_on(store):
    with ThreadService(store.url) as before:
        ring(before.ward("icu"), "over")
        before.ward("icu").request("DELETE", "/patients/over").raise_for_status()
        ring(before.ward("old"), "earlier")
    with WebhookReceiver() as everything, WebhookReceiver() as urgent:
        chosen = [everything.destination("all"), urgent.destination("urgent", wards=["icu"], min_priority="high")]
        with ThreadService(store.url, destinations=chosen) as service:
            icu = service.ward("icu")
            ring(service.ward("new"), "elsewhere")
            ring_medium(icu, "milder")
            ring(icu, "p1")
            eventually(lambda: len(everything.taken) == 4 and urgent.taken)
            alarm = next(each for each in icu.alarms() if each["patient"] == "p1")
            metric = 'quietward_deliveries_total{destination="all",outcome="delivered"} 4.0'
            eventually(lambda: metric in service.http.get("/metrics").text)
    assert sorted(everything.events()) == raised("earlier", "elsewhere", "milder", "p1")
    (message,) = urgent.taken
    assert (message["type"], message["data"]["ward"], message["data"]["alarm"]) == ("alarm.raised", "icu", alarm)


def test_a_destination_that_is_down_rings_holds_up_no_other_and_catches_up(store, caplog):
    caplog.set_level(logging.DEBUG, "service")
    with WebhookReceiver(lambda _: 307) as pager, WebhookReceiver() as other:
        chosen = [pager.destination(down_seconds=0.1), other.destination("other")]
        with ThreadService(store.url, destinations=chosen) as service:
            ward = service.ward("icu")
            ring(ward, "p1", "p2")
            (alarm,) = eventually(lambda: down(ward))
            eventually(lambda: set(other.events()) == set(raised("p1", "p2", None)))
            pager.answer = lambda _: 204
            ring(ward, "p3")
            eventually(lambda: sorted(pager.events()) == raised("p1", "p2", "p3") and not down(ward))
    assert alarm["variable"] == "pager" and "307" in alarm["detail"]
    assert {(each["id"], each["path"]) for each in pager.seen} == {
        (each["id"], "/hook?key=hush") for each in pager.taken
    }
    assert "pager" in caplog.text and "hush" not in caplog.text and SECRET[6:] not in caplog.text


@pytest.mark.parametrize("status", [422, 500])
def test_a_message_that_is_refused_for_good_is_passed_over_and_said_until_seen(store, status):
    with (
        WebhookReceiver(lambda message: status if message["data"]["alarm"]["patient"] == "bad" else 204) as pager,
        ThreadService(store.url, destinations=[pager.destination(give_up_seconds=0.1)]) as service,
    ):
        ward = service.ward("icu")
        ring(ward, "bad")
        assert "an alarm of bad was refused" in eventually(lambda: down(ward))[0]["detail"]
        ring(ward, "good")
        eventually(lambda: pager.events() == raised("good") and down(ward)[0]["cleared_at"])
        (entry,) = ward.get("/audit")["entries"]
        ward.request("POST", f"/alarms/{down(ward)[0]['id']}/acknowledge").raise_for_status()
        assert not down(ward)
    assert (entry["action"], entry["by"], entry["patient"]) == ("undelivered", "pager", "bad")


def test_a_long_wait_that_is_asked_for_one_alarm_rings_at_once(store):
    def answer(message):
        if message["data"]["alarm"]["patient"] != "put off":
            return 204
        return (429, {"Retry-After": "300"}) if pager.taken else 503

    with WebhookReceiver(answer) as pager, ThreadService(store.url, destinations=[pager.destination()]) as service:
        ward = service.ward("icu")
        ring(ward, "put off")
        eventually(lambda: len(pager.seen) > 1)
        ring(ward, "p2")
        assert "429" in eventually(lambda: down(ward), 20)[0]["detail"]


def test_the_alarm_clears_when_its_destination_is_removed(store):
    with (
        WebhookReceiver(lambda _: 503) as pager,
        ThreadService(store.url, destinations=[pager.destination(down_seconds=0)]) as service,
    ):
        ring(service.ward("icu"), "p1")
        eventually(lambda: down(service.ward("icu")))
    with ThreadService(store.url) as service:
        eventually(lambda: not down(service.ward("icu")))


def test_the_alarm_outlasts_a_restart(store):
    with WebhookReceiver(lambda _: 503) as pager:
        chosen = [pager.destination(down_seconds=0)]
        with ThreadService(store.url, destinations=chosen) as service:
            ring(service.ward("icu"), "p1")
            (alarm,) = eventually(lambda: down(service.ward("icu")))
        with ThreadService(store.url, destinations=chosen) as service:
            service.clock.seconds += 1
            answer = service.ward("icu").request("POST", f"/alarms/{alarm['id']}/acknowledge").json()
            assert answer["cleared_at"] is None and answer["acknowledged_by"]


@pytest.mark.slow
def test_two_replicas_deliver_each_alarm_in_order_through_failures(store):
    chance, patients = random.Random(1), [f"p{number}" for number in range(30)]
    with WebhookReceiver(lambda _: 503 if chance.random() < 0.15 else 204) as pager:
        chosen = [pager.destination()]
        with ThreadService(store.url, destinations=chosen) as one, ThreadService(store.url, destinations=chosen) as two:
            for number, patient in enumerate(patients):
                ring((one, two)[number % 2].ward("icu"), patient)
                (two, one)[number % 2].ward("icu").request("DELETE", f"/patients/{patient}").raise_for_status()
            eventually(lambda: len(pager.taken) >= 2 * len(patients))
            assert not pager.missing(one.ward("icu").get("/alarms/log")["alarms"])
    assert not pager.out_of_order() and len(pager.seen) > len(pager.taken) == 2 * len(patients)


@pytest.mark.slow
def test_an_event_is_claimed_from_a_replica_that_was_killed_while_sending_it(store):
    killed = threading.Event()
    with WebhookReceiver(lambda _: 204 if killed.is_set() else killed.wait() and 503) as pager:
        chosen = [pager.destination(timeout_seconds=0.5)]
        with ProcessService("--redis-url", store.url, destinations=json.dumps(chosen)) as first:
            for patient in ("p1", "p2"):
                first.ward("icu").send(samples(11, int(time.time()) - 11, patient, **LOW))
            eventually(lambda: pager.seen)
            first.kill()
        killed.set()
        with ThreadService(store.url, destinations=chosen):
            eventually(lambda: set(raised("p1", "p2")) <= set(pager.events()))
    assert pager.seen[0]["id"] in {each["id"] for each in pager.taken}


def test_an_outbox_of_the_first_release_carries_on(tmp_path):
    """Its receiver had taken the alarm of `heard`, and was failing that of `pending`, with `waiting` behind it."""
    backups.restore(ROOT / "tests/data/outbox-1.rdb", tmp_path)
    with (
        EmbeddedStore(tmp_path) as store,
        WebhookReceiver() as pager,
        ThreadService(store.url, destinations=[pager.destination()], log_days=36_500) as service,
    ):
        eventually(lambda: len(pager.taken) >= 2 and not down(service.ward("icu")))
    assert sorted(event for event in pager.events() if event[1] == "raised") == raised("pending", "waiting")
    assert pager.taken[0]["id"] == "605b54694c3fd6b29124"


def test_while_the_store_is_away_alarms_go_from_memory_and_a_step_hears_how_they_end(store):
    with WebhookReceiver() as pager, WebhookReceiver() as step:
        chosen = [pager.destination(min_priority="high"), step.destination("step")]
        with ThreadService(store.url, destinations=chosen) as service:
            ward = service.ward("icu")
            set_policy(ward, {"to": "destination", "name": "step", "seconds": {"high": 30}})
            pager.answer = lambda message: 503 if message["data"]["cursor"] else 204
            ring(ward, "unsent")
            eventually(lambda: pager.seen and step.taken)
            with store._starting:
                store.process.kill()
                ring(ward, "p2", "p3")
                wanted = set(raised(None, "unsent", "p2", "p3"))
                eventually(lambda: wanted <= set(pager.events()) and wanted <= set(step.events()))
                pager.answer = lambda _: 204
            eventually(lambda: (None, "cleared") in pager.events())
            ward.request("DELETE", "/patients/p2").raise_for_status()
            logged = [alarm for alarm in ward.get("/alarms/log")["alarms"] if alarm["priority"] == "high"]
            eventually(lambda: not pager.missing(logged) and not step.missing(logged))
    assert len(logged) == 3 and ("p2", "cleared") in step.events()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('url = "ftp://127.0.0.1/hush"', "destinations.0.url"),
        ('url = "mllp://127.0.0.1"', "destinations.0.url"),
        ('url = "http://127.0.0.1/hush"', "secret: expected whsec_"),
        ('url = "http://127.0.0.1"\nsecret = "hush"', "secret: expected whsec_"),
        ('url = "mllp://127.0.0.1:1"\nward = "icu"', "no such setting"),
        ('url = "mllp://127.0.0.1:1"\nmin_priority = "loud"', "min_priority"),
        ('url = "mllps://127.0.0.1:1"\nca_file = "absent.pem"', "ca_file"),
        ('url = "mllp://127.0.0.1:1"\n[[destinations]]\nname = "a"\nurl = "mllp://127.0.0.1:2"', "two have the name"),
    ],
)
def test_a_bad_destination_is_named_without_its_secrets(tmp_path, table, complaint):
    (config := tmp_path / "site.toml").write_text(f'[[destinations]]\nname = "a"\n{table}')
    with pytest.raises(UsageError, match=complaint) as caught:
        settings.load(config)
    assert "hush" not in str(caught.value)
