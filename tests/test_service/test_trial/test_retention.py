"""What stays in the store: through a trial, after a change of retention, and after an erasure."""

import threading

import pytest
import redis

from service.retention import erasure
from service.wire import times
from tests.services import START, Clock, ThreadService, eventually, receive, samples
from tests.test_service.test_delivery.phones import assign, ring
from tests.test_service.test_delivery.receivers import WebhookReceiver
from tests.test_service.test_gateways.test_hl7.feeds import Sender, mllp_service, oru

pytestmark = pytest.mark.slow

HOUR_MS, DAY_MS = 3_600_000, 86_400_000
ERASED = "MRN7310945"


@pytest.fixture
def client(store):
    with redis.Redis.from_url(store.url) as connected:
        # So that a search of the files finds whatever they hold.
        connected.config_set("rdbcompression", "no")
        yield connected


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(erasure, "SETTLE_SECONDS", 0.6)


def fill(ward, client, patient="p1"):
    """Give a patient packed history, and return its keys."""
    ward.send(samples(1500, ward.service.clock.seconds - 1500, patient))
    return eventually(lambda: client.keys(f"*:chunk:{patient}:*"))


def hours_left(client, key):
    return round(client.pttl(key) / HOUR_MS)


def test_a_change_of_retention_applies_to_what_is_stored(store, client, monkeypatch):
    clock = Clock()
    with ThreadService(store.url, clock) as service:
        chunk, *_ = fill(service.ward("icu"), client)
        service.ward("icu").request("DELETE", "/patients/p1")
        eventually(lambda: client.hexists("qw:{/}:retention", "icu"))
    assert hours_left(client, chunk) == 72
    with ThreadService(store.url, clock, history_hours=200):
        eventually(lambda: b"720000000" in client.hget("qw:{/}:retention", "icu"))
        assert {hours_left(client, key) for key in (chunk, "qw:{icu}:chunks:p1", "qw:{icu}:limits:p1")} == {200}

    # The samples were stored three hours ago.
    clock.seconds, now = clock.seconds + 3 * 3600, times.now
    monkeypatch.setattr(times, "now", lambda: now() + 3 * HOUR_MS)
    with ThreadService(store.url, clock, history_hours=2) as service:
        eventually(lambda: service.ward("icu").request("GET", "/patients/p1/history").status_code == 404)
    assert not client.keys("*chunk*")


def test_a_trial_keeps_samples_and_logs_until_keep_days_after_its_end(store, client):
    with ThreadService(store.url, Clock(), log_days=1) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/trial", {"days": 60, "keep_days": 10})
        chunk, *_ = fill(ward, client)
        ward.play(20, SpO2=70)
        ward.request("POST", "/device-alarms", {"patient": "p1", "text": "Asystole", "priority": "low"})
        ward.request("DELETE", "/patients/p1")
        kept = [chunk, "qw:{icu}:device-alarms", "qw:{icu}:limits:p1", "qw:{icu}:recent:p1"]
        assert {hours_left(client, key) for key in kept} == {70 * 24}
        ward.request("PUT", "/trial", {"days": 80})
        eventually(lambda: {hours_left(client, key) for key in kept} == {90 * 24})

    clock = Clock()
    clock.seconds += 50 * 86_400
    with ThreadService(store.url, clock, log_days=1e-5) as service:
        ward = service.ward("icu")
        other = service.ward("ccu")
        ring(other, "p2")
        other.request("DELETE", "/patients/p2")
        clock.seconds += 10
        eventually(lambda: not other.get("/alarms/log")["alarms"])
        assert ward.get("/alarms/log")["alarms"] and ward.get("/device-alarms")["device_alarms"]


def test_an_erased_patient_is_in_no_route_key_replica_or_file(store, client):
    clock = Clock()
    with (
        WebhookReceiver() as pager,
        mllp_service(store.url, clock, destinations=[pager.destination()]) as service,
        ThreadService(store.url, clock) as second,
        service.ward("icu").socket("/alarms/stream") as stream,
    ):
        ward = service.ward("icu")
        with Sender(service) as monitor:
            monitor.send(oru("icu^^4", ERASED, at=START - 2000))
        for patient in (ERASED, f"{ERASED[:-1]}6"):
            fill(ward, client, patient)
        assign(ward, "4", ERASED)
        ward.request("PUT", f"/patients/{ERASED}/limits", {"HR": {"high": 140}})
        ward.request("POST", "/device-alarms", {"patient": ERASED, "text": "Asystole"})
        ward.get(f"/patients/{ERASED}/history")
        clock.seconds += 11
        ring(second.ward("icu"), ERASED, f"{ERASED[:-1]}6")
        eventually(lambda: (ERASED, "raised") in pager.events() and ERASED in service.http.get("/v1/senders").text)
        assert ward.request("DELETE", f"/patients/{ERASED}", erase="true").status_code == 422
        before = [ward.get(path, patient=f"{ERASED[:-1]}6") for path in ("/alarms/log", "/alarms/monitor")]

        answer = ward.request("POST", f"/patients/{ERASED}/erase")
        assert (answer.status_code, answer.json()["files_rewritten"]) == (200, True)
        assert (ERASED, "cleared") in pager.events()
        clock.seconds += 5
        eventually(lambda: ERASED not in second.engine.wards["icu"].patients)
        paths = ["patients", "beds", "alarms", "alarms/log", "alarms/monitor", "audit", "audit/reads", "report"]
        for path in (*paths, "device-alarms", "calls", "calls/log", "assignments"):
            assert ERASED not in str(ward.get(f"/{path}")), path
        assert ERASED not in service.http.get("/v1/senders").text
        for part in ("", "/history", "/limits/history"):
            assert ward.request("GET", f"/patients/{ERASED}{part}").status_code == 404
        assert [key for key in client.scan_iter() if ERASED.encode() in key + (client.dump(key) or b"")] == []
        files = [path for path in store.directory.rglob("*") if path.is_file()]
        assert [path for path in files if ERASED.encode() in path.read_bytes()] == []
        assert any(f"{ERASED[:-1]}6".encode() in path.read_bytes() for path in files)
        erased = [each for each in ward.get("/audit")["entries"] if each["action"] == "erase"]
        assert [(each["by"], each["patient"]) for each in erased] == [("anonymous", None)]

        # The others have lost nothing, and the ward's subscribers and destination go on as before.
        assert [ward.get(path, patient=f"{ERASED[:-1]}6") for path in ("/alarms/log", "/alarms/monitor")] == before
        told = len(pager.events())
        ring(ward, "p3")
        eventually(lambda: receive(stream, "alarm")["alarm"]["patient"] == "p3")
        eventually(lambda: ("p3", "raised") in pager.events())
        assert not [each for each in pager.events()[told:] if each != ("p3", "raised") and each[1] == "raised"]
        assert ward.request("POST", f"/patients/{ERASED}/erase").status_code == 404


def test_a_patient_who_is_being_monitored_is_not_erased(ward):
    def send():
        while not done.is_set():
            ward.play(1)

    ward.play(5)
    done, sender = threading.Event(), threading.Thread(target=send)
    sender.start()
    try:
        assert ward.request("POST", "/patients/p1/erase").status_code == 409
    finally:
        done.set()
        sender.join()
    assert ward.get("/patients/p1/history")["time"] and ward.get("/audit")["entries"] == []


def test_an_erased_patient_whose_monitor_comes_back_is_not_quietly_put_on_the_default_limits(ward):
    for patient in ("p2", "p1"):
        ward.play(2, patient)
    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 70}})
    ward.request("POST", "/patients/p1/erase").raise_for_status()
    for patient in ("p2", "p1"):
        ward.play(2, patient)
    assert [(each["patient"], each["condition"]) for each in eventually(ward.alarms)] == [("p1", "limits_reset")]
