"""A ward in a silent trial: what stays quiet, and every way in which it sounds again."""

import csv
import signal

import pytest

from tests.services import START, Clock, ThreadService, eventually, receive, samples
from tests.test_service.test_delivery.phones import Phone, assign, recover, ring
from tests.test_service.test_delivery.receivers import WebhookReceiver

DAY = 86_400


def start(ward, **terms):
    return ward.request("PUT", "/trial", {"days": 60, **terms}).raise_for_status().json()


def audited(ward):
    return [each["action"] for each in reversed(ward.get("/audit")["entries"]) if "trial" in each["action"]]


def test_it_is_started_changed_and_ended_with_an_audit_entry_each(ward):
    assert [ward.request(method, "/trial").status_code for method in ("GET", "DELETE")] == [404, 404]
    for bad in ({}, {"days": 0}, {"days": "60"}, {"days": 1000}, {"days": 1, "quiet": True}):
        assert ward.request("PUT", "/trial", bad).status_code == 422
    ward.play(5)
    ward.play(5, "p2")
    begun = start(ward, keep_days=5)
    assert begun["active"] and begun["memory"]["bytes"] == 2 * 60 * begun["memory"]["bytes_per_bed_day"]
    ward.play(100)
    longer = start(ward, days=90)
    assert (longer["started_at"], longer["days"], longer["keep_days"]) == (begun["started_at"], 90, 5)
    assert ward.request("PUT", "/trial", {"days": 0.0001}).status_code == 422
    assert ward.get("/trial") == longer
    for _ in range(2):
        assert ward.request("DELETE", "/trial").json()["active"] is False
    assert audited(ward) == ["start_trial", "change_trial", "end_trial"]


def test_no_phone_or_destination_hears_an_alarm_until_the_trial_ends(store):
    with WebhookReceiver() as pager, ThreadService(store.url, destinations=[pager.destination()]) as service:
        ward, other = service.ward("icu"), service.ward("ccu")
        start(ward)
        ward.play(5)
        assign(ward, "p1")
        with Phone(ward, "Ana") as phone, ward.socket("/alarms/stream") as stream:
            assert receive(stream, "snapshot")["silent_until"]
            ward.play(20, SpO2=70)
            assert receive(stream, "alarm")["silent_until"] == ward.get("/alarms")["silent_until"]
            ring(other, "p9")
            eventually(pager.events)
            assert ward.get("/calls")["calls"] == [] and {patient for patient, _ in pager.events()} == {"p9"}

            ward.request("DELETE", "/trial")
            eventually(lambda: "silent_until" not in receive(stream, "snapshot"))
            eventually(lambda: phone.calls() and ("p1", "raised") in pager.events())


def test_every_replica_knows_of_it_and_it_ends_by_itself(store):
    clock = Clock()
    with ThreadService(store.url, clock) as first:
        start(first.ward("icu"), days=1)
    with ThreadService(store.url, clock) as second, second.ward("icu").socket("/alarms/stream") as stream:
        ward = second.ward("icu")
        assert receive(stream, "snapshot")["silent_until"] == ward.get("/trial")["ends_at"]
        clock.seconds += DAY
        eventually(lambda: "silent_until" not in receive(stream, "heartbeat"))
        eventually(lambda: audited(ward) == ["start_trial", "end_trial"])
        assert ward.get("/audit")["entries"][0]["by"] == "quietward"


@pytest.mark.slow
def test_nobody_need_listen_and_it_rings_while_the_store_is_away(store):
    with ThreadService(store.url, listen_grace_seconds=1, store_timeout_seconds=2) as service:
        ward, other = service.ward("icu"), service.ward("ccu")
        start(ward)
        for each in (ward, other):
            each.send(samples(1))
        eventually(lambda: other.get("/alarms/log")["alarms"])
        assert ward.get("/alarms/log")["alarms"] == []
        with ward.socket("/alarms/stream") as stream:
            assert receive(stream, "snapshot")["silent_until"]
            store.process.send_signal(signal.SIGSTOP)
            eventually(lambda: "silent_until" not in receive(stream, "heartbeat"))
            store.process.send_signal(signal.SIGCONT)
            eventually(lambda: "silent_until" in receive(stream, "heartbeat"))


def test_alarms_that_are_long_over_do_not_pile_up(ward):
    start(ward)
    ward.play(20, SpO2=70)
    recover(ward)
    assert [alarm["priority"] for alarm in ward.alarms()] == ["high"]
    recover(ward)
    recover(ward)
    eventually(lambda: not ward.alarms())
    assert ward.get("/alarms/log")["alarms"][0]["acknowledged_by"] == "(silent trial)"


def test_patients_get_their_monitors_limits_only_if_the_trial_says_so(ward):
    def limits_after(**alarm):
        ward.request("POST", "/device-alarms", {"patient": "p1", **alarm}).raise_for_status()
        return ward.get("/patients/p1")["staff_limits"]

    ward.play(5)
    start(ward)
    assert limits_after(text="**HR 135>130") == {}
    start(ward, monitor_limits=True)
    assert limits_after(text="**HR 135>130") == {"HR": {"high": 130}}
    assert limits_after(text="Desat", variable="SpO2", condition="low", limit=85)["SpO2"] == {"low": 85}
    assert list(limits_after(text="ABP 83 < 85")) == list(limits_after(text="RESP 9999>9000")) == ["HR", "SpO2"]

    ward.play(5, "p2")
    start(ward, monitor_limits=False)
    ward.request("DELETE", "/trial")
    reset = [(each["patient"], each["detail"]) for each in ward.alarms() if each["condition"] == "limits_reset"]
    assert reset == [("p1", "the trial has ended with the monitor's looser limits for HR, SpO2; check them")]


def test_the_device_log_keeps_what_an_alarm_was_about_and_is_read_by_time(ward):
    about = {"patient": "p1", "text": "=cmd", "variable": "spo2", "condition": "low", "limit": 85}
    ward.request("POST", "/device-alarms", [{**about, "time": START + minute * 60} for minute in range(150)])
    found = ward.get("/device-alarms", **{"from": START + 60, "to": START + 180}, limit=2)
    assert [(each["variable"], each["condition"], each["limit"]) for each in found["device_alarms"]] == [
        ("SpO2", "low", 85)
    ] * 2
    rest = ward.get("/device-alarms", **{"from": START + 60, "to": START + 180}, page=found["next"])
    assert ([each["time"] for each in rest["device_alarms"]], rest["next"]) == (["2026-03-01T10:01:00Z"], None)
    rows = list(csv.DictReader(ward.request("GET", "/device-alarms", format="csv").text.splitlines()))
    assert (len(rows), rows[0]["text"]) == (150, "'=cmd")
    assert ward.request("GET", "/device-alarms", format="xlsx").status_code == 422


def test_a_verdict_with_an_acknowledgement_is_refused(ward):
    ring(ward, "p1")
    (alarm,) = ward.alarms()
    assert ward.request("POST", f"/alarms/{alarm['id']}/acknowledge", {"verdict": "false"}).status_code == 422
    assert ward.alarms() == [alarm]


def test_the_silence_of_a_restart_rings_but_is_not_counted_as_a_call(store):
    clock = Clock()
    with ThreadService(store.url, clock) as service:
        service.ward("icu").play(30)
    clock.seconds += 20
    with ThreadService(store.url, clock) as service:
        ward = service.ward("icu")
        for calls in (0, 1):
            eventually(lambda: [alarm["condition"] for alarm in ward.alarms()] == ["no_signal"])
            assert ward.get("/report")["calls"] == calls
            ward.play(30)
            eventually(lambda: not ward.alarms())
            clock.seconds += 20


def test_a_second_trial_never_shortens_the_keeping_of_the_first(ward):
    start(ward, keep_days=300)
    kept_until = ward.request("DELETE", "/trial").json()["kept_until"]
    assert start(ward, days=1, keep_days=1)["kept_until"] == kept_until
    assert start(ward, days=2)["kept_until"] == kept_until
    assert ward.request("DELETE", "/trial").json()["kept_until"] == kept_until
