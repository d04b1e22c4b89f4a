import json
import logging
import random
import threading
import time

import pytest

from service import settings
from service.wire.errors import UsageError
from tests.services import ProcessService, ThreadService, eventually, samples
from tests.test_service.test_delivery.receivers import SECRET, MllpReceiver, WebhookReceiver

LOW = {"SpO2": 70}


def ring(ward, *patients):
    """A high-priority alarm for each, in turn."""
    for patient in patients:
        ward.send(samples(10, ward.service.clock.seconds - 9, patient, **LOW))


def down(ward):
    return [alarm for alarm in ward.alarms() if alarm["condition"] == "destination_down"]


def raised(*patients):
    return [(patient, "raised") for patient in patients]


def test_signed_webhooks_go_by_ward_and_priority_from_when_they_were_configured(store):
    with ThreadService(store.url) as before:
        ring(before.ward("icu"), "earlier")
    with WebhookReceiver() as everything, WebhookReceiver() as urgent:
        chosen = [everything.destination("all"), urgent.destination("urgent", wards=["icu"], min_priority="high")]
        with ThreadService(store.url, destinations=chosen) as service:
            icu = service.ward("icu")
            ring(service.ward("new"), "elsewhere")
            icu.send(samples(1, service.clock.seconds - 60, "delayed"))
            ring(icu, "p1")
            eventually(lambda: len(everything.taken) == 3 and urgent.taken)
            alarm = next(each for each in icu.alarms() if each["patient"] == "p1")
            metric = 'quietward_deliveries_total{destination="all",outcome="delivered"} 3.0'
            eventually(lambda: metric in service.http.get("/metrics").text)
    assert sorted(everything.events()) == raised("delayed", "elsewhere", "p1")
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
            eventually(lambda: other.events() == raised("p1", "p2", None))
            pager.answer = lambda _: 204
            ring(ward, "p3")
            eventually(lambda: pager.events() == raised("p1", "p2", "p3"))
            assert not down(ward)
    assert alarm["variable"] == "pager" and "307" in alarm["detail"]
    assert {(each["id"], each["path"]) for each in pager.seen[:-2]} == {(pager.taken[0]["id"], "/hook?key=hush")}
    assert "pager" in caplog.text and "hush" not in caplog.text and SECRET[6:] not in caplog.text


@pytest.mark.parametrize("status", [422, 500])
def test_a_message_that_is_refused_for_good_is_recorded_and_passed_over(store, status):
    with (
        WebhookReceiver(lambda message: status if message["data"]["alarm"]["patient"] == "bad" else 204) as pager,
        ThreadService(store.url, destinations=[pager.destination(give_up_seconds=0.1)]) as service,
    ):
        ward = service.ward("icu")
        ring(ward, "bad")
        assert "refused" in eventually(lambda: down(ward))[0]["detail"]
        ring(ward, "good")
        eventually(lambda: pager.events() == raised("good") and not down(ward))
        (entry,) = ward.get("/audit")["entries"]
    assert (entry["action"], entry["by"], entry["patient"]) == ("undelivered", "pager", "bad")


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


def test_two_replicas_deliver_in_order_through_failures(store):
    chance, patients = random.Random(1), [f"p{number}" for number in range(30)]
    with WebhookReceiver(lambda _: 503 if chance.random() < 0.15 else 204) as pager:
        chosen = [pager.destination()]
        with ThreadService(store.url, destinations=chosen) as one, ThreadService(store.url, destinations=chosen) as two:
            for number, patient in enumerate(patients):
                ring((one, two)[number % 2].ward("icu"), patient)
            eventually(lambda: len(pager.taken) >= len(patients))
    assert pager.events() == raised(*patients) and len(pager.seen) > len(patients)


def test_an_event_is_claimed_from_a_replica_that_was_killed_while_sending_it(store):
    killed = threading.Event()
    with WebhookReceiver(lambda _: 204 if killed.is_set() else killed.wait() and 503) as pager:
        chosen = [pager.destination(timeout_seconds=0.5)]
        with ProcessService("--redis-url", store.url, destinations=json.dumps(chosen)) as first:
            for patient in ("p1", "p2"):
                first.ward("icu").send(samples(10, int(time.time()) - 10, patient, **LOW))
            eventually(lambda: pager.seen)
            first.kill()
        killed.set()
        with ThreadService(store.url, destinations=chosen):
            eventually(lambda: len(pager.taken) >= 2)
    assert list(dict.fromkeys(pager.events()))[:2] == raised("p1", "p2")
    assert pager.seen[0]["id"] == pager.taken[0]["id"]


def test_a_store_outage_is_told_at_once_and_its_alarms_follow(store):
    with (
        WebhookReceiver() as pager,
        ThreadService(store.url, destinations=[pager.destination(min_priority="high")]) as service,
    ):
        ward = service.ward("icu")
        ring(ward, "p1")
        eventually(lambda: pager.taken)
        with store._starting:
            store.process.kill()
            ring(ward, "p2")
            eventually(lambda: (None, "raised") in pager.events())
        eventually(lambda: {("p2", "raised"), (None, "cleared")} <= set(pager.events()))


def test_pcd04_follows_an_alarm_through_its_phases(store):
    answers = iter(["AR"])
    with (
        MllpReceiver(lambda _: next(answers, "AA"), hangs_up=True) as manager,
        ThreadService(store.url, destinations=[manager.destination()]) as service,
    ):
        ward = service.ward("icu")
        ward.request("PUT", "/patients/a|b", {"bed": "Bett Ü^2"})
        ward.play(50, "a|b", SpO2=86)
        ward.play(20, "a|b", **LOW)
        ward.play(120, "a|b")
        (alarm,) = ward.alarms()
        ward.request("POST", f"/alarms/{alarm['id']}/acknowledge")
        ward.send(samples(1, service.clock.seconds - 60, "delayed"))
        eventually(lambda: len(manager.taken) == 5)
    facets = [[str(row[5]) for row in each.segments("OBX")[2:]] for each in manager.taken]
    assert facets == [
        ["start", "active", "enabled", "PM", "SP"],
        ["escalate", "active", "enabled", "PH", "SP"],
        ["update", "latched", "enabled", "PH", "SP"],
        ["reset", "inactive", "alert-acknowledged", "PH", "SP"],
        ["start", "active", "enabled", "PM", "ST"],
    ]
    first, second, *_, technical = manager.taken
    assert [first[key] for key in ("MSH.9.1.2", "MSH.21", "PID.3", "PV1.3.1.1", "PV1.3.1.3")] == [
        *("R40", "IHE_PCD_ACM_001", "a|b", "icu", "Bett Ü^2")
    ]
    assert [first[f"OBX{key}"] for key in ("1.3", "2.3", "2.5", "2.7")] == ["196670", "150456", "86", ">90"]
    assert first["OBR.3"] == second["OBR.29.1.2"] == alarm["id"] != second["OBR.3"]
    assert [technical[f"OBX{key}"] for key in ("1.3", "1.5.1.9", "2.3")] == ["196616", "data delayed", "68480"]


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
